"""Whole compiled programs on disk.

JAX finds an entry of its own cache by tracing and lowering the function, which is most of a cached
run. These are found by the function's name and the types of its arguments, so their key has to
hold everything else that the machine code depends on.
"""

import hashlib
import os
import pickle
import platform
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from .cache import without_cache

PACKAGE = Path(__file__).parent.parent


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _surroundings() -> list[Any]:
    """The source, the libraries, their settings and the processor."""
    return [
        [_digest(path.read_bytes()) for path in sorted(PACKAGE.rglob("*.py"))],
        (sys.version, jax.__version__, jaxlib.version.__version__, np.__version__),
        sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_"))),
        sorted(jax.config.values.items()),
        [(device.platform, device.device_kind) for device in jax.devices()],
        (platform.machine(), np.show_config("dicts").get("SIMD Extensions")),
    ]


def _name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}" if callable(value) else repr(value)


class Shelf:
    """A `Runner` that loads each program from a folder, or else compiles it and leaves it there."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._surroundings = _digest(repr(_surroundings()).encode())
        self._loaded: dict[str, Any] = {}

    def __call__(self, jitted: Any, static: tuple[int, ...], arguments: tuple[Any, ...]) -> Any:
        dynamic = [value for i, value in enumerate(arguments) if i not in static]
        leaves, structure = jax.tree.flatten(dynamic)
        names = [_name(jitted), *(_name(arguments[i]) for i in static)]
        key = repr((self._surroundings, names, structure, [jax.typeof(leaf) for leaf in leaves]))
        if key not in self._loaded:
            path = self._folder / f"{jitted.__name__}-{_digest(key.encode()).hex()}-cache"
            self._loaded[key] = _load(path) or _compile(path, jitted.lower(*arguments))
        return self._loaded[key](*dynamic)


def _load(path: Path) -> Any:
    """None if the entry is missing or damaged, or if JAX refuses it."""
    with suppress(OSError, jax.errors.JaxRuntimeError):
        content = path.read_bytes()
        if _digest(content[32:]) == content[:32]:
            code, inputs, outputs = pickle.loads(content[32:])
            return deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    return None


def _compile(path: Path, lowered: Any) -> Any:
    with without_cache():  # a program that JAX has loaded would be stored without its machine code
        compiled = lowered.compile()
    with suppress(OSError, NotImplementedError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(serialize(compiled))
        path.write_bytes(_digest(content) + content)
    return compiled
