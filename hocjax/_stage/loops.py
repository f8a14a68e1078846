"""Loops and branches that run as Python on concrete values, and as JAX's own on traced ones."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from . import batch
from .attempts import is_first_attempt
from .platforms import on_accelerator
from .primitive import is_staging, is_traced, stage
from .programs import is_inlining
from .threads import in_threads

# A loop's counter: a NumPy integer where the loop runs as Python, and traced where it does not.
Index: TypeAlias = np.integer | np.ndarray | Array

_AT_ONCE = 64  # the most steps in one call of a compiled loop, which Ctrl-C cannot interrupt
_SKIPPED_AT_ONCE = 8  # an accelerator waits at every branch, so it skips spare steps in blocks

Item = TypeVar("Item")
Result = TypeVar("Result")
State = TypeVar("State")


def when(holds: ArrayLike, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if the condition holds."""
    if is_traced(holds):
        return batch.branch(holds, change, state)
    return change(state) if holds else state


class Steps(NamedTuple):
    """The steps of a loop, from `first` up to `first + count`."""

    count: Any
    most: int  # a bound on the count, which may be traced
    first: Index = np.int32(0)
    usual: int | None = None  # the count that is expected, if there is one


def _loop(step: Callable[..., State], state: State, ends: Array, *arguments: object) -> State:
    return lax.fori_loop(ends[0], ends[1], lambda i, state: step(state, i, *arguments), state)


def _scanned(step: Callable[..., State], steps: Steps, state: State) -> State:
    """The steps within one program. Where their count is traced, the spare ones are skipped."""
    count, most, first, usual = steps

    def over(numbers: np.ndarray | Array, body: Callable[..., State], state: State) -> State:
        return lax.scan(lambda state, i: (body(state, i), None), state, numbers)[0]

    def take(state: State, i: Array) -> State:
        return step(state, first + i)

    def if_needed(body: Callable[..., State]) -> Callable[..., State]:
        def checked(state: State, i: Array) -> State:
            return when(i.min() < count, lambda state: body(state, i), state)

        # Otherwise reverse mode would store all the arguments, once for each iteration.
        return jax.checkpoint(checked, prevent_cse=False)

    if not is_traced(count):
        return over(np.arange(count, dtype=np.int32), take, state)
    if usual is not None and is_first_attempt():
        state = over(np.arange(usual, dtype=np.int32), take, state)
        return jax.tree.map(lambda x: x * jnp.where(count == usual, 1, np.nan), state)
    if not on_accelerator() or most <= _SKIPPED_AT_ONCE:
        return over(np.arange(most, dtype=np.int32), if_needed(take), state)
    blocks = np.arange(most + -most % _SKIPPED_AT_ONCE, dtype=np.int32).reshape(
        -1, _SKIPPED_AT_ONCE
    )
    return over(blocks, if_needed(lambda state, each: over(each, if_needed(take), state)), state)


def _uploaded(tree: State) -> State:
    return jax.tree.map(lambda x: x if isinstance(x, Array) else jax.device_put(x), tree)


def repeated(step: Callable[..., State]) -> Callable[..., State]:
    """Make `step(state, i, *arguments)` a loop, called as `loop(steps, state, *arguments)`.

    On a CPU, concrete numbers run many steps in one call of a compiled loop. Reverse mode needs a
    loop of a known length, so derivatives take one step at a time, or under `jit` a scan.
    """
    loop = functools.partial(_loop, step)
    loop.__name__ = step.__name__  # type: ignore[attr-defined]
    many = stage(work="heavy")(loop)

    def by_the_loop(state: State, i: Index, *arguments: object) -> State:
        return many(state, np.arange(2, dtype=np.int32) + np.asarray(i), *arguments)

    one = stage(always_moving=0, work="heavy", instead=by_the_loop)(step)

    @functools.wraps(step)
    def run(steps: Steps, state: State, *arguments: object) -> State:
        count, _, first, _ = steps
        if is_inlining():
            return _scanned(lambda state, i: one(state, i, *arguments), steps, state)
        if on_accelerator():  # the host queues the steps, and neither sends nor reads anything
            state, i, unit, arguments = _uploaded((state, first, np.int32(1), arguments))
            for _ in range(count):
                state, i = one(state, i, *arguments), i + unit
            return state
        if is_traced((state, arguments)):
            for i in first + np.arange(count, dtype=np.int32):
                state = one(state, i, *arguments)
            return state
        for done in range(0, count, _AT_ONCE):
            ends = np.array([done, min(done + _AT_ONCE, count)], np.int32) + np.asarray(first)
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


def must_compile(keys: object, *used: object) -> bool:
    """Whether a loop needs `each_distinct`.

    It does if its keys are traced, or if `jit` would unroll it. On an accelerator it also does if
    anything in `used` is traced, since `together` could then not make a batch.
    """
    return is_traced(keys) or is_staging() or (on_accelerator() and is_traced(used))


def each_distinct(
    task: Callable[[Array], Result],
    groups: Array | np.ndarray,
    keys: Sequence[Array | np.ndarray],
    footprint: int,
) -> Result:
    """`task(i)` for each index of `groups`, stacked, in one program. Each needs `footprint` bytes.

    Entries with the same group and the same keys run only once.
    """
    if not keys:
        return batch.mapped(task, jnp.arange(len(groups)), footprint)
    order = jnp.lexsort([*lax.stop_gradient(keys), groups])
    is_new = batch.firsts(jnp.diff(each[order]) != 0 for each in (*keys, groups))
    results = batch.mapped(task, order, footprint, is_new)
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


def each_state(change: Callable[[State, Index], State], tree: State) -> State:
    """`change(state, index)` along a pytree's first axis. A state keeps that axis, of length 1."""
    indices = np.arange(len(jax.tree.leaves(tree)[0]), dtype=np.int32)
    if len(indices) == 1:
        return change(tree, indices[0])
    if not (is_inlining() or on_accelerator()):
        return _joined([*map(change, _split(tree), indices)])
    states = jax.tree.map(lambda x: x[:, None], tree), indices
    changed = batch.mapped(lambda each: change(*each), states, footprint=0)
    return jax.tree.map(lambda x: x[:, 0], changed)
