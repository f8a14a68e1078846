"""How far jumps move the spot, for laying out the mesh. Derivatives treat this as constant."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models import Jumps

# The mesh leaves room for at least this many expected jumps, so that the derivative by the
# intensity is right even at an intensity of zero.
_FEWEST = 0.02
_TILTS = np.geomspace(0.05, 5000, 48)  # the exponents over which Chernoff's bound is minimised


class JumpSpread(NamedTuple):
    """One entry for each kind of jump in each period."""

    counts: Array  # the expected number of jumps
    means: Array
    volatilities: Array

    @property
    def expected(self) -> Array:
        return jnp.sum(self.counts)

    @property
    def compensation(self) -> Array:
        """The compensator, integrated over the whole life."""
        return jnp.sum(Jumps(*self).compensator)

    @property
    def _shares(self) -> Array:
        return (self.counts + 1e-12) / jnp.sum(self.counts + 1e-12)

    @property
    def mean(self) -> Array:
        """The mean of one jump in ln S."""
        return jnp.sum(self._shares * self.means)

    @property
    def variance(self) -> Array:
        """The variance of one jump in ln S."""
        return jnp.sum(self._shares * (self.volatilities**2 + (self.means - self.mean) ** 2))

    def reach(self, side: int, rarity: Array, drift: Array) -> Array:
        """Chernoff's bound on how far the jumps and a drift move ln S, down (−1) or up (1)."""
        tilts = side * _TILTS.astype(drift.dtype)
        exponents = (
            tilts[:, None] * self.means[None] + (tilts[:, None] * self.volatilities[None]) ** 2 / 2
        )
        counts = self._shares * jnp.maximum(self.expected, _FEWEST)
        cumulants = jnp.sum(counts[None] * jnp.expm1(jnp.minimum(exponents, 60)), axis=1)
        bounds = (rarity + jnp.maximum(cumulants + tilts * drift, 0)) / np.abs(tilts)
        return jnp.min(bounds)


def jump_spread(periods: tuple[Jumps, ...], lengths: Array) -> JumpSpread:
    rows = [(each.intensity * lengths, each.mean, each.volatility) for each in periods]
    return JumpSpread(*lax.stop_gradient([*map(jnp.concatenate, zip(*rows, strict=True))]))
