"""Early exercise of an option that can be knocked out.

The holder can exercise ahead of a knock-out that can be foreseen: as the spot diffuses toward a
barrier, or just before a monitoring date. A jump or a dividend across a barrier gives no such
chance.

The value is discontinuous at a knock-out. Smoothing overshoots there, so taking the maximum with
the exercise value afterwards would be wrong by a large share of the discontinuity. Each event of
such a claim therefore takes that maximum itself, spot by spot, and smooths only the result.
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Step
from .._pde.linear.implicit import System
from .._pde.march.stepping import State
from .barriers import Barriers
from .dividends import ProjectedDividends
from .exercise import ExerciseAnyTime, Right
from .touch import Instants, Interval


class ExerciseUntilKnockedOut(ExerciseAnyTime):
    def _cost_of_waiting(self, system: System, where: Step, time: Array) -> Array:
        """With jumps, waiting also risks a knock-out, so exercise can pay even at a rate of zero.

        The result only scales the multiplier, so its order of magnitude is enough. The risk is put
        at the spot plus the strike per year, which is ample.
        """
        cost = super()._cost_of_waiting(system, where, time)
        if system.jumps is None:
            return cost
        at_risk = where.frame.spots(where.z, time) + self.right.strike
        return jnp.maximum(cost, 0) + at_risk[:, None] / where.frame.discount(time)

    def after_event(self, state: State, date: Date) -> State:
        """Only reset the multiplier, since the event has already allowed for exercise."""
        return state._replace(memory=self.start(state.u))


class KnockOutDividends(ProjectedDividends):
    """Cash dividends for an American knock-out.

    A dividend that takes the spot across a watched barrier knocks the option out. The holder may
    exercise just before it.
    """

    is_linear: ClassVar[bool] = False

    right: Right
    barriers: Barriers
    watched: Interval | Instants

    def _levels(self) -> list[Number]:
        return [each for each in (self.barriers.lower, self.barriers.upper) if each is not None]

    def _before(self, held: Array, z: Array, date: Date, index: Array) -> Array:
        after, discount = self._spots_after(z, date, index), date.frame.discount(date.time)
        is_out = self.watched.includes(date.time) & self.barriers.is_touched(after)
        held = jnp.where(is_out[:, None, None], self.barriers.settlement.rebate / discount, held)
        return jnp.maximum(held, self.right.on_nodes(date.frame, z, date.time)[..., None])

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        before = self._projected(u, date, index)
        return self.barriers.imposed(before, date.axis, date.frame.discount(date.time))
