"""Compiled stages on disk. It only saves time, so an entry that fails to load counts as missing.

Machine code is filed under the text of its program. To get that text JAX has to trace the program,
which takes far longer than loading it. So a second, small entry leads to the code from the
program's description, unless the program holds a user's own code, which may have been edited.
"""

import copyreg
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental.layout import Layout
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from .folder import is_private

PACKAGE = Path(__file__).parent.parent

_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


@functools.cache
def _processor() -> Any:
    features: Any = np.show_config("dicts").get("SIMD Extensions")
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((x for x in lines if x.startswith(("flags", "Features"))), features)
    return platform.machine(), features


def _surroundings() -> list[Any]:
    """All that machine code depends on, besides its program."""
    unrelated = ("cache", "log_compiles", "most_optimizations", "traceback")
    settings = {k: v for k, v in jax.config.values.items() if not any(x in k for x in unrelated)}
    return [
        (sys.version, jax.__version__, jaxlib.version.__version__, np.__version__),
        os.environ.get("XLA_FLAGS"),
        sorted(settings.items()),
        [(device.platform, device.device_kind) for device in jax.local_devices()],
        _processor(),
    ]


@contextmanager
def _out_of_jaxs_cache() -> Iterator[None]:
    """A program that JAX has loaded from its own cache cannot be stored again with its code."""
    before = getattr(jax.config, _THRESHOLD)
    jax.config.update(_THRESHOLD, float("inf"))
    try:
        yield
    finally:
        jax.config.update(_THRESHOLD, before)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # JAX 0.12 compares this marker by identity, and would unpickle a copy of it.
        copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))
        self._source = _digest(b"".join(map(Path.read_bytes, sorted(PACKAGE.rglob("*.py")))))

    def fetch(self, program: Any, types: Any, lower: Callable, build: Callable) -> Any:
        """The program's executable: loaded, or else made by `build(lower())` and stored."""
        surroundings = _surroundings()

        def entry(*key: Any) -> str:
            return f"{program.name}-{_digest(repr((surroundings, key)).encode()).hex()}-cache"

        pointer = program.description and entry(self._source, program.description, types)
        found = self._read(pointer) if pointer else None
        if found and (executable := self._load(found[0])):
            program.result_structure = found[1]
            return executable
        lowered = lower()
        code = entry(lowered.as_text(), str(lowered.out_tree), types, program.optimisation)
        if not (executable := self._load(code)):
            with _out_of_jaxs_cache():
                executable = build(lowered)
            self._write(code, lambda: serialize(executable))
        if pointer:
            self._write(pointer, lambda: (code, program.result_structure))
        return executable

    def _read(self, name: str) -> Any:
        with suppress(Exception), open(self.folder / name, "rb") as file:
            content = file.read()
            if is_private(os.fstat(file.fileno())) and _digest(content[32:]) == content[:32]:
                return pickle.loads(content[32:])
        return None

    def _load(self, name: str) -> Any:
        with suppress(Exception):
            code, inputs, outputs = self._read(name)
            return deserialize_and_load(code, inputs, outputs, None, jax.local_devices()[:1])
        return None

    def _write(self, name: str, value: Callable[[], Any]) -> None:
        """Whole or not at all, since another process may be reading."""
        with suppress(Exception):
            content = pickle.dumps(value())
            handle, draft = tempfile.mkstemp("-cache", dir=self.folder)
            os.close(handle)
            Path(draft).write_bytes(_digest(content) + content)
            os.replace(draft, self.folder / name)


current: Store | None = None
