"""The anchor: the spot on which a mesh is centred when it cannot be centred on the strike.

It is the point of a fixed lattice that is nearest to today's spot. So all strikes share a mesh, as
do nearby spots, and yet no price depends on which other options are priced with it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..._models import Dynamics
from ..._stage import stage
from .constants import Constants
from .layout import main_width
from .spread import spread


@stage(work="light")
def anchors(dynamics: Dynamics, maturity: Array, spot: Array, origin: Array) -> Array:
    """The anchor of each claim. Its lattice is evenly spaced in ln S, and contains `origin`."""
    constants = Constants(*jnp.array(Constants(), spot.dtype))

    def anchor(maturity: Array, spot: Array, origin: Array) -> Array:
        zero, life = jnp.zeros_like(spot), jnp.maximum(maturity, 1e-12)
        found = spread(dynamics, zero, life, spot, zero, zero + 1, constants)
        width = jnp.sqrt(found.variance.mean * life) * main_width(found.variance, constants)
        width = width if found.stretch is None else width * found.stretch.near
        # A power of 2, so that the lattice stays where it is when the parameters change a little.
        spacing = jnp.exp2(jnp.round(jnp.log2(jnp.minimum(width, 1))))
        return origin * jnp.exp(spacing * jnp.round(jnp.log(spot / origin) / spacing))

    return jax.vmap(anchor)(maturity, spot, origin)
