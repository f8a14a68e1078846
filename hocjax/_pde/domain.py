"""Where the nodes lie: one rule for every model, in terms of the variance's `Spread`.

The constants minimise the error over random draws: of European smiles from the parameter box, and
of American, barrier, GARCH and 3/2 prices from ordinary parameters.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from .._claim import Claim
from .axis import Axis, Clusters, Warp, stretched
from .conditions import Frame
from .spread import Spread, heaviness
from .timeline import Periods

# By Doob's bound the spot reaches e^25 times its level with a probability of at most e^−25.
FARTHEST = 25.0

Cluster = tuple[Array, Array, Array | float]  # centre, width and weight


def _clusters(clusters: list[Cluster]) -> Clusters:
    dtype = clusters[0][0].dtype
    return Clusters(*(jnp.array(each, dtype) for each in zip(*clusters, strict=True)))


def variance_axis(spread: Spread, v0: Array, claim: Claim, count: int) -> Axis:
    """Evenly spaced up to a scale near the mean variance, and logarithmic above."""
    wild, rho, heavy = spread.wildness, spread.rho, heaviness(spread.steepness)
    reached = 3.8 * (spread.from_zero + 0.1 * v0)
    scale = 1.5 / (1 / spread.mean + 1 / reached) * (1 + wild) ** 0.1
    # A variance that moves in proportion to itself needs the logarithm farther down.
    proportional = 0.5 * heavy * wild / (0.55 + wild)
    scale *= (spread.bottom / spread.mean) ** proportional
    scale = jnp.where(spread.shuns_zero, 0.2 * spread.bottom, scale)
    if claim.american:  # the exercise boundary moves fastest where the variance is low
        scale *= 0.75 * (jnp.minimum(v0 / spread.mean + 0.03, 1) / (1 + wild)) ** 0.8
    if claim.barriers:
        scale *= 0.45 * (1 + wild) ** 0.25 * (v0 / spread.mean + 0.1) ** 0.6
    clusters = _clusters([(-0.5 * scale, scale, 1.0)])
    # Such a variance has a heavy tail too, which needs reach but few nodes. One that shuns zero
    # mostly stays well below the path of its drift.
    sinks = jnp.where(spread.shuns_zero, proportional / 2, 0)
    typical = 0.7 * spread.mean * (spread.bottom / spread.mean) ** sinks
    # With a light tail, wildness and correlation put a sharp ridge at low variances. A positive
    # correlation also lifts the variance on the paths where the spot is high.
    ridge = (1 - heavy) * wild / (1.6 + wild)
    thinning = 0.1 + 0.5 * heavy + ridge * (0.16 + 0.05 * rho + 0.45 * rho**2)
    top = spread.top * jnp.exp(ridge * (0.24 + 0.64 * rho))
    # Beside a zero that the variance shuns, the price is not smooth. The mesh stays away too.
    low = jnp.where(spread.shuns_zero, jnp.minimum(spread.bottom, v0), 0)
    return stretched(low, top, count, clusters, Warp(clusters.cumulative(typical), 1 / thinning))


def _reach(spread: Spread, deviation: Array, rarity: float, side: int) -> Array:
    """How far the mesh extends past its features. More nodes reach a little farther."""
    tail = jnp.sqrt(spread.wildness) * (spread.top / spread.mean) ** (0.15 * spread.steepness)
    tail *= 0.45 * (1 - side * 0.85 * spread.rho)
    return deviation * (jnp.sqrt(2 * rarity) + rarity * tail + deviation / 2)


def _exercise_cluster(frame: Frame, width: Array) -> Cluster:
    """Near maturity an exercise boundary may start from the spot where r·K = q·S, not from K."""
    rate, dividend_yield = lax.stop_gradient(frame.rates(frame.claim.maturity))
    alike = rate * dividend_yield > 0
    level = jnp.where(alike, jnp.log(jnp.where(alike, rate / dividend_yield, 1)), 0)
    level = jnp.where(level * frame.claim.exercise.shares > 0, level, 0)
    return level * jnp.exp(-((level / 3) ** 8)), 1.5 * width, 0.3


def _dividend_clusters(periods: Periods, frame: Frame, width: Array) -> list[Cluster]:
    """Dividends move the strike's kink up by their sum, and add one where they empty the spot."""
    amounts = periods.dividend * jnp.exp(frame.shift(periods.end))
    total = jnp.sum(amounts)
    typical = lax.stop_gradient(jnp.sqrt(total * jnp.max(amounts)))
    emptied = jnp.where(typical > 0, jnp.log(jnp.maximum(typical, 1e-6)), 0)
    return [(jnp.log1p(total), width, 1.0), (emptied, 2 * width, 0.05 + total / (0.5 + total))]


def spot_axis(spread: Spread, periods: Periods, frame: Frame, count: int, reach: float) -> Axis:
    """Gathered around the strike, and around whatever else the claim has to resolve."""
    claim, lengths = frame.claim, periods.end - periods.start
    deviation = jnp.sqrt(spread.mean * jnp.sum(lengths))
    wild, rho = spread.wildness, spread.rho
    # Where the variance often nears zero, the kink outlives most of the diffusion.
    width = 1.44 * deviation / (1 + 3.1 * wild) ** 0.73
    width *= 1 - 0.63 * rho**2 * wild / (0.1 + wild)
    centre = 0.11 * deviation * rho * jnp.sqrt(wild) / (0.3 + wild)
    centre -= 0.27 * deviation**2 / (1 + wild + 0.1 * deviation**2)
    travel = jnp.sum(lengths * frame.carry(periods.start))  # of the kink, against the mesh
    if claim.american or claim.barriers:
        centre, width = centre - travel / 2, jnp.hypot(width, travel / 2)

    others = []
    if claim.american:
        centre += 0.15 * deviation * claim.exercise.shares
        width *= 0.55 * (1 + wild) ** 0.45
    if claim.american or claim.exercise_times is not None:
        others.append(_exercise_cluster(frame, width))
    if claim.dividend_scale is not None:
        others += _dividend_clusters(periods, frame, width)
    if claim.barriers:
        width *= 0.7
    levels = [jnp.clip(jnp.log(level), -FARTHEST, FARTHEST) for level in claim.barriers]
    others += [(level, 0.12 * width, 1.2) for level in levels]

    features = jnp.stack([jnp.zeros_like(centre), *(cluster[0] for cluster in others)])
    # From 41 to 161 nodes the cut-off is far below the other errors, and need not move.
    growth = math.log(min(max(count, 21), 41) / 41) + math.log(max(count, 161) / 161)
    rarity = reach * (10.5 + 4 * growth)
    down, up = (
        jnp.minimum(_reach(spread, deviation, rarity, side) + jnp.abs(travel), FARTHEST)
        for side in (-1, 1)
    )
    low = jnp.min(features) - down if claim.lower is None else levels[0]
    high = jnp.max(features) + up if claim.upper is None else levels[-1]
    return stretched(low, high, count, _clusters([(centre, width, 1.0), *others]))
