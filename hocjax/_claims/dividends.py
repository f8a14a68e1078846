"""Cash dividends: on each date the spot drops by an amount."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._market import Dividends
from .._noun import Number
from .._pde.claim import Claim, Date, Event
from .._pde.mesh.interpolation import reading
from .._pde.mesh.projection import projected
from .._pde.mesh.sketch import Cluster, Sketch
from .._pde.mesh.smoothing import kink_on, with_barriers
from .._pde.pytree import Shared

_NEARLY_EMPTY = 1e-4  # of today's spot


class CashDividends(Event):
    """Just before a dividend, the value at a spot is the value after it at that spot less it."""

    is_linear: ClassVar[bool] = True

    dividends: Shared  # the market's, in money

    @property
    def times(self) -> Array:
        return self.dividends.value.times

    def refine(self, sketch: Sketch) -> Sketch:
        """They shift the value along the spot by their sum, and add a kink where they empty it."""
        frame, width = sketch.frame, sketch.width
        amounts = self.dividends.value.amounts * jnp.exp(jax.vmap(frame.shift)(self.times))
        amounts = jnp.where(self.times <= frame.maturity, amounts / frame.unit, 0)
        total = jnp.sum(amounts)
        typical = lax.stop_gradient(jnp.sqrt(total * jnp.max(amounts)))
        emptied = jnp.where(typical > 0, jnp.log(jnp.maximum(typical, 1e-6)), 0)
        weight = 0.05 + total / (0.5 + total)
        if not sketch.at_spot:
            shifted = jnp.log1p(total)
            sketch = sketch.adding(
                Cluster(shifted, width, 1.0), Cluster(emptied, 2 * width, weight)
            )
            return sketch.covering(shifted).covering(emptied)

        left = jnp.maximum(1 - total, jnp.minimum(sketch.deviation, 1) / 3)
        sketch = sketch.adding(
            Cluster(jnp.log(left), width / left, 1.0),
            Cluster(emptied, 2 * width, weight * sketch.nearness(emptied)),
        )
        least = jnp.exp(-sketch.down)
        least = jnp.maximum(least - total, jnp.minimum(least, _NEARLY_EMPTY))
        return sketch.covering(lax.stop_gradient(jnp.log(least) + sketch.down))

    def _drop(self, date: Date, index: Array) -> tuple[Array, Array]:
        """The dividend, and the least that it leaves of the spot. Both are on the scale of e^z."""
        assert date.axis.barred is not None
        amount = self.dividends.value.amounts[index] / date.frame.unit
        # The spot stops at zero, or is knocked out at a lower barrier.
        floor = jnp.where(date.axis.barred[0], 1, 1e-6) * jnp.exp(date.axis.nodes[0])
        return amount * jnp.exp(date.frame.shift(date.time)), floor

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        axis, levels = date.axis, jnp.exp(date.axis.nodes)
        amount, floor = self._drop(date, index)
        z = jnp.log(jnp.maximum(levels - amount, floor))
        moved = jnp.moveaxis(reading(axis, z).of(jnp.moveaxis(u, 0, 1)), 1, 0)

        kink = jnp.log(floor + amount)
        slope = (u[:, 1] - u[:, 0]) / (levels[1] - levels[0]) * (floor + amount)
        shape = kink_on(axis, kink, [0.0, 1 / axis.metric(kink)[0]])
        moved += shape[None, :, None] * slope[:, None]
        return with_barriers(moved, axis, (u[:, 0], u[:, -1]))


class ProjectedDividends(CashDividends):
    """For values that an observation on the same date, or soon after it, has left with a jump.

    The dividend moves that jump to where the cells have another width. Reading it there at the
    nodes alone would misplace it by part of a cell, so it is integrated over each cell.
    """

    def _before(self, held: Array, z: Array, date: Date, index: Array) -> Array:
        """The values at log-spots z just before the dividend, given those of holding through it."""
        return held

    def _spots_after(self, z: Array, date: Date, index: Array) -> Array:
        amount = self.dividends.value.amounts[index] / date.frame.unit
        return date.frame.spots(z, date.time) - amount

    def _levels(self) -> list[Number]:
        """The spots after the dividend at which `_before` makes the value jump."""
        return []

    def _projected(self, u: Array, date: Date, index: Array) -> Array:
        (amount, floor), lines = self._drop(date, index), jnp.moveaxis(u, 0, 1)

        def function(z: Array, _: Any) -> Array:
            after = jnp.log(jnp.maximum(jnp.exp(z) - amount, floor))
            return self._before(reading(date.axis, after).of(lines), z, date, index)

        levels = jnp.stack([floor, *(jnp.exp(date.z(level)) for level in self._levels())])
        before = projected(function, date.axis, jnp.log(levels + amount), date.points)
        return jnp.moveaxis(before, 1, 0)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return with_barriers(self._projected(u, date, index), date.axis, (u[:, 0], u[:, -1]))


def with_dividends(claim: Claim, dividends: Dividends) -> Claim:
    """A dividend comes before anything else on its date. Some claims bring their own event."""
    if any(isinstance(event, CashDividends) for event in claim.events):
        return claim
    has_levels = any(event.pins_mesh for event in claim.events)
    event = (ProjectedDividends if has_levels else CashDividends)(Shared(dividends))
    return claim.replace(events=(event, *claim.events))
