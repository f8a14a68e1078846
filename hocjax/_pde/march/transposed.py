"""The transposed march: from one spot today to the weight of every node at maturity.

If only the payoff depends on the strike, the price is a fixed weighted sum of the payoff's values,
plus whatever is paid on the way. The weights are discrete Arrow–Debreu prices. They come from
applying the transpose of each step and event to the read-out's weights, in calendar order. This is
the exact adjoint of the backward march. So it gives the same prices up to rounding, and needs no
boundary or initial conditions of its own.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._noun import as_arrays
from ..._stage import loops, stage
from ..claim import Date, Event
from ..linear.implicit import Effort, System
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from ..mesh.interpolation import reading, variance_weights
from ..readout.weights import Weights
from . import stepping
from .backward import at_maturity, todays_mesh
from .course import Course
from .periods import Direction, Period, walk
from .stepping import Index, State


@stage(static=1, work="light")
def read_out_weights(
    order: int, mesh: Mesh, frame: Frame, now: Array, spot: Array, v0: Array
) -> State:
    """The march's initial state: the weights that interpolate at today's spot and variance.

    It has a row for the price, and one for each Taylor coefficient in the spot up to `order`.
    """

    def along_spots(spot: Array) -> Array:
        nodes, weights = reading(mesh.x, jnp.log(spot) + frame.shift(now))
        return jnp.zeros_like(mesh.x.nodes).at[nodes].add(weights)

    rows = []
    for k in range(order + 1):
        rows.append(along_spots(spot) / math.factorial(k))
        along_spots = jax.jacfwd(along_spots)
    weights = jnp.stack(rows)[..., None] * variance_weights(mesh.y, v0)[None, None]
    effort = jnp.zeros_like(weights, shape=(len(rows), len(Effort._fields)))
    return State(weights, effort, jnp.zeros_like(weights, shape=len(rows)))


def _step(
    course: Course,
    steps: loops.Steps,
    state: State,
    system: System,
    period: Period,
    state_index: Index,
) -> State:
    return stepping.step_transposed(steps, state, system)


@stage(always_moving=0, work="heavy")
def _event_transposed(state: State, event: Event, date: Date, index: Array) -> State:
    paid, pull_back = jax.vjp(lambda u: event.apply(u, date, index), jnp.zeros_like(state.u[:1]))
    weights = jax.vmap(lambda row: pull_back(row[None])[0][0])(state.u)
    return State(weights, state.effort, state.memory + jnp.sum(state.u * paid, axis=(1, 2)))


def _on_date(course: Course, state: State, which: int, date: Date, index: Index) -> State:
    return _event_transposed(state, course.claim.events[which], date, index)


FORWARD = Direction(False, _step, _on_date)


def march(course: Course, now: Array, spot: Array) -> tuple[Weights, Array]:
    """The nodes' weights, and each row's `Effort`."""
    mesh, v0 = todays_mesh(course), course.dynamics.variance.v0
    start = read_out_weights(2 * course.method.slopes, mesh, course.frame, now, spot, v0)
    state, claim = walk(FORWARD, course, start)[0], course.claim
    ending = claim.payoff, as_arrays(claim.edges.limits), at_maturity(course)
    return Weights(now, spot, *ending, state.u, state.memory), state.effort
