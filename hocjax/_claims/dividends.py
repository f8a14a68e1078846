"""Cash dividends: on each date the spot drops by an amount."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._pde.claim import Date, Event
from .._pde.mesh.interpolation import reading
from .._pde.mesh.sketch import Cluster, Sketch
from .._pde.mesh.smoothing import kink_on, with_barriers
from .._pde.pytree import Shared

_NEARLY_EMPTY = 1e-4  # of today's spot


class CashDividends(Event):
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

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        axis, levels = date.axis, jnp.exp(date.axis.nodes)
        assert axis.barred is not None
        amount = self.dividends.value.amounts[index] / date.frame.unit
        amount *= jnp.exp(date.frame.shift(date.time))
        # The spot stops at zero, or is knocked out at a lower barrier.
        floor = jnp.where(axis.barred[0], 1, 1e-6) * levels[0]
        z = jnp.log(jnp.maximum(levels - amount, floor))
        moved = jnp.moveaxis(reading(axis, z).of(jnp.moveaxis(u, 0, 1)), 1, 0)

        kink = jnp.log(floor + amount)
        slope = (u[:, 1] - u[:, 0]) / (levels[1] - levels[0]) * (floor + amount)
        shape = kink_on(axis, kink, [0.0, 1 / axis.metric(kink)[0]])
        moved += shape[None, :, None] * slope[:, None]
        return with_barriers(moved, axis, (u[:, 0], u[:, -1]))
