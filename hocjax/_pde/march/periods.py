"""The walk through a course's periods, in either direction. It names no kind of event."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models import Dynamics, Jumps, breaks_in, in_force
from ..._stage import is_traced, loops, routine, stage, untraced
from ..._stage.programs import is_inlining
from ..claim import Date
from ..linear.implicit import System, prepare
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from ..operator.equation import Bands, Local, bands, on_nodes
from ..operator.jumps import JumpTerm, jump_term
from .course import Course
from .stepping import Span, State

# Past this many bytes of factors, reverse mode computes them again instead of keeping them.
_MOST_KEPT = 300e6


class Period(NamedTuple):
    index: Any
    span: Span
    mesh: Mesh
    steps: Any


class Direction(NamedTuple):
    """How a march moves a state: backward with the values, or forward with their weights."""

    backward: bool
    # Called as step(course, state, system, period, i, layer), for step i of one state.
    step: Callable[..., State]
    # Called as on_date(course, state, which event, the date, its index among the event's).
    on_date: Callable[[Course, State, int, Date, Any], State]


@stage()
def _period(
    dynamics: Dynamics,
    frame: Frame,
    mesh: Mesh,
    times: Array,
    passed: Array,
    index_and_steps: Array,
    gamma: Array,
) -> tuple[Any, ...]:
    index, steps = index_and_steps
    start, end = times[index], times[index + 1]
    k = (end - start) / jnp.maximum(steps, 1).astype(end.dtype)
    now = in_force(dynamics, passed)
    return Span(end, k), gamma * k, on_nodes(now, frame, mesh, start), now.jumps


class _Operator(NamedTuple):
    bands: Bands
    jumps: JumpTerm | None


class Equation(NamedTuple):
    """What holds in one period."""

    local: Local
    jumps: tuple[Jumps, ...]


def enter(course: Course, index: Any) -> tuple[Period, Array, Equation]:
    """The period, the weight of its implicit stages, and its equation."""
    periods, first = course.periods, len(course.claim.events)
    mesh = Mesh(loops.pick(course.xs, periods.axis[index]), course.y)
    passed = periods.passed[index, first : first + len(breaks_in(course.dynamics))]
    steps = periods.steps[index] if course.steps_vary else course.most_steps
    xp: Any = jnp if is_inlining() else np
    span, weight, *equation = _period(
        *(course.dynamics, course.frame, mesh, periods.times, passed),
        xp.array([index, steps], np.int32),
        np.asarray(course.scheme.gamma, periods.times.dtype),
    )
    return Period(index, span, mesh, steps), weight, Equation(*equation)


def _enter(course: Course, index: Any) -> tuple[Period, Array, Callable[[], _Operator]]:
    """With a function that builds the operator in place of the equation."""
    period, weight, (local, jumps) = enter(course, index)

    def operator() -> _Operator:
        term = jump_term(jumps, period.mesh.x) if jumps else None
        return _Operator(bands(course.method.order, local, period.mesh), term)

    return period, weight, operator


def _cross(
    direction: Direction, course: Course, state: State, system: System, period: Period
) -> State:
    def one_state(state: State, layer: Any) -> State:
        def step(state: State, i: Any) -> State:
            return direction.step(course, state, system, period, i, layer)

        return loops.repeat(period.steps, course.most_steps, step, state)

    return loops.each_layer(one_state, state)


@routine(static=1, recompute=True)
def _cross_and_forget(
    direction: Direction,
    course: Course,
    state: State,
    operator: _Operator,
    weight: Array,
    period: Period,
) -> State:
    return _cross(direction, course, state, prepare(*operator, weight), period)


def at_end(direction: Direction, course: Course, state: State, period: Period) -> State:
    """Apply the event that the period ends on, if there is one."""
    periods, index = course.periods, period.index
    for which in range(len(course.claim.events)):

        def happen(state: State, which: int = which) -> State:
            after = loops.pick(course.xs, periods.axis[index + 1])
            date = Date(period.span.end, course.frame, after, course.xs, course.method.points)
            return direction.on_date(course, state, which, date, periods.passed[index, which])

        state = loops.when(periods.event[index] == which, happen, state)
    return state


def _walk_in_python(direction: Direction, course: Course, state: State) -> State:
    """Here the periods are known, so those that are alike share their operator and its factors."""
    course = course.replace(periods=course.periods._replace(table=np.asarray(course.periods.table)))
    periods, first = course.periods, len(course.claim.events)
    differentiated = is_traced((periods.times, course.dynamics, course.frame))
    lengths = np.diff(untraced(periods.times))
    last_kind, last_k, operator, system, kept = None, np.nan, None, None, 0
    for index in range(len(lengths))[:: -1 if direction.backward else 1]:
        moves = periods.steps[index] > 0 and (lengths[index] != 0 or differentiated)
        if not moves and periods.event[index] < 0:
            continue
        period, weight, build = _enter(course, np.int32(index))
        if direction.backward:
            state = at_end(direction, course, state, period)
        if moves:
            kind = periods.axis[index], *periods.passed[index, first:]
            k = lengths[index] / period.steps
            if operator is None or kind != last_kind:
                operator, system = build(), None
            if system is not None and abs(k - last_k) <= 1e-12 * k:
                system = prepare(*operator, weight, system.factors) if differentiated else system
            elif differentiated and kept > _MOST_KEPT:
                system = None
            else:
                system = None  # frees the old factors before the new ones are made
                system, last_k = prepare(*operator, weight), k
                kept += sum(each.nbytes for each in system.factors)
            last_kind = kind
            if system is None:
                state = _cross_and_forget(direction, course, state, operator, weight, period)
            else:
                state = _cross(direction, course, state, system, period)
        if not direction.backward:
            state = at_end(direction, course, state, period)
    return state


def _is_small(course: Course, state: State) -> bool:
    """Whether reverse mode can keep every period's factors and values, even in a large batch."""
    layers, spots, variances = state.u.shape
    numbers = spots * variances * (5 * variances + layers * course.most_steps)
    return len(course.periods.table) * numbers * state.u.dtype.itemsize < _MOST_KEPT / 50


def over_periods(
    direction: Direction,
    course: Course,
    state: State,
    cross: Callable[[State, Callable[[], System], Period], tuple[State, Any]],
) -> tuple[State, Any]:
    """The walk as one loop of a compiled program. What `cross` gives beside a state is stacked."""
    count, schedules = course.periods.passed.shape
    constant = None
    if len(course.xs) == 1 and schedules == len(course.claim.events):
        constant = _enter(course, 0)[2]()

    def visit(state: State, index: Any) -> tuple[State, Any]:
        period, weight, build = _enter(course, index)
        if direction.backward:
            state = at_end(direction, course, state, period)
        state, extra = cross(state, lambda: prepare(*(constant or build()), weight), period)
        return state if direction.backward else at_end(direction, course, state, period), extra

    if count == 1 and not course.claim.events:
        state, extra = visit(state, 0)
        return state, jax.tree.map(lambda each: each[None], extra)
    body = visit if _is_small(course, state) else jax.checkpoint(visit, prevent_cse=False)
    return lax.scan(body, state, np.arange(count, dtype=np.int32), reverse=direction.backward)


def walk(direction: Direction, course: Course, state: State) -> State:
    if not is_inlining():
        return _walk_in_python(direction, course, state)

    def cross(state: State, system: Callable[[], System], period: Period) -> tuple[State, None]:
        moves = len(course.periods.table) == 1 or period.steps > 0
        return loops.when(
            moves, lambda s: _cross(direction, course, s, system(), period), state
        ), None

    return over_periods(direction, course, state, cross)[0]
