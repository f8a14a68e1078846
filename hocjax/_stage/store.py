"""Compiled stages on disk. They only save time, so an entry that fails to load counts as missing.

Machine code is filed under the text of its program. Tracing a program to get that text takes far
longer than loading it. So a second, small entry leads to the code from the program's description
and the package's source, and a later process traces nothing.
"""

import copyreg
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import secrets
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import jax
import jaxlib.version
import numpy as np
from jax.stages import Compiled, Lowered

from .._source import digest as source_digest
from .._source import was_patched
from . import folder
from .description import NoDescriptionError, describe, is_ours
from .text import canonical

CHECK = "HOCJAX_CHECK_CACHE"  # if set to 1, every hit is also traced, and the two are compared
_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
# JAX's settings that could change a program. Tracing can define more, which are left out so that a
# process that does not trace has the same keys.
_SETTINGS = sorted(x for x in jax.config.values if not re.search("cache|_log|traceback", x))
# Code that JAX loaded from its own cache cannot be stored again. A name that no other process has
# keeps a program from being found there.
_UNIQUE = f"_{secrets.token_hex(8)}"


class Source(Protocol):
    """How to make one executable."""

    name: str
    result_structure: Any  # a `PyTreeDef`, which `lower` sets

    def described(self) -> object:
        """All that `lower` depends on, apart from the package and JAX's settings."""

    def options(self) -> object:
        """All that `compile` depends on, apart from the program's text and the machine."""

    def lower(self, suffix: str = "") -> Lowered: ...
    def compile(self, lowered: Lowered) -> Compiled: ...


@functools.cache
def _machine() -> object:
    features: object = np.show_config("dicts").get("SIMD Extensions")
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((x for x in lines if x.startswith(("flags", "Features"))), features)
    devices = [(x.id, x.device_kind, x.client.platform_version) for x in jax.local_devices()]
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return versions, devices, platform.platform(), features


class _Pickler(pickle.Pickler):
    """Refuses a user's class or function, whose name may mean something else in another process."""

    def reducer_override(self, value: object) -> Any:
        home = getattr(value, "__module__", "").partition(".")[0]
        if callable(value) and not (home in ("builtins", "jax", "jaxlib") or is_ours(value)):  # type: ignore[arg-type]
            raise pickle.PicklingError
        return NotImplemented


def _read(path: Path) -> Any:
    with suppress(Exception), open(path, "rb") as file:
        content = file.read()
        is_whole = hashlib.sha256(path.name.encode() + content[32:]).digest() == content[:32]
        if is_whole and folder.is_private(os.fstat(file.fileno())):
            return pickle.loads(content[32:])
    return None


def _write(path: Path, value: object) -> None:
    """Whole or not at all, since another process may be reading."""
    with io.BytesIO() as buffer:
        try:
            _Pickler(buffer).dump(value)
        except Exception:
            return
        content = buffer.getvalue()
    draft = None
    try:
        handle, draft = tempfile.mkstemp(path.name, dir=path.parent)
        os.close(handle)
        Path(draft).write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
        os.replace(draft, path)
    except OSError as error:
        folder.say_unwritten(error)
        with suppress(OSError):
            os.unlink(draft or "")


@functools.cache
def _serializer() -> Any:
    """JAX's module for storing machine code. It is experimental, so it may be missing."""
    try:
        from jax.experimental import serialize_executable
        from jax.experimental.layout import Layout
    except ImportError:
        return None
    # JAX 0.12 compares this marker by identity, and would unpickle a copy of it.
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))
    return serialize_executable


def _load(path: Path) -> Compiled | None:
    with suppress(Exception):
        *code, device = _read(path)
        on = [each for each in jax.local_devices(backend=device[0]) if each.id == device[1]]
        return _serializer().deserialize_and_load(*code, device[0], on)
    return None


def _save(path: Path, compiled: Compiled) -> None:
    with suppress(Exception):  # it runs on several devices, or JAX cannot store it
        (device,) = compiled.runtime_executable().local_devices()  # type: ignore[union-attr]
        _write(path, (*_serializer().serialize(compiled), (device.platform, device.id)))


class _NotInJaxsCache:
    """Keeps JAX from storing a second copy, while any thread compiles for the store."""

    def __init__(self) -> None:
        self._lock, self._users, self._before = threading.Lock(), 0, 0.0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._before = getattr(jax.config, _THRESHOLD)
                jax.config.update(_THRESHOLD, float("inf"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    jax.config.update(_THRESHOLD, self._before)


_not_in_jaxs_cache = _NotInJaxsCache()


def fetch(source: Source) -> Compiled:
    """The executable: loaded from disk, or else compiled and stored."""
    home, config = folder.stages, jax.config.values
    if not (home and config["jax_enable_compilation_cache"] and _serializer()):
        return source.compile(source.lower())
    settings = [config[name] for name in _SETTINGS]
    surroundings = _machine(), os.environ.get("XLA_FLAGS"), source.options(), settings

    def entry(*key: object) -> Path:
        digest = hashlib.sha256(repr((surroundings, key)).encode()).hexdigest()
        return home / f"{source.name}-{digest}-cache"

    def traced() -> tuple[Lowered, Path | None]:
        lowered = source.lower(_UNIQUE)
        text = lowered.as_text().replace(_UNIQUE, "")
        # The text leaves out unused arguments, so it alone does not say which argument is which.
        module: Any = lowered.compiler_ir()
        main = next(x for x in module.body.operations if x.operation.name == "func.func")
        used = [str(each.location) for each in main.arguments]
        # A call into a library, such as LAPACK, would crash a process that only loads the code.
        can_be_stored = "custom_call" not in text and not any("unknown" in x for x in used)
        return lowered, entry(canonical(text), used) if can_be_stored else None

    pointer = None
    with suppress(NoDescriptionError):
        if package := source_digest():
            pointer = entry(package, describe(source.described()))
    if pointer and (found := _read(pointer)) and (compiled := _load(home / found[0])):
        if os.environ.get(CHECK) == "1":
            fresh = traced()[1]
            if (fresh and fresh.name, source.result_structure) != found:
                raise RuntimeError(f"{pointer} is stale: {source.name} is now another program")
        source.result_structure = found[1]
        return compiled

    lowered, code = traced()
    if code is None:
        return source.compile(source.lower())  # JAX's own cache can keep it
    if not (compiled := _load(code)):
        with _not_in_jaxs_cache():
            compiled = source.compile(lowered)
        _save(code, compiled)
    if pointer and not was_patched.is_set():
        _write(pointer, (code.name, source.result_structure))
    return compiled
