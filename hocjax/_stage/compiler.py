"""From a program and its arguments' types to machine code.

The cache on disk is JAX's own. It files machine code under the text of the traced program, so an
entry can only stand in for the very same operations, and cannot change an answer.
"""

import functools
import gc
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from .platforms import as_accelerator
from .threads import stop_if_given_up

# XLA's older code generator for CPUs compiles in half the time, and its code is as fast.
# Not every XLA has it.
OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}

# Each compilation runs within the context that this gives for the program's name.
announce: ContextVar[Callable[[str], Any]] = ContextVar("announce", default=nullcontext)


def _type_of(value: Any) -> tuple[Any, ...]:
    try:
        device = value.sharding if getattr(value, "committed", False) else None
        return value.shape, value.dtype, device
    except AttributeError:
        return (), jax.dtypes.canonicalize_dtype(np.result_type(value)), None


def with_jit() -> AbstractContextManager:
    """Stages are compiled even under `jax.disable_jit`, where a solve would take minutes."""
    config: Any = jax.config
    return jax.disable_jit(False) if config.jax_disable_jit else nullcontext()


def run(program: Any, arguments: Sequence[Any]) -> list[Any]:
    stop_if_given_up()
    config: Any = jax.config
    settings = config.jax_enable_x64, config.jax_default_device, jax.sharding.get_abstract_mesh()
    types = tuple(map(_type_of, arguments))
    executable = _executable(program, types, (*settings, as_accelerator.value))
    with with_jit():
        return executable.compiled()(*arguments)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Tracing makes many objects that stay alive, and each garbage collection visits them all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(program: Any, lowered: Any) -> Any:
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

    def __init__(self, program: Any, types: tuple[Any, ...]) -> None:
        self._program, self._types = program, types
        self._lock, self._compiled = threading.Lock(), None

    def compiled(self) -> Any:
        with self._lock:
            if self._compiled is None:
                shapes = [jax.ShapeDtypeStruct(*each, sharding=on) for *each, on in self._types]
                with _without_collections():
                    lowered = self._program.lower(*shapes)
                self._compiled = _compile(self._program, lowered)
            return self._compiled


@functools.lru_cache(maxsize=2048)
def _executable(program: Any, types: tuple[Any, ...], settings: tuple[Any, ...]) -> _Executable:
    _forget_when_jax_does()
    return _Executable(program, types)


class _Witness:
    """Only JAX's caches refer to it, so it dies when they are cleared."""


_witness: Callable[[], _Witness | None] = lambda: None  # noqa: E731
_hold = jax.jit(lambda witness: 0, static_argnums=0)


def _forget_when_jax_does() -> None:
    """Make `jax.clear_caches()` release the stages' machine code too."""
    global _witness
    if _witness() is None:
        witness = _Witness()
        _witness = weakref.ref(witness, lambda _, clear=_executable.cache_clear: clear())  # type: ignore[misc]
        _hold.trace(witness)
