"""Kreiss's smoothing of kinks and jumps, which fourth order needs of the initial values.

The kernel Φ₄ has transform (sin(ω/2) / (ω/2))⁴ (1 + ⅔ sin²(ω/2)): a sum of cubic B-splines on
[−3, 3]. It leaves cubics as they are, so only the nodes within three cells of a kink change, and
the change has a closed form.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Φ₄(t) = Σ w_j (j − |t|)₊³ / 3! over j = 1, 2, 3.
_WEIGHTS = np.convolve([1, -4, 6, -4, 1], [-1 / 6, 4 / 3, -1 / 6])[4:]


def kink_correction(distance: Array, jumps: Sequence[Array | float]) -> Array:
    """What smoothing adds at nodes `distance` cells past a kink.

    `jumps[k]` is the jump in the k-th derivative by node number. A node exactly on the kink
    counts as before it.
    """
    side = jnp.where(distance > 0, -1.0, 1.0).astype(distance.dtype)
    knots, weights = (
        lax.expand_dims(np.asarray(a, distance.dtype), range(1, 1 + distance.ndim))
        for a in ((1, 2, 3), _WEIGHTS)
    )
    reach = jnp.maximum(knots + (side * distance)[None], 0)
    correction = jnp.zeros_like(distance)
    for k, jump in enumerate(jumps):
        shape = jnp.sum(weights * reach ** (k + 4), axis=0) / math.factorial(k + 4)
        correction += jump * shape * (1 if k % 2 else side)
    return correction


def smooth_maximum(u: Array, floor: Array) -> Array:
    """max(u, floor) on the mesh, smoothed along x wherever the two cross."""
    gap = floor - u
    above = gap > 0
    crosses = above[1:] != above[:-1]
    slope = jnp.where(crosses, gap[1:] - gap[:-1], 1)
    fraction = -gap[:-1] / slope
    offsets = np.arange(-2, 4, dtype=u.dtype)[:, None, None]
    each = kink_correction(offsets - fraction[None], [0.0, jnp.abs(slope)[None]])
    each = jnp.where(crosses[None], each, 0)
    spread = jnp.asarray(sum(jnp.pad(each[k], ((k, 6 - k), (0, 0))) for k in range(6)))
    return jnp.where(above, floor, u) + spread[2:-3]
