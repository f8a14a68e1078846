"""How far a simulated price may be from the true one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import Number, is_traced, numpy_for
from .._stage import stage
from .chunks import Job, Sums, for_each_deal, scene_of
from .noise import LANES
from .paths import Paths
from .payments import payments

DEVIATIONS = 3.0  # the standard errors that `error` allows for
# With steps half as long, a bias of first order falls by just what is left of it. This allows for
# steps that are still too long for that order to hold.
_MARGIN = 1.5
# A continuous barrier on several assets leaves a bias that falls only as the root of the step.
_MARGIN_FOR_ROOTS = _MARGIN / (2**0.5 - 1)
_FAR = 32.0  # a spot this many times its forward is in the tail, if the variance is small


class Errors(NamedTuple):
    standard_error: Any
    noise: Any  # what more paths would remove
    bias: Any  # what shorter steps would remove
    doubt: Any  # the standard error of `bias`

    @property
    def total(self) -> Any:
        return self.noise + self.bias


def _standard_error(by_lane: Any) -> Any:
    return by_lane.std(-1, ddof=1) / LANES**0.5


def _for_skew(by_lane: Any) -> Any:
    """A factor of 1 or more. If a few paths carry the price, their spread understates its noise."""
    xp, centred = numpy_for(by_lane), by_lane - by_lane.mean(-1, keepdims=True)
    scaled = centred / xp.maximum(by_lane.std(-1, keepdims=True), 1e-30)
    return xp.maximum(abs((scaled**3).mean(-1)), 1)


def errors_of(job: Job, means: Sums, points: int, scale: Number) -> Errors:
    """`scale` is the magnitude of the contract's discounted payments."""
    xp, gaps = numpy_for(means), means.fine - means.coarse
    standard_error, of_gap = _standard_error(means.fine), _standard_error(gaps)
    # An outcome that no path has met may still have a chance of a few in their number.
    unseen = DEVIATIONS * scale / (points * LANES)
    noise = DEVIATIONS * xp.hypot(standard_error * _for_skew(means.fine), of_gap)
    noise += unseen + _tail(job, means)
    watch, is_basket = job.deal.watch, len(job.world.assets) > 1
    margin = _MARGIN_FOR_ROOTS if is_basket and watch and watch.is_continuous else _MARGIN
    return Errors(standard_error, noise, margin * abs(gaps.mean(-1)), margin * of_gap)


def _tail(job: Job, means: Sums) -> Any:
    """The value in spots that are too high for the paths to reach, which no standard error shows.

    It is seen in the forwards, whose true values are known.
    """
    xp, martingales = numpy_for(means), means.martingales
    missing = abs(martingales.mean(-1) - 1) - 2 * _standard_error(martingales)
    missing = xp.maximum(missing, 0).max(-1)
    if not (is_traced(missing) or missing.any()):
        return missing
    return 2 * missing * xp.asarray(_growth(job))


@stage(work="light")
def _growth(job: Job) -> Array:
    """The value's steepest slope by a factor on spots that are far above their forwards.

    The factor is on all the assets or on one, and applies at once or builds up over time.
    """
    world, count = job.world, len(job.world.assets)
    ends = world.ends
    forwards = jnp.stack([x.carry for x in world.assets])
    timings = jnp.stack([jnp.sign(ends), ends / jnp.maximum(ends[-1], 1e-18)], 1)
    chosen = np.hstack([np.eye(count), np.ones((count, 1))])[:, None, :, None]
    variance = jnp.stack([x.v0 for x in world.assets]).max() * ends[-1]
    far = _FAR * jnp.exp(jnp.minimum(variance, 30))
    logs = chosen.astype(ends.dtype) * jnp.log(jnp.stack([far, 2 * far])).reshape(1, 1, 1, 2)
    moves = (logs[:, :, None] * timings[None, :, :, None, None]).reshape(count, len(ends), -1)
    x = forwards[:, :, None] + moves
    paths = Paths(x, x[:, 1:], 0 * x[:, 1:], 0 * x, 0 * x[:, 0])

    def steepest(own: Job) -> Array:
        values = payments(own.deal, scene_of(own, paths)).value
        return jnp.nan_to_num(abs(values[1::2] - values[::2])).max() / far

    return for_each_deal(steepest, job)
