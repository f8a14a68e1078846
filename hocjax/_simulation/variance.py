"""One step of any variance process, which stays positive and is smooth in every parameter.

The new variance is a multiple of max(b + Z, 0)², with the mean and variance of the process once its
drift is made linear. For a small noise that is Andersen's quadratic step (2008). For a large one it
puts mass at zero as his exponential step does, but there is no switch between the two, which a
pathwise derivative would miss.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from .._models import VarianceProcess

_LEAST = 1e-12  # of a mean variance
_WILDEST = 100.0  # the largest ratio of a step's standard deviation to its mean
_ROWS = 1024


class Stepped(NamedTuple):
    variance: Array  # at the end of the step
    area: Array  # ∫ v dt
    shock: Array  # the part of ∫ √v dW that the new variance shows, where W drives the variance
    share: Array  # of that integral's variance, the share that `shock` has


@functools.cache
def _table() -> np.ndarray:
    """p and q, for which max(1 + s (q Z − p), 0)² has a mean of 1 and a standard deviation of s.

    Its rows are evenly spaced in s / (1 + s). Each has p, q, and their changes up to the next row.
    """
    b = np.concatenate(
        [1 / np.linspace(1e-4, 1 / 8, 5000, endpoint=False), np.linspace(8, -5, 50000)]
    )
    above, density = ndtr(b), np.exp(-(b**2) / 2) / np.sqrt(2 * np.pi)
    second = (b**2 + 1) * above + b * density
    fourth = (b**4 + 6 * b**2 + 3) * above + (b**3 + 5 * b) * density
    ratio, scale = np.sqrt(fourth / second**2 - 1), second**-0.5
    places, knots = np.append(0, ratio / (1 + ratio)), np.linspace(0, 1, _ROWS + 1)
    p = np.interp(knots, places, np.append(0, (1 - b * scale) / ratio))
    q = np.interp(knots, places, np.append(0.5, scale / ratio))
    return np.stack([p[:-1], q[:-1], np.diff(p), np.diff(q)], axis=1)


def standardised(normal: Array, ratio: Array) -> Array:
    """A shock with mean 0 and variance 1, for which 1 + ratio × shock is never negative."""
    place = ratio * _ROWS / (1 + ratio)
    row = jnp.clip(place.astype(np.int32), 0, _ROWS - 1)
    table, along = jnp.asarray(_table().ravel(), place.dtype), place - row.astype(place.dtype)
    p, q, more_p, more_q = (table.at[4 * row + k].get(mode="promise_in_bounds") for k in range(4))
    root = (q + along * more_q) * normal - (p + along * more_p)
    is_above = ratio * root > -1
    # Ending on a division keeps XLA from repeating all this for each use of the result.
    return jnp.where(is_above, root * (2 + ratio * root), -1) / jnp.where(is_above, 1, ratio)


def _decay(x: Array) -> tuple[Array, Array]:
    """exp(−x) and (1 − exp(−x)) / x, by a rational function that is stable for any large x."""
    series = 1 + x * (1 / 2 + x * (1 / 6 + x / 24))
    decay = 1 / (1 + x * series)
    return decay, series * decay


def stepped(process: VarianceProcess, v: Array, normal: Array, dt: Array) -> Stepped:
    drift, nudge = process.drift(v), v / 16 + 1e-4
    # The speed of mean reversion times half the step. The secant is exact for a linear drift.
    half = jnp.maximum((drift - process.drift(v + nudge)) / nudge * (dt / 2), -1)
    decay, mean_decay = _decay(half)
    over_step = mean_decay * (1 + decay) / 2  # the mean of the decay, and then of its square
    squared = over_step * (1 + decay**2) / 2
    middle = jnp.maximum(v + drift * mean_decay * (dt / 2), _LEAST)
    mean = jnp.maximum(v + drift * over_step * dt, _LEAST)

    noise = process.volatility(middle) * jnp.sqrt(squared * dt) / mean
    sign = jnp.where(noise < 0, -1, 1).astype(v.dtype)
    ratio = jnp.minimum(sign * noise, _WILDEST)
    shock = standardised(sign * normal, ratio)
    change = mean * ratio * shock

    expected = (v + 4 * middle + mean) * (dt / 6)
    share = over_step**2 / squared
    area = jnp.maximum(expected + change * share * (dt / 2), expected / 64)
    return Stepped(
        jnp.maximum(mean + change, 0), area, sign * shock * jnp.sqrt(share * expected), share
    )
