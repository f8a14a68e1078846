"""The walk through a course's periods, in either direction and for any kind of event."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ..._models import Dynamics, Jumps, breaks_in, in_force
from ..._stage import is_traced, loops, on_host, routine, stage, untraced
from ..._stage.memo import Memo
from ..claim import Date
from ..linear.implicit import System, prepare
from ..linear.preconditioner import factor_bytes
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from ..operator.equation import Bands, Local, bands, on_nodes
from ..operator.jumps import JumpTerm, jump_term
from ..operator.quanto import Covariances
from .course import Course
from .stepping import Index, Span, State

# Past this many bytes, reverse mode computes each period again instead of keeping its values.
_MOST_KEPT = 300e6
# A calendar of business days has time steps of a few different lengths. Factors are cached for
# `_STEP_LENGTHS` of them, if each takes less than `_MOST_REUSED` bytes.
_MOST_REUSED, _STEP_LENGTHS = 25e6, 4
# On a mesh with so few nodes, optimising the bands' code would not repay its compile time.
_FEW_NODES, _light_bands = 1200, stage(static=1, work="light")(inspect.unwrap(bands))


class Period(NamedTuple):
    """The time between two dates. Its integers are arrays, or tracers under `jit`."""

    number: Index
    span: Span
    mesh: Mesh
    steps: Index


class Direction(NamedTuple):
    """How a march moves a state: backward with the values, or forward with their weights."""

    backward: bool
    # Called as step(course, steps, state, system, period, state_index), for some of its steps.
    step: Callable[..., State]
    # Called as on_date(course, state, which event, the date, its index among the event's).
    on_date: Callable[[Course, State, int, Date, Index], State]


class Equation(NamedTuple):
    """The pricing equation's coefficients in one period."""

    local: Local
    jumps: tuple[Jumps, ...]


class _Operator(NamedTuple):
    bands: Bands
    jumps: JumpTerm | None


@on_host
def _span(times: Array, number: Array, steps: Array, gamma: Array) -> Span:
    start, end = times[number], times[number + 1]
    k = (end - start) / steps.clip(1).astype(end.dtype)
    return Span(end, k, gamma * k)


def period_of(course: Course, number: Index) -> Period:
    periods = course.periods
    steps = periods.steps[number] if course.steps_vary else np.int32(course.most_steps)
    gamma = np.asarray(course.claim.constraint.scheme.gamma, periods.times.dtype)
    mesh = Mesh(loops.pick(course.xs, periods.axis[number]), course.y)
    return Period(number, _span(periods.times, number, steps, gamma), mesh, steps)


@stage(work="light")
def _equation(
    dynamics: Dynamics,
    quanto: Covariances | None,
    frame: Frame,
    mesh: Mesh,
    passed: Array,
    time: Array,
) -> Equation:
    now = in_force(dynamics, passed)
    return Equation(on_nodes(now, frame, mesh, time, quanto), now.jumps)


def equation_in(course: Course, period: Period) -> Equation:
    periods, first = course.periods, len(course.claim.events)
    passed = periods.passed[period.number, first : first + len(breaks_in(course.dynamics))]
    # The equation does not depend on the rates if the mesh follows the forward, nor on the time.
    frame = untraced(course.frame) if course.ignores_rates else course.frame
    start = course.starts[period.number]
    given = course.dynamics.without_start(), course.claim.quanto
    return _equation(*given, frame, period.mesh, passed, start)


def _operator(course: Course, period: Period) -> _Operator:
    local, jumps = equation_in(course, period)
    term = jump_term(jumps, period.mesh.x) if jumps else None
    is_small = len(local.leverage) * len(local.drift) <= _FEW_NODES
    return _Operator(
        (_light_bands if is_small else bands)(course.method.order, local, period.mesh), term
    )


class Systems:
    """Each period's implicit system. Periods that are alike share their operator and factors."""

    def __init__(self, course: Course, state: State) -> None:
        grid, self._course = course.method.grid, course
        factors = factor_bytes(grid.spots, grid.variances, state.u.dtype)
        self._operators: Memo[_Operator] = Memo(1)
        self._systems: Memo[System] = Memo(_STEP_LENGTHS if factors < _MOST_REUSED else 1)
        has_breaks = course.periods.passed.shape[1] > len(course.claim.events)
        is_constant = len(course.xs) == 1 and not has_breaks
        self._constant = _operator(course, period_of(course, np.int32(0))) if is_constant else None
        # Whether reverse mode computes each period again, because it could not store them all.
        has_many = len(course.periods.table) > 1 and is_traced((course, state))
        self.recomputes = has_many and self._stored(factors, state) > _MOST_KEPT

    def _stored(self, factors: int, state: State) -> float:
        """The bytes that reverse mode would store: the steps' values and the distinct factors."""
        periods, values = untraced(self._course.periods), state.u.size * state.u.dtype.itemsize
        if is_traced(periods):  # no two periods share anything, and there may be a large batch
            return 50 * len(periods.table) * (factors + self._course.most_steps * values)
        lengths = np.diff(periods.times) / periods.steps.clip(1)
        breaks = periods.passed[:, len(self._course.claim.events) :]
        keys = np.column_stack([lengths.round(12), periods.axis, breaks])
        return len(np.unique(keys, axis=0)) * factors + 3 * len(keys) * values

    def _equation_key(self, period: Period) -> tuple[Index, ...]:
        """The spot axis, and how many breaks of each parameter and curve have passed."""
        periods, first = self._course.periods, len(self._course.claim.events)
        return periods.axis[period.number], periods.passed[period.number, first:]

    def operator(self, period: Period) -> _Operator:
        return self._constant or self._operators.get(
            self._equation_key(period), lambda: _operator(self._course, period)
        )

    def of(self, period: Period) -> System:
        weight, operator = period.span.weight, self.operator(period)
        key = *self._equation_key(period), untraced(weight)
        if is_traced(weight) and (alike := self._systems.find(key)):
            # Steps of equal length can have different derivatives, so reuse only the factors.
            return prepare(*operator, weight, alike.factors)
        return self._systems.get(key, lambda: prepare(*operator, weight))


def _stepped(
    direction: Direction, course: Course, state: State, system: System, period: Period
) -> State:
    def steps(system: System, state: State, state_index: Index) -> State:
        every = loops.Steps(period.steps, course.most_steps, usual=course.usual_count)
        return direction.step(course, every, state, system, period, state_index)

    end = Date(period.span.end, course.frame, period.mesh.x, course.xs, course.method.points)
    return course.claim.constraint.cross(steps, state, system, period.span, end)


@routine(static=1, recompute=True)
def _stepped_with_recompute(
    direction: Direction, course: Course, state: State, operator: _Operator, period: Period
) -> State:
    """Like `_stepped`, but reverse mode factorises again instead of storing the factors."""
    return _stepped(direction, course, state, prepare(*operator, period.span.weight), period)


def cross(
    direction: Direction, course: Course, state: State, systems: Systems, period: Period
) -> tuple[State, None]:
    """Take all the steps of one period."""

    def stepped(state: State) -> State:
        if systems.recomputes and not is_traced(period.number):  # under `jit`, `walk` recomputes
            operator = systems.operator(period)
            return _stepped_with_recompute(direction, course, state, operator, period)
        return _stepped(direction, course, state, systems.of(period), period)

    # A step of zero length, between equal dates, matters only for derivatives with respect to them.
    length = period.span.k if course.dates_move else untraced(period.span.k)
    if not is_traced(length) and np.asarray(length) == 0:
        return state, None
    return loops.when(len(course.periods.table) == 1 or period.steps > 0, stepped, state), None


def at_end(direction: Direction, course: Course, state: State, period: Period) -> State:
    """Apply the event that the period ends on, if there is one."""
    periods, number = course.periods, period.number
    for which in range(len(course.claim.events)):

        def happen(state: State, which: int = which) -> State:
            after = loops.pick(course.xs, periods.axis[number + 1])
            date = Date(period.span.end, course.frame, after, course.xs, course.method.points)
            return direction.on_date(course, state, which, date, periods.passed[number, which])

        state = loops.when(periods.event[number] == which, happen, state)
    return state


def walk(
    direction: Direction, course: Course, state: State, cross: Callable = cross
) -> tuple[State, Any]:
    """Cross every period and apply every event. Returns the state and `cross`'s stacked outputs."""
    systems = Systems(course, state)

    def visit(state: State, number: Index) -> tuple[State, Any]:
        period = period_of(course, number)
        if direction.backward:
            state = at_end(direction, course, state, period)
        state, observed = cross(direction, course, state, systems, period)
        return state if direction.backward else at_end(direction, course, state, period), observed

    count = len(course.periods.table)
    return loops.scan(visit, state, count, direction.backward, systems.recomputes)
