"""The time steps. Every date of the contract, every dividend and every break ends one."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import AnyArray, Number, as_arrays, float_dtype, numpy_for
from .._stage import on_host
from .._time.same import ROUNDING, is_by


def timeline(steps: int, maturity: Number, dates: Sequence[Number], now: Number = 0.0) -> AnyArray:
    """The ends of the fine steps, from 0 to the maturity. Each pair of them is one coarse step.

    There are at least `steps`, and two more for each entry of `dates`. So their number depends only
    on shapes, and the times may be traced. The extra steps are spread evenly with the others.

    `now` is zero. A derivative by it shortens the steps up to the first date.
    """
    xp = numpy_for(maturity, dates)
    knots = xp.concatenate([xp.ravel(x).astype(float_dtype()) for x in (maturity, *dates)])
    coarse = -(-steps // 2) + len(knots) - 1
    return _filled(knots, np.arange(2 * coarse + 1, dtype=np.int32), as_arrays(now))


@on_host
def _filled(knots: AnyArray, places: AnyArray, now: AnyArray) -> AnyArray:
    """Of several equal knots the first is used, so the maturity keeps its derivative."""
    xp, dtype, maturity = numpy_for(knots, now), knots.dtype, knots[0]
    knots = xp.where(is_by(maturity, knots), maturity, knots)
    knots = xp.sort(xp.concatenate([xp.zeros(1, dtype), knots]), stable=True)
    is_new = ~is_by(knots[1:], knots[:-1])
    # Each new knot gets one coarse step, and the spare steps are shared in proportion to time.
    own = xp.cumsum(xp.concatenate([xp.zeros(1, bool), is_new]), dtype=np.int32)
    spare = (len(places) // 2 - own[-1]).astype(dtype)
    shares = xp.where(maturity > 0, knots / xp.where(maturity > 0, maturity, 1), 0)
    ends = 2 * (own + xp.floor(spare * shares + 0.382).astype(np.int32))
    knots += xp.where(own == 0, now, 0)
    after = xp.minimum(xp.searchsorted(ends, places), len(knots) - 1)
    before = xp.searchsorted(ends, ends[xp.maximum(after - 1, 0)])
    left = (ends[after] - places).astype(dtype)
    length = xp.maximum(ends[after] - ends[before], 1).astype(dtype)
    return knots[after] - left / length * (knots[after] - knots[before])


def place_of(times: Number, ends: AnyArray) -> Array:
    """The index of each time among the ends of the steps. A later time gets their number."""
    xp = numpy_for(times, ends)
    earliest = times - xp.abs(times) * 8 * float(jnp.finfo(ends.dtype).eps) - 2 * ROUNDING
    return xp.searchsorted(ends, earliest).astype(np.int32)
