"""The backward march: from the payoff at maturity to today's values at every spot and variance."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._noun import as_arrays
from ..._stage import is_traced, known, loops, on_host, stage, untraced
from ..claim import Constraint, Date, Event, FinalValue, Step
from ..linear.implicit import Effort, System
from ..mesh.axis import Mesh
from ..mesh.smoothing import with_barriers
from ..readout.surface import MeshValues
from .course import Course
from .periods import Direction, Period, Systems, equation_in, period_of, walk
from .stepping import Index, Span, State

T = TypeVar("T")

_INSTANT = 1e-5  # a very short step, as a share of an ordinary one


def at_maturity(course: Course) -> Date:
    axis = loops.pick(course.xs, course.ends[1] if len(course.xs) > 1 else 0)
    return Date(course.frame.maturity, course.frame, axis, course.xs, course.method.points)


def todays_mesh(course: Course) -> Mesh:
    return Mesh(loops.pick(course.xs, course.ends[0] if len(course.xs) > 1 else 0), course.y)


@stage(static=1, work="light")
def _payoff(
    variances: int, payoff: FinalValue, limits: list[Array], constraint: Constraint, date: Date
) -> State:
    lines = with_barriers(payoff.smoothed(date), date.axis, limits)
    u = jnp.broadcast_to(lines[..., None], (*lines.shape, variances))
    effort = jnp.zeros_like(u, shape=(len(u), len(Effort._fields)))
    return State(u, effort, constraint.start(u))


def _step(
    course: Course,
    steps: loops.Steps,
    state: State,
    system: System,
    period: Period,
    state_index: Index,
) -> State:
    is_needed = course.claim.quanto is not None and course.claim.constraint.has_boundary
    quanto = equation_in(course, period).local.quanto if is_needed else None
    z, strength = period.mesh.x.nodes, course.drift_strength
    where = Step(period.span, course.frame, z, state_index, strength, quanto)
    return course.claim.constraint.step(steps, state, system, where)


@stage(always_moving=0, work="heavy")
def _event(state: State, event: Event, constraint: Constraint, date: Date, index: Array) -> State:
    state = state._replace(u=event.apply(state.u, date, index))
    return constraint.after_event(state, date.replace(axis=event.axis_before(date, index)))


def _on_date(course: Course, state: State, which: int, date: Date, index: Index) -> State:
    return _event(state, course.claim.events[which], course.claim.constraint, date, index)


BACKWARD = Direction(True, _step, _on_date)


def _start(course: Course) -> State:
    claim, date = course.claim, at_maturity(course)
    if claim.anchor is None or course.method.holds_mesh:
        # The spots at maturity are then the same whatever the rates are.
        date = date.replace(time=untraced(date.time), frame=untraced(date.frame))
    parts = claim.payoff, as_arrays(claim.edges.limits), claim.constraint
    return _payoff(course.method.grid.variances, *parts, date)


@on_host
def _advanced(u: Array, earlier: Array, k: Array, now: Array) -> Array:
    return u - now * (earlier - u) / k


def _with_theta(course: Course, now: Array) -> State:
    """Today's values, where only today's time changes them, without differentiating the march.

    Their rate of change is the operator applied to them, which one very short step gives.
    """
    state, period = walk(BACKWARD, course, _start(course))[0], period_of(course, np.int32(0))
    instant = period._replace(span=Span(*(_INSTANT * np.asarray(x) for x in period.span)))
    earlier = _step(
        course, loops.Steps(1, 1), state, Systems(course, state).of(instant), instant, np.int32(0)
    )
    return state._replace(u=_advanced(*known((state.u, earlier.u, instant.span.k, now))))


def march(course: Course, now: Array) -> tuple[MeshValues, Array]:
    """Today's values, and each state's `Effort`."""
    claim, is_one_period = course.claim, len(course.periods.table) == 1
    is_fixed = course.ignores_rates and not is_traced(course.dynamics.without_start())
    # Over a very short step, jumps would change the values by less than a solve's tolerance.
    if is_fixed and is_one_period and claim.is_plain and not course.dynamics.jumps:
        state = _with_theta(known(untraced(course)), now)
    else:
        state = walk(BACKWARD, course, _start(course))[0]
    events = tuple(x for x in claim.events if type(x).read_today is not Event.read_today)
    grows, v0 = claim.payoff.grows, course.dynamics.variance.v0
    rules = claim.constraint, events, grows if is_traced(grows) else np.asarray(grows)
    return MeshValues(course.frame, now, todays_mesh(course), v0, state.u, *rules), state.effort


def observed(course: Course, observe: Callable[..., T]) -> T:
    """March back, and return `observe(state, course, axis, time)` after every step.

    The results are stacked by period and by step. Steps run back from a period's end. Every period
    has `course.most_steps` entries, and the spare ones repeat the result at its start. Call this
    only inside a stage.
    """

    def cross(
        _: Direction, course: Course, state: State, systems: Systems, period: Period
    ) -> tuple[State, T]:
        system = systems.of(period)

        def visit(state: State, i: Array) -> tuple[State, T]:
            def step(state: State) -> State:
                one = loops.Steps(1, 1, i)
                return loops.each_state(
                    lambda s, n: _step(course, one, s, system, period, n), state
                )

            state = loops.when(i < period.steps, step, state)
            taken = jnp.minimum(i + 1, jnp.maximum(period.steps, 1)).astype(state.u.dtype)
            time = period.span.end - taken * period.span.k
            return state, observe(state, course, period.mesh.x, time)

        return lax.scan(visit, state, jnp.arange(course.most_steps, dtype=np.int32))

    return walk(BACKWARD, course, _start(course), cross)[1]
