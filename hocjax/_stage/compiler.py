"""From a program and its arguments' types to machine code: from memory, from disk, or afresh."""

import functools
import gc
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from . import store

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


def run(program: Any, arguments: Sequence[Any]) -> list[Any]:
    config: Any = jax.config
    settings = config.jax_enable_x64, config.jax_default_device, jax.sharding.get_abstract_mesh()
    return _executable(program, tuple(map(_type_of, arguments)), settings)(*arguments)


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
        unknown = [option for option in OPTIONS if option in str(error)]
        if not unknown:
            raise
        del OPTIONS[unknown[0]]
        return _compile(program, lowered)


@functools.lru_cache(maxsize=1024)
def _executable(program: Any, types: tuple[Any, ...], settings: tuple[Any, ...]) -> Any:
    _forget_when_jax_does()

    def lower() -> Any:
        shapes = (jax.ShapeDtypeStruct(shape, dtype, sharding=on) for shape, dtype, on in types)
        with _without_collections():
            return program.lower(*shapes)

    build = functools.partial(_compile, program)
    on_default_device = settings[1] is None and settings[2].empty
    if store.current is None or not on_default_device or any(on for *_, on in types):
        return build(lower())
    return store.current.fetch(program, types, lower, build)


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
