"""The transposed march: from one spot today to the weight of every node at maturity.

Where nothing but the payoff depends on the strike, the price is a fixed weighted sum of the
payoff's values, plus whatever is paid on the way. The weights come from applying the transpose of
each step and event to the read-out's weights, in calendar order. This is the exact adjoint of the
backward march. It gives the same prices to rounding, and needs no edges or start of its own.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._stage import stage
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
from .stepping import State


@stage(static=1)
def read_out_weights(
    order: int, mesh: Mesh, frame: Frame, now: Array, spot: Array, v0: Array
) -> State:
    """Those of the price, or of its Taylor coefficient of that order in the spot."""

    def along_spots(spot: Array) -> Array:
        nodes, weights = reading(mesh.x, jnp.log(spot) + frame.shift(now))
        return jnp.zeros_like(mesh.x.nodes).at[nodes].add(weights)

    for _ in range(order):
        along_spots = jax.jacfwd(along_spots)
    weights = along_spots(spot)[:, None] * variance_weights(mesh.y, v0)[None]
    effort = jnp.zeros_like(weights, shape=(1, len(Effort._fields)))
    return State(weights[None] / math.factorial(order), effort, jnp.zeros_like(weights, shape=1))


def _step(
    course: Course, state: State, system: System, period: Period, i: Any, layer: Any
) -> State:
    return stepping.step_transposed(state, system)


@stage(always_moving=0, hot=True)
def _event_transposed(state: State, event: Event, date: Date, index: Array) -> State:
    paid, pull_back = jax.vjp(lambda u: event.apply(u, date, index), jnp.zeros_like(state.u))
    return State(pull_back(state.u)[0], state.effort, state.memory + jnp.sum(state.u * paid))


def _on_date(course: Course, state: State, which: int, date: Date, index: Any) -> State:
    return _event_transposed(state, course.claim.events[which], date, index)


FORWARD = Direction(False, _step, _on_date)


def march(course: Course, now: Array, spot: Array) -> Weights:
    mesh, v0 = todays_mesh(course), course.dynamics.variance.v0
    states = [
        walk(FORWARD, course, read_out_weights(order, mesh, course.frame, now, spot, v0))[0]
        for order in range(3 if course.method.slopes else 1)
    ]
    return Weights(
        claim=course.claim,
        frame=course.frame,
        now=now,
        sound=course.sound,
        drift=course.drift,
        width=course.width,
        effort=states[0].effort,
        v0=v0,
        mesh=mesh,
        date=at_maturity(course),
        weights=[state.u for state in states],
        paid=[state.memory for state in states],
        spot=spot,
    )
