"""The payoff at maturity, and the step conditions: exercise and dividends."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claim import Claim
from .._market import Market, instantaneous, integral
from .axis import Axis
from .readout import at_spots
from .smoothing import kink_correction, smooth_maximum


@dataclasses.dataclass(frozen=True)
class Frame:
    """How the mesh moves: its coordinate is z = ln(spot) + shift(t).

    It follows the forward, so that rates leave the equation, unless the claim has something that
    stays with the spot. A barrier does. So does an exercise boundary, and it is followed if the
    forward drifts out of the exercise region; with curves, at their average rates.
    """

    market: Market
    claim: Claim

    def rates(self, time: Array) -> tuple[Array, Array]:
        market = self.market
        return instantaneous(market.rate, time), instantaneous(market.dividend_yield, time)

    def carry(self, time: Array) -> Array:
        """The spot's drift against the mesh."""
        claim = self.claim
        if claim.barriers:
            return jnp.subtract(*jnp.broadcast_arrays(*self.rates(time)))
        if not claim.american:
            return jnp.zeros_like(claim.maturity)
        average = self.market._carry(claim.maturity) / claim.maturity
        return jnp.where(average * claim.exercise.shares < 0, average, 0)

    def shift(self, time: Array) -> Array:
        if self.claim.barriers:
            return jnp.zeros_like(time)
        maturity, carried = self.claim.maturity, self.market._carry
        return carried(maturity) - carried(time) - self.carry(time) * (maturity - time)

    def discount(self, time: Array) -> Array:
        """From maturity back to `time`. The engine's values are in money at maturity."""
        rate = self.market.rate
        return jnp.exp(integral(rate, time) - integral(rate, self.claim.maturity))

    def spots(self, axis: Axis, time: Array) -> Array:
        return jnp.exp(axis.nodes - self.shift(time))


def _distances(axis: Axis, z: Array) -> Array:
    return np.arange(len(axis.nodes), dtype=z.dtype) - axis.position(z)


def with_barriers(u: Array, before: Array, claim: Claim) -> Array:
    """Give the barriers' nodes the values `before`, and smooth the jump that this leaves.

    The two weights make sums over the nodes match integrals against any smooth function that
    vanishes on the barrier, as in Gregory's rule.
    """
    for level, edge, inward in ((claim.lower, 0, 1), (claim.upper, -1, -1)):
        if level is not None:
            weights = np.zeros((len(u), 1), u.dtype)
            weights[[edge, edge + inward, edge + 2 * inward], 0] = -1, 1 / 6, -1 / 24
            u = u + weights * (u[edge] - before[edge])[None]
    return u


def payoff(claim: Claim, axis: Axis, variances: int) -> Array:
    """The values at maturity, smoothed."""
    strike = jnp.zeros_like(axis.step)
    distance = _distances(axis, strike)
    spots = jnp.exp(axis.nodes)
    u = jnp.where(distance > 0, claim.above.at(spots), claim.below.at(spots))
    first, second = axis.metric(strike)
    shares = claim.above.shares - claim.below.shares
    jumps = [
        claim.above.at(1) - claim.below.at(1),
        shares / first,
        shares * (1 - second / first) / first**2,
    ]
    correction = kink_correction(distance, jumps)
    for level, edge in ((claim.lower, 0), (claim.upper, -1)):
        if level is not None:  # a kink close to a barrier has a mirror image behind it
            correction -= kink_correction(2 * distance[edge] - distance, jumps)
    u = u + jnp.where((distance[0] <= 0) & (distance[-1] > 0), correction, 0)
    u = jnp.broadcast_to(u[:, None], (len(u), variances))
    return with_barriers(u, jnp.full_like(u, claim.rebate), claim) if claim.barriers else u


def exercise_value(frame: Frame, axis: Axis, time: Array) -> Array:
    """What exercise pays at each spot, as a column. Out of the money it is negative."""
    return (frame.claim.exercise.at(frame.spots(axis, time)) / frame.discount(time))[:, None]


def waiting_costs(frame: Frame, axis: Axis, time: Array) -> Array:
    """Where putting off exercise loses interest or yield. Elsewhere it is never optimal."""
    rate, dividend_yield = frame.rates(time)
    cash, shares = frame.claim.exercise
    return (rate * cash + dividend_yield * shares * frame.spots(axis, time) > 0)[:, None]


def exercise_once(u: Array, frame: Frame, axis: Axis, time: Array) -> Array:
    return smooth_maximum(u, exercise_value(frame, axis, time))


def before_dividend(u: Array, frame: Frame, axis: Axis, time: Array, amount: Array) -> Array:
    """The values just before a dividend, from those just after."""
    claim, shift = frame.claim, frame.shift(time)
    levels, amount = jnp.exp(axis.nodes), amount * jnp.exp(shift)
    # The spot stops at zero, or is knocked out at a lower barrier.
    floor = 1e-6 * levels[0] if claim.lower is None else levels[0]
    z = jnp.log(jnp.maximum(levels - amount, floor))
    grows = claim.above.shares != 0
    moved = jax.vmap(lambda line: at_spots(line, axis, z, grows), 1, 1)(u)

    kink = jnp.log(floor + amount)
    slope = (u[1] - u[0]) / (levels[1] - levels[0]) * (floor + amount) / axis.metric(kink)[0]
    distance = _distances(axis, kink)
    correction = kink_correction(distance, [0.0, 1.0])
    if claim.lower is not None:
        correction -= kink_correction(2 * distance[0] - distance, [0.0, 1.0])
    moved += correction[:, None] * slope[None]
    return with_barriers(moved, u, claim)
