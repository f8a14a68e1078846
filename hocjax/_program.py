"""`jax.jit`, for the functions that a short-lived process may load instead of tracing."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from ._noun import is_traced

# Called as runner(jitted function, positions of its static arguments, arguments).
Runner = Callable[[Any, tuple[int, ...], tuple[Any, ...]], Any]

_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


def program(*static: int) -> Callable[[Callable], Callable]:
    """Compile a function of positional arguments, of which those at `static` are static."""

    def decorate(function: Callable) -> Callable:
        jitted = jax.jit(function, static_argnums=static)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            runner = _runner.get()
            if runner is None or is_traced(arguments):
                return jitted(*arguments)
            return runner(jitted, static, arguments)

        return call

    return decorate


@contextmanager
def run_by(runner: Runner) -> Iterator[None]:
    """Hand `runner` every call of a program on concrete arguments."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)
