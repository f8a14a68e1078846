"""Kreiss's smoothing of kinks and jumps in the initial values, which fourth order requires.

The kernel Φ₄ has the Fourier transform (sin(ω/2) / (ω/2))⁴ (1 + ⅔ sin²(ω/2)), and is a sum of cubic
B-splines on [−3, 3]. It leaves cubics unchanged, so only the nodes within three cells of a kink
change, and the change has a closed form.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._noun import Number
from .axis import Axis

# Φ₄(t) = Σ w_j (j − |t|)₊³ / 3! over j = 1, 2, 3.
_WEIGHTS = np.convolve([1, -4, 6, -4, 1], [-1 / 6, 4 / 3, -1 / 6])[4:]


def kink_correction(distance: Array, jumps: Sequence[Number]) -> Array:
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


def kink_on(axis: Axis, z: Array, jumps: Sequence[Number]) -> Array:
    """What smoothing adds at every node for a kink at z, if that lies within the mesh."""
    assert axis.barred is not None
    distance = axis.distances(z)
    # By the method of images, a kink near a barrier has a reflection of opposite sign behind it.
    images = jnp.stack([distance, 2 * distance[0] - distance, 2 * distance[-1] - distance])
    own, *mirrored = kink_correction(images, jumps)
    for barred, image in zip(axis.barred, mirrored, strict=True):
        own -= jnp.where(barred, image, 0)
    return jnp.where((distance[0] <= 0) & (distance[-1] > 0), own, 0)


def with_barriers(u: Array, axis: Axis, values: Sequence[Number]) -> Array:
    """Set Dirichlet values at the ends that are barriers, and smooth the jumps that result.

    The spots are the second axis of u. The weights are end corrections, as in Gregory's quadrature
    rule. They make sums over the nodes match integrals against any smooth function that vanishes on
    the barrier.
    """
    assert axis.barred is not None
    for barred, value, edge, inward in zip(axis.barred, values, (0, -1), (1, -1), strict=True):
        weights = np.zeros(u.shape[1], u.dtype)
        weights[[edge, edge + inward, edge + 2 * inward]] = -1, 1 / 6, -1 / 24
        jump = jnp.where(barred, u[:, edge] - value, 0)
        u = u + weights.reshape(1, -1, *(1,) * (u.ndim - 2)) * jump[:, None]
    return u


def smooth_maximum(u: Array, floor: Array) -> Array:
    """max(u, floor) on the mesh, smoothed along x wherever the two cross."""
    gap = floor - u
    above = gap > 0
    crosses = above[1:] != above[:-1]
    # Where u equals the floor to within rounding, XLA may recompute `crosses` and get a different
    # answer in each use. So the size of a correction must come from the true slope alone, which is
    # tiny there.
    slope = gap[1:] - gap[:-1]
    is_steep = jnp.abs(slope) > jnp.finfo(u.dtype).eps * jnp.abs(floor[1:])
    fraction = -gap[:-1] / jnp.where(crosses & is_steep, slope, 1)
    offsets = np.arange(-2, 4, dtype=u.dtype)[:, None, None]
    each = kink_correction(offsets - fraction[None], [0.0, jnp.abs(slope)[None]])
    each = jnp.where(crosses[None], each, 0)
    spread = jnp.asarray(sum(jnp.pad(each[k], ((k, 6 - k), (0, 0))) for k in range(6)))
    return jnp.where(above, floor, u) + spread[2:-3]
