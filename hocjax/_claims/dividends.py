"""Cash dividends: on each date the spot drops by an amount."""

from typing import ClassVar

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
from .._time.same import is_by

_NEARLY_EMPTY = 1e-4  # the mesh need not reach below this share of today's spot for dividends' sake


class CashDividends(Event):
    """The jump condition for a dividend D: the value before it at S is that after it at S − D."""

    is_linear: ClassVar[bool] = True

    dividends: Shared  # the market's, in money

    @property
    def times(self) -> Array:
        return self.dividends.value.times

    def refine(self, sketch: Sketch) -> Sketch:
        """Add two clusters of nodes for the dividends.

        One lies the sum of the dividends away from the mesh's centre: above the strike, or below
        today's spot. The other is near S = D, where a dividend D takes the spot to zero and so
        leaves a kink in the value.
        """
        frame, width = sketch.frame, sketch.width
        amounts = self.dividends.value.amounts * jnp.exp(jax.vmap(frame.shift)(self.times))
        amounts = jnp.where(is_by(self.times, frame.maturity), amounts / frame.unit, 0)
        total = jnp.sum(amounts)
        typical = lax.stop_gradient(jnp.sqrt(total * jnp.max(amounts)))
        emptied = jnp.where(typical > 0, jnp.log(jnp.maximum(typical, 1e-6)), 0)
        weight = 0.05 + total / (0.5 + total)
        if not sketch.at_spot:
            shifted = jnp.log1p(total)
            sketch = sketch.adding(
                Cluster(shifted, width, 1.0), Cluster(emptied, 2 * width, weight)
            )
            # Dividends that are large against the strike may well leave next to nothing. Each later
            # one then has its kink, down to the smallest.
            smallest = jnp.log(jnp.min(jnp.where(amounts > 1e-4, amounts, 1)))
            reach = jnp.minimum(smallest - emptied, 0) * total**4 / (0.3**4 + total**4)
            return sketch.covering(shifted).covering(emptied + lax.stop_gradient(reach))

        left = jnp.maximum(1 - total, jnp.minimum(sketch.deviation, 1) / 3)
        sketch = sketch.adding(
            Cluster(jnp.log(left), width / left, 1.0),
            Cluster(emptied, 2 * width, weight * sketch.nearness(emptied)),
        )
        least = jnp.exp(-sketch.down)
        least = jnp.maximum(least - total, jnp.minimum(least, _NEARLY_EMPTY))
        return sketch.covering(lax.stop_gradient(jnp.log(least) + sketch.down))

    def _drop(self, date: Date, index: Array) -> tuple[Array, Array]:
        """The dividend, and the lowest spot that it can leave, both in the units of e^z."""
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
    """Cash dividends for a claim whose observations leave discontinuities in the value.

    A dividend on such a date, or shortly before it, moves the discontinuity to cells of another
    width. Interpolating at the nodes alone would misplace it by part of a cell, so the shifted
    value is integrated over each cell.
    """

    def _before(self, held: Array, z: Array, date: Date, index: Array) -> Array:
        """The values at log-spots z just before the dividend, from the continuation values."""
        return held

    def _spots_after(self, z: Array, date: Date, index: Array) -> Array:
        amount = self.dividends.value.amounts[index] / date.frame.unit
        return date.frame.spots(z, date.time) - amount

    def _levels(self) -> list[Number]:
        """The ex-dividend spots at which `_before` makes the value discontinuous."""
        return []

    def _projected(self, u: Array, date: Date, index: Array) -> Array:
        (amount, floor), lines = self._drop(date, index), jnp.moveaxis(u, 0, 1)

        def function(z: Array, _: object) -> Array:
            after = jnp.log(jnp.maximum(jnp.exp(z) - amount, floor))
            return self._before(reading(date.axis, after).of(lines), z, date, index)

        levels = jnp.stack([floor, *(jnp.exp(date.z(level)) for level in self._levels())])
        before = projected(function, date.axis, jnp.log(levels + amount), date.points)
        return jnp.moveaxis(before, 1, 0)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return with_barriers(self._projected(u, date, index), date.axis, (u[:, 0], u[:, -1]))


def with_dividends(claim: Claim, dividends: Dividends) -> Claim:
    """Add cash dividends as the claim's first event, unless it already has its own kind.

    Being first, a dividend is paid before anything else that happens on its date.
    """
    if any(isinstance(event, CashDividends) for event in claim.events):
        return claim
    has_levels = any(event.pins_mesh for event in claim.events)
    event = (ProjectedDividends if has_levels else CashDividends)(Shared(dividends))
    return claim.replace(events=(event, *claim.events))
