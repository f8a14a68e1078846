"""Imports run one way, the march names no contract, and no contract names the engine."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "hocjax").rglob("*.py")
}


def imports(name):
    """Those inside functions, and those for type checkers, too."""
    path, found = FILES[name], set()
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for each in (f"{module}.{alias.name}" for alias in node.names):
                found.add(each if each in FILES else module)
    return found & FILES.keys()


def test_there_is_no_import_circle():
    order = graphlib.TopologicalSorter({name: imports(name) for name in FILES}).static_order()
    assert set(order) == FILES.keys()


def test_the_engine_imports_no_contract_and_no_kind_of_event():
    used = {each for name in FILES if name.startswith("hocjax._pde") for each in imports(name)}
    assert "hocjax._pde.claim" in used
    assert not [each for each in used if each.startswith(("hocjax._claims", "hocjax._contracts"))]


def test_folders_import_one_way():
    def folder(name):
        return ".".join(name.split(".")[:2])

    used = {folder(name): set() for name in FILES}
    for name in FILES:
        used[folder(name)] |= {*map(folder, imports(name))} - {folder(name)}
    order = list(graphlib.TopologicalSorter(used).static_order())
    assert order.index("hocjax._terms") < order.index("hocjax._books") < order.index("hocjax._cli")


def test_no_contract_imports_the_engine():
    reached = {name for name in FILES if name.startswith("hocjax._contracts")}
    while more := {each for name in reached for each in imports(name)} - reached:
        reached |= more
    assert "hocjax._market" in reached
    engine = tuple(f"hocjax.{each}" for each in ("_pde", "_claims", "_lowering", "_pricing"))
    assert not [each for each in reached if each.startswith(engine)]
