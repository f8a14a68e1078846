"""Touching a barrier: whether the spot has, when that counts, and what a knock-out then pays."""

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.pytree import Record, Shared
from .._time.same import is_between
from .exercise import Right


def is_touched(spot: Number, lower: Number | None, upper: Number | None) -> Array:
    """A spot on a barrier has touched it. One of the barriers may be None."""
    below = False if lower is None else spot <= lower
    return jnp.logical_or(below, False if upper is None else spot >= upper)


class Interval(Record):
    """A barrier is watched at all times from `start` to `end`."""

    start: Number
    end: Number

    def includes(self, time: Array) -> Array:
        return is_between(time, self.start, self.end)


class Instants(Record):
    """A barrier is watched on these dates only."""

    dates: Shared

    def includes(self, time: Array) -> Array:
        return jnp.any(is_between(time, self.dates.value, self.dates.value))


class Settlement(Record):
    """What the holder of a knock-out is left with: the rebate, which is paid at once."""

    rebate: Number

    def if_foreseen(self, spot: Number) -> Number:
        """The amount if the spot moves continuously, so that the holder sees the knock-out coming.

        After a jump or a dividend across the barrier, it is always the rebate.
        """
        return self.rebate


class AmericanSettlement(Settlement):
    """The holder of an American may exercise at the last moment, and give up the rebate."""

    right: Right

    def if_foreseen(self, spot: Number) -> Number:
        exercise = self.right.at(jnp.asarray(spot))
        return jnp.where(exercise > self.rebate, exercise, self.rebate)
