"""Loops and branches that run as Python on concrete values, and as JAX's own on traced ones."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from .primitive import is_staging, is_traced, stage
from .programs import is_inlining
from .threads import in_threads

# A loop's counter: a NumPy integer where the loop runs as Python, and traced where it does not.
Index: TypeAlias = np.integer | np.ndarray | Array

_AT_ONCE = 64  # the most steps in one call of a compiled loop, which Ctrl-C cannot interrupt

Item = TypeVar("Item")
Result = TypeVar("Result")
State = TypeVar("State")


@custom_vmap
def _anywhere(holds: Array) -> Array:
    return jnp.any(holds)


@_anywhere.def_vmap
def _anywhere_in_a_batch(_: int, __: object, holds: Array) -> tuple[Array, bool]:
    return _anywhere(holds), False


def when(holds: ArrayLike, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if the condition holds. Under `vmap` it is skipped if no member needs it."""
    if not is_traced(holds):
        return change(state) if holds else state

    def where_it_holds(state: State) -> State:
        return jax.tree.map(lambda new, old: jnp.where(holds, new, old), change(state), state)

    return lax.cond(_anywhere(holds), where_it_holds, lambda state: state, state)


class Steps(NamedTuple):
    """The steps of a loop, from `first` up to `first + count`."""

    count: Any
    most: int  # a bound on the count, which may be traced
    first: Index = np.int32(0)


def _loop(step: Callable[..., State], state: State, ends: Array, *arguments: object) -> State:
    return lax.fori_loop(ends[0], ends[1], lambda i, state: step(state, i, *arguments), state)


def repeated(step: Callable[..., State]) -> Callable[..., State]:
    """Make `step(state, i, *arguments)` a loop, called as `loop(steps, state, *arguments)`.

    Concrete numbers run many steps in one call of a compiled loop. Reverse mode needs a loop of a
    known length, so derivatives take one step at a time, or under `jit` a scan.
    """
    loop = functools.partial(_loop, step)
    loop.__name__ = step.__name__  # type: ignore[attr-defined]
    many = stage(work="heavy")(loop)

    def by_the_loop(state: State, i: Index, *arguments: object) -> State:
        return many(state, np.arange(2, dtype=np.int32) + np.asarray(i), *arguments)

    one = stage(always_moving=0, work="heavy", instead=by_the_loop)(step)

    @functools.wraps(step)
    def run(steps: Steps, state: State, *arguments: object) -> State:
        count, most, first = steps
        if is_inlining():

            def body(state: State, i: Array) -> tuple[State, None]:
                goes_on = i < count if is_traced(count) else True
                return when(goes_on, lambda s: one(s, first + i, *arguments), state), None

            # Otherwise reverse mode would store all the arguments, once for each iteration.
            body = jax.checkpoint(body, prevent_cse=False) if is_traced(count) else body
            length = most if is_traced(count) else count
            return lax.scan(body, state, jnp.arange(length, dtype=np.int32))[0]
        if is_traced((state, arguments)):
            for i in first + np.arange(count, dtype=np.int32):
                state = one(state, i, *arguments)
            return state
        for i in range(0, count, _AT_ONCE):
            ends = np.array([i, min(i + _AT_ONCE, count)], np.int32) + np.asarray(first)
            state = many(state, ends, *arguments)
        return state

    return run


def scan(
    visit: Callable[[State, Index], tuple[State, Result]],
    state: State,
    count: int,
    reverse: bool,
    recompute: bool,
) -> tuple[State, Result]:
    """`lax.scan` over `range(count)`.

    With `recompute`, reverse mode under `jit` repeats each iteration instead of storing its values.
    """
    numbers = np.arange(count, dtype=np.int32)
    if is_inlining() and count > 1:
        body = jax.checkpoint(visit, prevent_cse=False) if recompute else visit
        return lax.scan(body, state, numbers, reverse=reverse)
    results: list[Result | None] = [None] * count
    for number in numbers[:: -1 if reverse else 1]:
        state, results[number] = visit(state, number)
    return state, jax.tree.map(lambda *each: jnp.stack(each), *results)


def together(task: Callable[[Item], Result], items: Sequence[Item], *used: object) -> list[Result]:
    """Map `task` over the items, on all cores unless they, or anything in `used`, are traced."""
    if len(items) < 2 or is_traced((items, used)) or is_staging():
        return [*map(task, items)]
    return in_threads(task, items)


def must_compile(keys: object) -> bool:
    """Whether a loop needs `each_distinct`: its keys are traced, or `jit` would unroll it."""
    return is_traced(keys) or is_staging()


def each_distinct(
    task: Callable[[Array], Result], groups: Array | np.ndarray, keys: Sequence[Array | np.ndarray]
) -> Result:
    """`task(i)` for each index of `groups`, stacked, in one compiled loop.

    Entries with the same group and the same keys run only once.
    """
    order = jnp.lexsort([*lax.stop_gradient(keys), groups])
    changes = (jnp.diff(each[order]) != 0 for each in (*keys, groups))
    is_new = jnp.pad(functools.reduce(jnp.logical_or, changes), (1, 0), constant_values=True)

    def visit(last: Any, each: tuple[Array, Array]) -> tuple[Result | None, Result]:
        result = when(each[0], lambda _: task(each[1]), last) if keys else task(each[1])
        return result if keys else None, result

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(task, 0)) if keys else None
    results = lax.scan(visit, blank, (is_new, order))[1]
    return jax.tree.map(lambda each: each[jnp.argsort(order)], results)


def pick(choices: tuple[Item, ...], index: Array | np.ndarray | int) -> Item:
    """One of several pytrees of the same shapes."""
    if len(choices) == 1:
        return choices[0]
    if not is_traced(index):
        return choices[int(index)]
    return jax.tree.map(lambda *each: lax.select_n(index, *each), *choices)


@stage()
def _split(tree: State) -> list[State]:
    count = len(jax.tree.leaves(tree)[0])
    return [jax.tree.map(lambda x, i=i: x[i : i + 1], tree) for i in range(count)]


@stage()
def _joined(trees: list[State]) -> State:
    return jax.tree.map(lambda *each: jnp.concatenate(each), *trees)


def each_layer(change: Callable[[State, Index], State], tree: State) -> State:
    """`change(layer, index)` along a pytree's first axis. A layer keeps that axis, of length 1."""
    indices = np.arange(len(jax.tree.leaves(tree)[0]), dtype=np.int32)
    if len(indices) == 1:
        return change(tree, indices[0])
    if not is_inlining():
        return _joined([*map(change, _split(tree), indices)])
    layers = jax.tree.map(lambda x: x[:, None], tree)
    return jax.tree.map(lambda x: x[:, 0], lax.map(lambda each: change(*each), (layers, indices)))
