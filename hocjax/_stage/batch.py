"""A batch within one compiled program: in turn on a CPU, and side by side on an accelerator.

One solve keeps a CPU busy and fills its cache. An accelerator needs many at once.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .platforms import on_accelerator, room_for_batches

State = TypeVar("State")
Result = TypeVar("Result")

_WIDEST = 1024  # the most members side by side
_WIDEST_WITH_REPEATS = 64  # fewer where most may be repeats, since only whole rounds are skipped


@custom_vmap
def _anywhere(holds: Array) -> Array:
    return jnp.any(holds)


@_anywhere.def_vmap
def _anywhere_in_a_batch(_: int, __: object, holds: Array) -> tuple[Array, bool]:
    return _anywhere(holds), False


def branch(holds: Any, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if a traced condition holds. `vmap` skips it if no member needs it."""

    def where_it_holds(state: State) -> State:
        return jax.tree.map(lambda new, old: jnp.where(holds, new, old), change(state), state)

    return lax.cond(_anywhere(holds), where_it_holds, lambda state: state, state)


def firsts(changes: Iterable[Array]) -> Array:
    """Which members are new, given several ways in which each may differ from the one before it."""
    return jnp.pad(functools.reduce(jnp.logical_or, changes), (1, 0), constant_values=True)


def _blank(task: Callable[[Any], Result], members: object) -> Result:
    first = jax.tree.map(lambda x: x[0], members)
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(task, first))


def _in_turn(task: Callable[[Any], Result], members: object, is_new: Array | None) -> Result:
    if is_new is None:
        return lax.map(task, members)

    def visit(last: Result, each: tuple[Array, object]) -> tuple[Result, Result]:
        result = branch(each[0], lambda _: task(each[1]), last)
        return result, result

    return lax.scan(visit, _blank(task, members), (is_new, members))[1]


def _side_by_side(
    task: Callable[[Any], Result], members: object, is_new: Array | None, footprint: int
) -> Result:
    count, at_once = len(jax.tree.leaves(members)[0]), jax.vmap(task)
    widest = _WIDEST if is_new is None else _WIDEST_WITH_REPEATS
    rounds = math.ceil(count / np.clip(room_for_batches() // max(footprint, 1), 1, widest))
    if rounds <= 1:
        return at_once(members)
    # The distinct members come first, and the first of them fills the places that are left.
    width = math.ceil(count / rounds)
    is_wanted = jnp.ones(count, bool) if is_new is None else is_new
    (distinct,) = jnp.nonzero(is_wanted, size=rounds * width)
    dealt = jax.tree.map(lambda x: jnp.asarray(x)[distinct.reshape(rounds, width)], members)
    has_work = None if is_new is None else np.arange(rounds) * width < is_new.sum()
    # Reverse mode repeats each round, since only one fits in memory.
    results = _in_turn(jax.checkpoint(at_once, prevent_cse=False), dealt, has_work)
    return jax.tree.map(lambda x: lax.collapse(x, 0, 2)[jnp.cumsum(is_wanted) - 1], results)


def mapped(
    task: Callable[[Any], Result], members: object, footprint: int, is_new: Array | None = None
) -> Result:
    """`task` of each member along the first axis, stacked.

    Args:
        task, members: As for `lax.map`.
        footprint: The bytes that one member needs. They decide how many run side by side.
        is_new: If given, it is false for each member that repeats the one before it. Those need
            not run.
    """
    if on_accelerator():
        return _side_by_side(task, members, is_new, footprint)
    return _in_turn(task, members, is_new)
