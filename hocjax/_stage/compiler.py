"""Compiling a program for its arguments' types, and keeping the machine code in memory."""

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

from .._display.progress import compiling
from . import memory, store
from .attempts import attempt
from .platforms import as_accelerator
from .threads import stop_if_given_up

# XLA's older code generator for CPUs compiles in half the time, and its code is as fast.
# Not every XLA has it.
OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# XLA splits a program into parts, to compile them at once. Each part adds work and memory maps, and
# independent solves already compile side by side.
_PARTS = "xla_cpu_parallel_codegen_split_count"
if _PARTS not in os.environ.get("XLA_FLAGS", ""):
    OPTIONS[_PARTS] = max(min(os.cpu_count() or 1, 16) // 4, 1)
# For a GPU, XLA's fusion of products into Triton kernels aborts the process on some batches of
# transposed solves, as in an autocallable's gradient.
GPU_OPTIONS: dict[str, Any] = {"xla_gpu_enable_triton_gemm": False}
OPTIONS |= GPU_OPTIONS
_AS_REQUESTED = repr(OPTIONS)  # for the keys on disk, which must not change as options are dropped
# The most programs that are kept in memory. Each takes megabytes and dozens of memory maps, and
# Linux allows a process 65,530 maps. A program that was dropped is loaded from disk again.
_MOST_KEPT = 224

_is_brief = ContextVar("is_brief", default=False)

# An argument's shape, its dtype, and its sharding if it is committed to a device.
_Type = tuple[tuple[int, ...], np.dtype, jax.sharding.Sharding | None]


class _Compilable(Protocol):
    """What this module needs of a `programs.Program`."""

    name: str
    is_heavy: bool
    footprint: int
    optimisation: int
    result_structure: Any

    def __hash__(self) -> int: ...
    def described(self) -> object: ...
    def jitted(self, *arguments: Array) -> list[Array]: ...


def type_of(value: Any) -> _Type:
    try:
        device = value.sharding if getattr(value, "committed", False) else None
        return value.shape, value.dtype, device
    except AttributeError:
        return (), jax.dtypes.canonicalize_dtype(np.result_type(value)), None


def with_jit() -> AbstractContextManager:
    """Stages are compiled even under `jax.disable_jit`, where a solve would take minutes."""
    config: Any = jax.config
    return jax.disable_jit(False) if config.jax_disable_jit else nullcontext()


@contextmanager
def briefly(is_brief: bool = True) -> Iterator[None]:
    """For work that is done once: compile in a third of the time, and run five times slower."""
    token = _is_brief.set(is_brief)
    try:
        yield
    finally:
        _is_brief.reset(token)


def signature(program: _Compilable, arguments: Sequence[Array]) -> tuple:
    """Two calls with equal signatures run the same machine code."""
    config: Any = jax.config
    settings = (
        *(config.jax_enable_x64, config.jax_default_device, config.jax_default_matmul_precision),
        *(jax.sharding.get_abstract_mesh(), as_accelerator.value),
        # Only such programs hold an implicit solve, so the others serve both attempts.
        attempt.value if program.is_heavy or program.footprint else 0,
    )
    is_brief = bool(program.optimisation) and _is_brief.get()
    return program, tuple(map(type_of, arguments)), settings, is_brief


def run(program: _Compilable, arguments: Sequence[Array]) -> list[Array]:
    stop_if_given_up()
    executable = _executable(*signature(program, arguments))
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


def optimisation(program: _Compilable, types: tuple[_Type, ...]) -> int:
    """XLA's level for a program. The tests replace this function, to compile faster."""
    return program.optimisation


def _compile(lowered: jax.stages.Lowered, level: int) -> jax.stages.Compiled:
    """If this XLA rejects one of `OPTIONS`, drop that option for good and try again."""
    options = dict(OPTIONS)
    if jax.default_backend() == "cpu":
        options["xla_backend_optimization_level"] = level
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        unknown = [x for x in options if x in str(error) and x != "xla_backend_optimization_level"]
        if not unknown:
            raise
        OPTIONS.pop(unknown[0], None)
        return _compile(lowered, level)


class _Executable:
    """Compiled or loaded by the first thread that asks for it, while any others wait."""

    def __init__(
        self, program: _Compilable, types: tuple[_Type, ...], settings: Hashable, level: int
    ) -> None:
        self._program, self._types, self._settings = program, types, settings
        self.name, self._level = program.name, level
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    @property
    def result_structure(self) -> Any:
        return self._program.result_structure

    @result_structure.setter
    def result_structure(self, structure: Any) -> None:
        self._program.result_structure = structure

    def described(self) -> object:
        return self._program.described()

    def options(self) -> object:
        return repr(self._types), repr(self._settings), self._level, _AS_REQUESTED

    def lower(self, suffix: str = "") -> jax.stages.Lowered:
        compiling(self.name)

        # JAX keeps the machine code of a function for as long as that exists, so this one is new.
        def function(*arguments: Array) -> list[Array]:
            return self._program.jitted(*arguments)

        function.__name__ = function.__qualname__ = f"hocjax_{self.name}{suffix}"
        shapes = [jax.ShapeDtypeStruct(*each, sharding=on) for *each, on in self._types]
        with _without_collections():
            return jax.jit(function).lower(*shapes)

    def compile(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        compiled = _compile(lowered, self._level)
        memory.after_compiling()
        return compiled

    def compiled(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                self._compiled = store.fetch(self)
            return self._compiled


@functools.lru_cache(maxsize=_MOST_KEPT)
def _executable(
    program: _Compilable, types: tuple[_Type, ...], settings: Hashable, is_brief: bool
) -> _Executable:
    _forget_when_jax_does()
    return _Executable(program, types, settings, 0 if is_brief else optimisation(program, types))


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
