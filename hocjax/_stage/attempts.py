"""A march that does not wait for the host, and a second attempt if that one fails.

On an accelerator, the host must wait for the device at every test of a loop or a branch. So a first
attempt takes the usual numbers of iterations and of steps, with no test. Its residuals are still
checked, and its result is NaN wherever those numbers were too few. The march is then repeated with
the loops that a CPU uses. A derivative of a march is a program of its own, and is treated alike.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# 1 or 2 during an attempt, and otherwise 0. It is part of the key of every program.
attempt = jax.make_user_context(0)


def is_first_attempt() -> bool:
    """Whether a NaN will lead to a second attempt, so that a loop need not test anything."""
    return attempt.value == 1


def _floats(arrays: Sequence[Any]) -> list[Array]:
    return [x for x in arrays if isinstance(x, Array) and jnp.issubdtype(x.dtype, jnp.inexact)]


@jax.jit
def _has_nan(arrays: list[Array]) -> Array:
    return jnp.array([jnp.isnan(each).any() for each in arrays], bool).any()


def attempted(march: Callable[[], list[Array]]) -> list[Array]:
    """The results of the first attempt or, if any is NaN, of the second."""

    def at(number: int) -> list[Array]:
        with attempt(number):
            return march()

    config: Any = jax.config
    if config.jax_debug_nans:  # it would stop at a NaN that the second attempt mends
        return at(2)
    results = at(1)
    if any(isinstance(each, jax.core.Tracer) for each in results):
        return lax.cond(_has_nan(_floats(results)), lambda: at(2), lambda: results)
    with jax.ensure_compile_time_eval():
        has_failed = bool(_has_nan(_floats(results)))
    return at(2) if has_failed else results
