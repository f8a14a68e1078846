"""A digest of the package's source as it was imported, for the keys of compiled programs on disk.

It is imported before any other module. If a file changes after that, a module that is imported
later, or reloaded, may differ from the rest. The source then has no digest. Nor has it one while a
function or a constant of the pricing code is patched.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

_PACKAGE = Path(__file__).parent


def _stamps() -> list[tuple[Path, int, int]]:
    files = ((path, path.stat()) for path in sorted(_PACKAGE.rglob("*.py")))
    return [(path, status.st_mtime_ns, status.st_size) for path, status in files]


try:
    _AT_IMPORT = _stamps()
except OSError:
    _AT_IMPORT = []


# Each name of the pricing code, with its namespace and the value that the source gave it.
_definitions: list[tuple[Mapping, str, object]] = []
# Once it is set, a program that was traced under a patch may be in JAX's caches.
was_patched = threading.Event()


def _modules() -> list[ModuleType]:
    return [each for name, each in sys.modules.copy().items() if name.startswith("hocjax.")]


def note_definitions() -> None:
    """Call it once the pricing code is imported. `_stage/` holds settings, and is left out."""
    for module in _modules():
        if module.__name__.startswith(("hocjax._stage", __name__)):
            continue
        classes = [x for x in vars(module).values() if isinstance(x, type)]
        for names in map(vars, [module, *(x for x in classes if x.__module__ == module.__name__)]):
            _definitions.extend((names, k, x) for k, x in names.items() if not k.endswith("__"))


@functools.lru_cache(maxsize=1)
def _digest(imports: tuple[int, ...]) -> str | None:
    """`imports` only serves as the cache's key, so that the files are checked after each import."""
    try:
        content = b"\0".join(path.read_bytes() for path, *_ in _AT_IMPORT)
        is_unchanged = bool(_AT_IMPORT) and _stamps() == _AT_IMPORT
    except OSError:
        return None
    return hashlib.sha256(content).hexdigest() if is_unchanged else None


def digest() -> str | None:
    """None if the running code may not be that of the files, or if there are no files."""
    if any(names.get(name) is not value for names, name, value in _definitions):
        was_patched.set()
        return None
    return _digest(tuple(id(each.__spec__) for each in _modules()))
