"""The start of a forward-start option, when its strike is set."""

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Event
from .._pde.mesh.interpolation import reading
from .._pde.mesh.sketch import Cluster, Sketch

_SOONEST = 1e-13  # years, added to the start so that a start today is still an event


class StrikeReset(Event):
    """The date on which the strike is set to moneyness × spot.

    After it, the claim is an option struck at 1. Prices are homogeneous in spot and strike, so just
    before it the claim is worth moneyness × spot times that option's value at a spot of 1 /
    moneyness.
    """

    start: Array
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
