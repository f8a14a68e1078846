"""The start of a forward-start option, when its strike is set."""

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Event
from .._pde.mesh.interpolation import reading
from .._pde.mesh.sketch import Cluster, Sketch

_SOONEST = 1e-13  # years. A start today is solved as this


class StrikeReset(Event):
    """After it the claim is an option struck at 1, whose price scales with spot and strike.

    So before it, the claim is worth moneyness × spot of that option at a spot of 1 / moneyness.
    """

    start: Number
    moneyness: Number

    @property
    def times(self) -> Array:
        return (self.start + _SOONEST)[None]

    @property
    def count(self) -> int:
        return 1

    def refine(self, sketch: Sketch) -> Sketch:
        share = jnp.clip(1 - self.start / sketch.frame.maturity, 1e-4, 1)
        sketch = sketch.adding(Cluster(0 * share, sketch.width * jnp.sqrt(share), 1.5))
        return sketch.covering(sketch.frame.shift(sketch.now))

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        option = reading(date.axis, date.z(1 / self.moneyness)).of(jnp.moveaxis(u, 0, 1))
        return self.moneyness * date.spots[None, :, None] * option[:, None]
