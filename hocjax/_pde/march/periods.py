"""The walk through a course's periods, in either direction and for any kind of event."""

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
from .course import Course
from .stepping import Index, Span, State

# Past this many bytes of factors, reverse mode computes them again instead of keeping them.
_MOST_KEPT = 300e6
# A calendar of business days has time steps of a few different lengths. Factors are cached for
# `_STEP_LENGTHS` of them, if together they take less than `_MOST_REUSED` bytes.
_MOST_REUSED, _STEP_LENGTHS = 100e6, 4


class Period(NamedTuple):
    """The time between two dates. Its integers are arrays, or tracers under `jit`."""

    number: Index
    span: Span
    mesh: Mesh
    steps: Index


class Direction(NamedTuple):
    """How a march moves a state: backward with the values, or forward with their weights."""

    backward: bool
    # Called as step(course, state, system, period, i, layer), for step i of one state.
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
    dynamics: Dynamics, frame: Frame, mesh: Mesh, passed: Array, times: Array, number: Array
) -> Equation:
    now = in_force(dynamics, passed)
    return Equation(on_nodes(now, frame, mesh, times[number]), now.jumps)


def equation_in(course: Course, period: Period) -> Equation:
    periods, first = course.periods, len(course.claim.events)
    passed = periods.passed[period.number, first : first + len(breaks_in(course.dynamics))]
    return _equation(
        course.dynamics, course.frame, period.mesh, passed, periods.times, period.number
    )


def _operator(course: Course, period: Period) -> _Operator:
    local, jumps = equation_in(course, period)
    term = jump_term(jumps, period.mesh.x) if jumps else None
    return _Operator(bands(course.method.order, local, period.mesh), term)


def _factor_bytes(course: Course) -> int:
    grid = course.method.grid
    return factor_bytes(grid.spots, grid.variances, course.y.nodes.dtype)


class Systems:
    """Each period's implicit system. Periods that are alike share their operator and factors."""

    def __init__(self, course: Course) -> None:
        self._course, self._bytes = course, _factor_bytes(course)
        room = _STEP_LENGTHS if _STEP_LENGTHS * self._bytes < _MOST_REUSED else 1
        self._operators: Memo[_Operator] = Memo(1)
        self._systems: Memo[System] = Memo(room)
        has_breaks = course.periods.passed.shape[1] > len(course.claim.events)
        is_constant = len(course.xs) == 1 and not has_breaks
        self._constant = _operator(course, period_of(course, np.int32(0))) if is_constant else None

    def _equation_key(self, period: Period) -> tuple[Index, ...]:
        """The spot axis, and how many breaks of each parameter and curve have passed."""
        periods, first = self._course.periods, len(self._course.claim.events)
        return periods.axis[period.number], periods.passed[period.number, first:]

    def _system_key(self, period: Period) -> tuple[Index, ...]:
        return *self._equation_key(period), untraced(period.span.weight)

    def operator(self, period: Period) -> _Operator:
        return self._constant or self._operators.get(
            self._equation_key(period), lambda: _operator(self._course, period)
        )

    def of(self, period: Period) -> System:
        key, weight, operator = self._system_key(period), period.span.weight, self.operator(period)
        if is_traced(weight) and (alike := self._systems.find(key)):
            # Steps of equal length can have different derivatives, so reuse only the factors.
            return prepare(*operator, weight, alike.factors)
        return self._systems.get(key, lambda: prepare(*operator, weight))

    def would_fill_memory(self, period: Period) -> bool:
        """Whether this period needs new factors, when reverse mode already stores too many."""
        has_many = self._systems.made * self._bytes > _MOST_KEPT and is_traced(period.span)
        return has_many and self._systems.find(self._system_key(period)) is None


def _stepped(
    direction: Direction, course: Course, state: State, system: System, period: Period
) -> State:
    def steps(system: System, state: State, layer: Index) -> State:
        def step(state: State, i: Index) -> State:
            return direction.step(course, state, system, period, i, layer)

        return loops.repeat(period.steps, course.most_steps, step, state)

    end = Date(period.span.end, course.frame, period.mesh.x, course.xs, course.method.points)
    return course.claim.constraint.cross(steps, state, system, period.span, end)


@routine(static=1, recompute=True)
def _stepped_with_recompute(
    direction: Direction, course: Course, state: State, operator: _Operator, period: Period
) -> State:
    """Like `_stepped`, but reverse mode factorises again instead of storing the factors."""
    return _stepped(direction, course, state, prepare(*operator, period.span.weight), period)


def _has_too_many_values(course: Course, state: State, period: Period) -> bool:
    """Whether reverse mode would store too many, as for the layers of many fixings.

    Under `jit` the period's number is traced, and `walk` decides this for all periods at once.
    """
    is_too_much = len(course.periods.table) * state.u.size * state.u.dtype.itemsize > _MOST_KEPT / 3
    return is_too_much and is_traced(state) and not is_traced(period.number)


def cross(
    direction: Direction, course: Course, state: State, systems: Systems, period: Period
) -> tuple[State, None]:
    """Take all the steps of one period."""

    def stepped(state: State) -> State:
        if systems.would_fill_memory(period) or _has_too_many_values(course, state, period):
            operator = systems.operator(period)
            return _stepped_with_recompute(direction, course, state, operator, period)
        return _stepped(direction, course, state, systems.of(period), period)

    # A step of zero length, between equal dates, matters only for derivatives with respect to them.
    length = period.span.k if course.dates_move else untraced(period.span.k)
    if not is_traced(length) and length == 0:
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


def _is_small(course: Course, state: State) -> bool:
    """Whether reverse mode can keep every period's factors and values, even in a large batch."""
    each_period = _factor_bytes(course) + course.most_steps * state.u.size * state.u.dtype.itemsize
    return len(course.periods.table) * each_period < _MOST_KEPT / 50


def walk(
    direction: Direction, course: Course, state: State, cross: Callable = cross
) -> tuple[State, Any]:
    """Cross every period and apply every event. Returns the state and `cross`'s stacked outputs."""
    systems = Systems(course)

    def visit(state: State, number: Index) -> tuple[State, Any]:
        period = period_of(course, number)
        if direction.backward:
            state = at_end(direction, course, state, period)
        state, observed = cross(direction, course, state, systems, period)
        return state if direction.backward else at_end(direction, course, state, period), observed

    count = len(course.periods.table)
    return loops.scan(visit, state, count, direction.backward, not _is_small(course, state))
