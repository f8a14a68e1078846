"""The README, the docs and the notebooks do what they say."""

import contextlib
import importlib.util
import os
import re
from pathlib import Path

import jax
import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# What a page's examples need beyond the `test` extra. The `examples` extra has them.
LIBRARIES = {"jax.md": ("optax", "numpyro")}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@contextlib.contextmanager
def other_libraries(page):
    """Skip without them. They are not written for the strict promotion that the tests turn on."""
    for library in LIBRARIES[page.name]:
        if importlib.util.find_spec(library) is None:
            pytest.skip(f'{page.name} needs {library}: pip install ".[examples]"')
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": page.stem}
    with other_libraries(page) if page.name in LIBRARIES else contextlib.nullcontext():
        for example in examples(page):
            exec(compile(example, page.name, "exec"), namespace)
    assert "hj" in namespace or "paper" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    notebook = nbformat.read(path, as_version=4)
    first = nbformat.v4.new_code_cell("import compiling; compiling.optimise_sparingly()")
    notebook.cells.insert(0, first)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
