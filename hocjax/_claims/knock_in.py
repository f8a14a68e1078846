"""Knock-in options that can be exercised early, or that have dates of their own.

In-out parity does not hold for these, so the knock-in and its underlying option are solved together
on one mesh. State 0, the waiting state, has not been knocked in yet. The other states are the
option's own. While a barrier is watched, the waiting state equals the option's first state on the
barrier and beyond it.
"""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray, Number
from .._pde.claim import Constraint, Date, Event, Step
from .._pde.linear.implicit import Effort, System, factorise, solve_from
from .._pde.march.stepping import Span, State
from .._pde.mesh.axis import Axis, Mesh
from .._pde.mesh.interpolation import POINTS, at_variance, lagrange
from .._pde.mesh.projection import projected
from .._pde.mesh.sketch import Sketch
from .._pde.operator.banded import WIDTH, apply
from .._pde.pytree import Record
from .._stage import stage, untraced
from .._stage.loops import Index, Steps, repeated
from .._time.same import is_by
from .barriers import Barriers
from .dividends import ProjectedDividends
from .exercise import STAGES, ExerciseAnyTime
from .touch import Interval, Settlement, is_touched


class Corridor(Record):
    """The spots between the barriers, of which one may be None, and when they are watched."""

    lower: Number | None
    upper: Number | None
    watched: Interval

    @property
    def levels(self) -> list[Number]:
        return [each for each in (self.lower, self.upper) if each is not None]

    def ends_on(self, axis: Axis, shift: Array, is_watched: bool | AnyArray) -> tuple[Array, Array]:
        """The barriers' fractional node numbers. An absent or unwatched one is off the axis."""

        def position(level: Number | None, off_axis: int) -> Array:
            found = (
                jnp.zeros_like(shift) if level is None else axis.position(jnp.log(level) + shift)
            )
            return jnp.where(is_watched & (level is not None), found, off_axis)

        return position(self.lower, -WIDTH), position(self.upper, len(axis.nodes) + WIDTH)

    def read(self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array) -> Array:
        """Read the waiting state today from nodes between the barriers, as it has kinks on them."""
        x = mesh.x
        ends = self.ends_on(x, shift, self.watched.start == 0)
        lowest, highest = (jnp.round(end).astype(np.int32) for end in lax.stop_gradient(ends))
        position = x.position(jnp.log(spot) + shift)
        first = jnp.floor(lax.stop_gradient(position)).astype(np.int32) - (POINTS // 2 - 1)
        first = first.clip(lowest, highest + 1 - POINTS).clip(0, len(x.nodes) - POINTS)
        nodes, weights = lagrange(position - first.astype(position.dtype), POINTS, POINTS)
        return jnp.sum(weights * at_variance(u, mesh.y, variance)[nodes + first[None]], axis=0)


class _KnockInSystems(NamedTuple):
    option: System
    waiting: System  # the same, except in the rows of nodes on or beyond a barrier
    # A band B with only those rows. The boundary condition is B·waiting = B·option.
    conditions: Array


@stage()
def _with_conditions(
    system: System, corridor: Corridor, span: Span, date: Date
) -> tuple[System, Array]:
    """The waiting state's system, and the band of its boundary conditions.

    A barrier lies between nodes. So the row of the nearest node is replaced by quadratic
    interpolation at the barrier, and the rows beyond it by the identity.
    """
    is_watched = (span.k > 0) & corridor.watched.includes(span.end - span.k / 2)
    ends = corridor.ends_on(date.axis, date.frame.shift(date.time), is_watched)
    dtype, numbers = system.matrix.dtype, np.arange(len(date.axis.nodes))
    offsets, rows = np.eye(WIDTH, dtype=dtype)[..., None], jnp.zeros_like(date.axis.nodes)[None]
    is_free = jnp.ones_like(numbers, bool)
    for end, inward in zip(ends, (1, -1), strict=True):
        t = inward * (end - numbers.astype(dtype))[None]  # how far each node is beyond it
        parabola = (t - 1) * (t - 2) / 2, t * (2 - t), t * (t - 1) / 2
        nearest = sum(weight * offsets[2 + k * inward] for k, weight in enumerate(parabola))
        past = inward * (jnp.round(lax.stop_gradient(end)) - numbers.astype(dtype))
        rows = jnp.where(past[None] == 0, nearest, jnp.where(past[None] > 0, offsets[2], rows))
        is_free &= past < 0
    band = jnp.broadcast_to(
        rows[:, None, :, None] * offsets[2][None, :, :, None], system.matrix.shape
    )
    is_free = is_free[None, None, :, None]
    mass, matrix = jnp.where(is_free, system.mass, 0), jnp.where(is_free, system.matrix, band)
    return system._replace(mass=mass, matrix=matrix), band


def _systems(system: System, corridor: Corridor, span: Span, date: Date) -> _KnockInSystems:
    waiting, conditions = _with_conditions(system._replace(factors=None), corridor, span, date)
    factors = factorise(untraced(waiting.matrix))
    return _KnockInSystems(system, waiting._replace(factors=factors), conditions)


def _apart(state: State) -> tuple[State, State]:
    """Split into the waiting state and the option's states."""
    return jax.tree.map(lambda x: x[:1], state), jax.tree.map(lambda x: x[1:], state)


def _together(waiting: State, option: State) -> State:
    return jax.tree.map(lambda *both: jnp.concatenate(both), waiting, option)


@stage()
def _to_shortfall(state: State) -> tuple[State, State]:
    waiting, option = _apart(state)
    return waiting._replace(u=option.u[:1] - waiting.u), option


@stage()
def _from_shortfall(shortfall: State, option: State) -> State:
    return _together(shortfall._replace(u=option.u[:1] - shortfall.u), option)


class KnockInAnyTime(Constraint):
    """A continuously monitored knock-in of an option with no exercise between its dates.

    Between dates, the shortfall (the option's value less the waiting state's) satisfies the pricing
    PDE on its own, with a Dirichlet condition of zero on the barriers.
    """

    is_linear: ClassVar[bool] = False  # it has no transposed march

    corridor: Corridor

    def cross(
        self, steps: Callable[..., State], state: State, system: System, span: Span, date: Date
    ) -> State:
        shortfall, option = _to_shortfall(state)
        shortfall = steps(
            _systems(system, self.corridor, span, date).waiting, shortfall, np.int32(0)
        )
        return _from_shortfall(shortfall, super().cross(steps, option, system, span, date))

    def read(
        self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array, grows: Number
    ) -> Array:
        waiting = self.corridor.read(u[0], mesh, shift, spot, variance)
        option = super().read(u[1:], mesh, shift, spot, variance, grows)
        return jnp.concatenate([waiting[None], option])


class ExerciseOnceKnockedIn(ExerciseAnyTime):
    """A continuously monitored knock-in of an American option.

    Each time step advances the option first, which gives the waiting state its boundary values.
    """

    corridor: Corridor = dataclasses.field(kw_only=True)

    def cross(
        self, steps: Callable[..., State], state: State, system: System, span: Span, date: Date
    ) -> State:
        return steps(_systems(system, self.corridor, span, date), state, np.int32(1))

    def step(self, steps: Steps, state: State, system: _KnockInSystems, where: Step) -> State:  # type: ignore[override]
        exercise = ExerciseAnyTime(self.right, exercising_state=1)
        return _both_steps(steps, state, exercise, system, where)

    def read(
        self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array, grows: Number
    ) -> Array:
        waiting = self.corridor.read(u[0], mesh, shift, spot, variance)
        return jnp.stack([waiting, self._read_last(u[1], mesh, shift, spot, variance)])


@repeated
def _both_steps(
    state: State, i: Index, exercise: ExerciseAnyTime, systems: _KnockInSystems, where: Step
) -> State:
    """Step the option, then the waiting state, with boundary values that are linear in time."""
    waiting, later = _apart(state)
    option = exercise._split_step(later, i, systems.option, where)
    (start,), change = waiting.u, (option.u - later.u)[0]

    def implicit_stage(so_far: tuple[Array, Effort], rule: Array) -> tuple[tuple, None]:
        (u, effort), (alpha, fraction) = so_far, rule
        known = apply(systems.waiting.mass, start + alpha * (u - start))
        knocked_in = later.u[0] + fraction * change
        known += apply(systems.conditions, knocked_in)
        # BiCGSTAB breaks down if the right-hand side is nonzero only in the boundary rows, as it is
        # at maturity with no rebate. This initial guess satisfies those rows, so the residual is
        # zero there.
        u, more = solve_from(systems.waiting, known, knocked_in)
        return (u, effort.plus(more)), None

    rules = jnp.asarray(STAGES, start.dtype)
    u, effort = lax.scan(implicit_stage, (start, Effort(*waiting.effort[0])), rules)[0]
    return _together(waiting._replace(u=u[None], effort=jnp.stack(effort)[None]), option)


class KnockInWindow(Event):
    """The dates on which the monitoring of a knock-in starts and ends."""

    pins_mesh: ClassVar[bool] = True

    corridor: Corridor
    maturity: Number

    @property
    def times(self) -> Array:
        start, end = self.corridor.watched.start, self.corridor.watched.end
        return jnp.stack([start, jnp.where(is_by(self.maturity, end), jnp.inf, end)])

    @property
    def count(self) -> int:
        return 2

    def refine(self, sketch: Sketch) -> Sketch:
        """Place nodes as for a knock-out, though here the axis continues past the barriers."""
        barriers = Barriers(self.corridor.lower, self.corridor.upper, Settlement(0.0))
        sketch = barriers.refine(sketch)
        return sketch.adding(*barriers.extents(sketch)[0].clusters)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        """If the spot is past a barrier as the watch starts, the option is knocked in at once.

        That comes before any event of the option's own on the same date, so the holder gets it.
        """
        corridor, lines = self.corridor, jnp.moveaxis(u, 0, 1)

        def waiting(z: Array, read: Callable[[Array], Array]) -> Array:
            is_in = is_touched(date.frame.spots(z, date.time), corridor.lower, corridor.upper)
            return jnp.where(is_in[:, None], read(lines[:, 1]), read(lines[:, 0]))

        levels = date.z(jnp.stack(corridor.levels))
        opening = projected(waiting, date.axis, levels, date.points)
        return u.at[0].set(jnp.where(index == 0, opening, u[0]))

    def today(self, values: Array, spot: Array) -> Array:
        corridor = self.corridor
        is_in = (corridor.watched.start == 0) & is_touched(spot, corridor.lower, corridor.upper)
        return values.at[0].set(jnp.where(is_in, values[1], values[0]))


class KnockInDividends(ProjectedDividends):
    """Cash dividends for a knock-in. One that takes the spot past a watched barrier triggers it."""

    corridor: Corridor

    def _levels(self) -> list[Number]:
        return self.corridor.levels

    def _before(self, held: Array, z: Array, date: Date, index: Array) -> Array:
        corridor, after = self.corridor, self._spots_after(z, date, index)
        is_in = corridor.watched.includes(date.time)
        is_in &= is_touched(after, corridor.lower, corridor.upper)
        return held.at[:, 0].set(jnp.where(is_in[:, None], held[:, 1], held[:, 0]))
