"""Compiling a program for its arguments' types, and keeping the machine code.

The cache on disk is JAX's own. Its key is the text of the traced program, so an entry is only ever
used for the same operations, and cannot change an answer.
"""

import functools
import gc
import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from .platforms import as_accelerator
from .threads import stop_if_given_up

# XLA's older code generator for CPUs compiles in half the time, and its code is as fast.
# Not every XLA has it.
OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# XLA splits a program into parts, to compile them at once. More parts than cores only add work.
_PARTS = "xla_cpu_parallel_codegen_split_count"
if _PARTS not in os.environ.get("XLA_FLAGS", ""):
    OPTIONS[_PARTS] = min(os.cpu_count() or 1, 32)

# Each compilation runs inside `announce.get()(name)`, so that a caller can report its progress.
announce: ContextVar[Callable[[str], AbstractContextManager]]
announce = ContextVar("announce", default=nullcontext)

# An argument's shape, its dtype, and its sharding if it is committed to a device.
_Type = tuple[tuple[int, ...], np.dtype, jax.sharding.Sharding | None]


class _Compilable(Protocol):
    """What this module needs of a `programs.Program`."""

    name: str
    optimisation: int

    def __hash__(self) -> int: ...
    def lower(self, *types: jax.ShapeDtypeStruct) -> jax.stages.Lowered: ...


def _type_of(value: Any) -> _Type:
    try:
        device = value.sharding if getattr(value, "committed", False) else None
        return value.shape, value.dtype, device
    except AttributeError:
        return (), jax.dtypes.canonicalize_dtype(np.result_type(value)), None


def with_jit() -> AbstractContextManager:
    """Stages are compiled even under `jax.disable_jit`, where a solve would take minutes."""
    config: Any = jax.config
    return jax.disable_jit(False) if config.jax_disable_jit else nullcontext()


def run(program: _Compilable, arguments: Sequence[Array]) -> list[Array]:
    stop_if_given_up()
    config: Any = jax.config
    settings = config.jax_enable_x64, config.jax_default_device, jax.sharding.get_abstract_mesh()
    types = tuple(map(_type_of, arguments))
    executable = _executable(program, types, (*settings, as_accelerator.value))
    with with_jit():
        return executable.compiled()(*arguments)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Pause garbage collection: tracing makes many live objects, and each pass visits them all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(program: _Compilable, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """If this XLA rejects one of `OPTIONS`, drop that option for good and try again."""
    options = dict(OPTIONS)
    if jax.default_backend() == "cpu":
        options["xla_backend_optimization_level"] = program.optimisation
    try:
        with announce.get()(program.name):
            return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        unknown = [x for x in options if x in str(error) and x != "xla_backend_optimization_level"]
        if not unknown:
            raise
        OPTIONS.pop(unknown[0], None)
        return _compile(program, lowered)


class _Executable:
    """Compiled by the first thread that asks for it, while any others wait."""

    def __init__(self, program: _Compilable, types: tuple[_Type, ...]) -> None:
        self._program, self._types = program, types
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    def compiled(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                shapes = [jax.ShapeDtypeStruct(*each, sharding=on) for *each, on in self._types]
                with _without_collections():
                    lowered = self._program.lower(*shapes)
                self._compiled = _compile(self._program, lowered)
            return self._compiled


@functools.lru_cache(maxsize=2048)
def _executable(program: _Compilable, types: tuple[_Type, ...], settings: Hashable) -> _Executable:
    """`settings` are JAX's current ones. They serve only as part of the cache's key."""
    _forget_when_jax_does()
    return _Executable(program, types)


class _Witness:
    """An object that only JAX's caches refer to, so that it is freed when they are cleared."""


_witness: Callable[[], _Witness | None] = lambda: None  # noqa: E731
_hold = jax.jit(lambda witness: 0, static_argnums=0)


def _forget_when_jax_does() -> None:
    """Make `jax.clear_caches()` release the stages' machine code too."""
    global _witness
    if _witness() is None:
        witness = _Witness()
        _witness = weakref.ref(witness, lambda _, clear=_executable.cache_clear: clear())  # type: ignore[misc]
        _hold.trace(witness)
