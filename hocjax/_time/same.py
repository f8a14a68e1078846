"""Comparing times. Two that differ only by rounding, as 0.3 and 0.1 + 0.2 do, are the same time."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray, Number, elementwise, float_dtype, numpy_for

ROUNDING = 1e-12  # years


def is_by(time: Number, deadline: Number) -> AnyArray:
    """Whether `time` is before the deadline or on it. Concrete times give a concrete answer."""
    # The relative term matters only in float32, whose rounding is far more than `ROUNDING`.
    latest = (
        deadline
        + numpy_for(deadline).abs(deadline) * 4 * float(np.finfo(float_dtype()).eps)
        + ROUNDING
    )
    return elementwise("less_equal", time, latest)


def is_between(time: Number, start: Number, end: Number) -> Array:
    """Whether `time` lies from `start` to `end`, both included."""
    return jnp.logical_and(is_by(start, time), is_by(time, end))


def moved_to(times: Array, targets: Number) -> Array:
    """The targets, which are the same times but for rounding, with the derivatives of `times`."""
    moved = lax.stop_gradient(targets) + (times - lax.stop_gradient(times))
    return jnp.where(times == targets, times, moved)


def today_exactly(time: Number) -> AnyArray:
    """The time, but exactly 0 if it is today. A concrete time stays concrete."""
    xp = numpy_for(time)
    return time - xp.where(is_by(time, 0.0), time if xp is np else lax.stop_gradient(time), 0)
