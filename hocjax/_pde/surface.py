"""Today's values on the mesh, and the price at any spot and variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._claim import Claim
from .axis import Axis
from .domain import FARTHEST
from .readout import at_spots, at_variance, between_spots


class Lapse(NamedTuple):
    """The time to maturity, for an option that is worth its payoff at the forward."""

    expired: Array
    growth: Array
    discount: Array


class Surface(NamedTuple):
    u: Array
    x: Axis
    y: Axis
    shift: Array  # the mesh's coordinate is ln(spot) + shift
    claim: Claim
    lapse: Lapse
    sound_model: Array  # whether the model's functions gave usable values
    residual: Array  # the largest of any implicit solve
    solves: Array

    def value(self, spot: Array, variance: Array) -> Array:
        """The claim's value at an array of spots and one variance."""
        claim, z = self.claim, jnp.log(spot) + self.shift
        if claim.american:
            value = self._american(spot, variance)
        else:
            value = at_spots(at_variance(self.u, self.y, variance), self.x, z, self._grows)
        settled, growth, discount = self.lapse
        if claim.is_plain:  # the mesh's ends hold the payoff, and beyond them its slope is exact
            settled |= ((z < self.x.nodes[0]) | (z > self.x.nodes[-1])) & jnp.isfinite(value)
        value = jnp.where(settled, discount * claim.payoff(spot * growth), value)
        if claim.exercise_times is not None:
            paid = claim.exercise.at(spot)
            value = jnp.where(jnp.any(claim.exercise_times == 0) & (paid > value), paid, value)
        for level in claim.barriers:  # one beyond the mesh's reach matters only to a spot near it
            beyond = jnp.minimum(jnp.abs(jnp.log(level)), jnp.abs(z) + 5) > FARTHEST
            value = jnp.where(beyond & ((level > 1) == (z > 0)), jnp.nan, value)
        if claim.lower is not None:
            value = jnp.where(spot <= claim.lower, claim.rebate, value)
        if claim.upper is not None:
            value = jnp.where(spot >= claim.upper, claim.rebate, value)
        return value

    @property
    def _grows(self) -> Array:
        return self.claim.above.shares != 0

    def _american(self, spot: Array, variance: Array) -> Array:
        """Gamma jumps at the exercise boundary, and a polynomial through that jump would ring.

        So the value is exactly the payoff wherever the nodes around it are exercised, and its
        second derivative in the spot is interpolated linearly from the nodes' own.
        """
        levels = jnp.exp(self.x.nodes - self.shift)[:, None]
        exercise = self.claim.exercise
        paid = exercise.at(levels)
        rounding = 16 * jnp.finfo(levels.dtype).eps * (1 + levels)
        held = ((self.u - paid > rounding) | (paid <= 0)).astype(levels.dtype)
        held = at_variance(held, self.y, variance, points=2)
        line = jnp.maximum(at_variance(self.u, self.y, variance), paid[:, 0])
        line = jnp.where(held > 0, line, paid[:, 0])
        slopes = jnp.diff(self.u, axis=0) / jnp.diff(levels, axis=0)
        gammas = 2 * jnp.diff(slopes, axis=0) / (levels[2:] - levels[:-2])
        gammas = jnp.pad(at_variance(gammas, self.y, variance, points=2), 1)

        def interpolated(spot: Array) -> Array:
            z = jnp.log(spot) + self.shift
            value, paid = at_spots(line, self.x, z, self._grows), exercise.at(spot)
            return jnp.where((between_spots(held, self.x, z) > 0) & (value > paid), value, paid)

        here = lax.stop_gradient(spot)
        value, delta = jax.jvp(interpolated, (here,), (jnp.ones_like(here),))
        gamma = between_spots(gammas, self.x, jnp.log((spot + 2 * here) / 3) + self.shift)
        return value + (spot - here) * (delta + (spot - here) * gamma / 2)
