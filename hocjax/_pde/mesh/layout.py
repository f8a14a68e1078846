"""Where the nodes go. One rule serves every model, since it uses only the model's `Spread`."""

import jax.numpy as jnp
from jax import Array

from .axis import Clusters, Layout, Warp
from .bends import Bends
from .constants import Constants
from .frame import Frame
from .jump_spread import JumpSpread
from .sketch import FARTHEST, Cluster, Extent, Sketch
from .spread import Spread, Variance

# Two or more clusters are padded to a multiple of this, so that more claims share compiled stages.
_CLUSTERS = 6


def _stacked(clusters: list[Cluster]) -> Clusters:
    dtype = jnp.result_type(clusters[0].centre)
    rows = [jnp.stack(jnp.broadcast_arrays(*each), dtype=dtype).reshape(3, -1) for each in clusters]
    table = Clusters(*jnp.concatenate(rows, axis=1))
    return table.padded(_CLUSTERS) if len(table.centres) > 1 else table


def variance_layout(sketch: Sketch) -> Layout:
    """Evenly spaced up to a scale near the mean variance, and logarithmic above."""
    v, c = sketch.variance, sketch.constants
    wild, heavy, avoids_zero = v.wildness, v.heaviness, v.avoids_zero > 0
    reached = c.even_from_zero * (v.from_zero + 0.1 * v.start)
    scale = c.even_up_to / (1 / v.mean + 1 / reached) * (1 + wild) ** 0.1
    # A variance whose volatility is proportional to its level spends long spells at ever lower
    # levels, so the logarithmic spacing has to start lower.
    proportional = 0.5 * heavy * wild / (0.55 + wild)
    scale *= (v.bottom / v.mean) ** proportional
    scale = jnp.where(avoids_zero, 0.2 * v.bottom, scale) * sketch.variance_scale
    clusters = _stacked([Cluster(-0.5 * scale, scale, 1.0)])
    # Such a variance also has a heavy upper tail, which needs a long range but few nodes. If it
    # cannot reach zero, as in the 3/2 model, its median is far below its mean.
    typical = (
        c.typical * v.mean * (v.bottom / v.mean) ** jnp.where(avoids_zero, proportional / 2, 0)
    )
    # A lognormal variance, as in SABR, also sinks far below its mean. But down there it hardly
    # moves the spot, so the price depends mostly on the range between today's variance and the
    # mean.
    lognormal = v.avoids_zero * heavy * jnp.clip(2 - 2 * v.steepness, 0, 1)
    typical *= (jnp.sqrt((v.start + v.bottom) * v.mean) / typical) ** lognormal
    # With a light tail, high wildness and strong correlation, the price is sharply curved along a
    # narrow band at low variances: the ridge. A positive correlation also raises the variance where
    # the spot is high.
    ridge = (1 - heavy) * wild / (c.ridge_wildness + wild)
    with_ridge = c.sparseness_with_ridge + 0.05 * v.rho + c.sparseness_with_correlation * v.rho**2
    sparseness = c.sparseness + c.sparseness_with_heavy_tail * heavy + ridge * with_ridge
    sparseness -= 0.5 * c.sparseness_with_heavy_tail * lognormal
    top = v.top * jnp.exp(ridge * (c.top_with_ridge + c.top_with_correlation * v.rho))
    # If the variance cannot reach zero, the price is not smooth there, so the mesh starts above it.
    low = jnp.where(avoids_zero, jnp.minimum(v.bottom, v.start), 0)
    return Layout(low, top, clusters, Warp(clusters.cumulative(typical), 1 / sparseness))


def main_width(v: Variance, c: Constants) -> Array:
    """The width of the main cluster, in deviations.

    It is narrower if the variance is often near zero, since the payoff's kink then survives.
    """
    wild = v.wildness
    narrowed = 1 - c.narrowing_with_correlation * v.rho**2 * wild / (0.1 + wild)
    return c.width * narrowed / (1 + c.narrowing * wild) ** c.narrowing_power


def _reach(v: Variance, c: Constants, deviation: Array, rarity: Array, move: int) -> Array:
    """The size of a fall (`move` −1) or a rise (1) in ln S of probability about exp(−rarity)."""
    tail = jnp.sqrt(v.wildness) * (v.top / v.mean) ** (0.15 * v.steepness)
    tail *= c.tail * (1 + move * c.tail_with_correlation * v.rho)
    return deviation * (jnp.sqrt(2 * rarity) + rarity * tail + deviation / 2)


def _with_jumps(sketch: Sketch, jumps: JumpSpread, rarity: Array) -> Sketch:
    """Widen the range for jumps, and add clusters for paths with one jump and with many.

    The main cluster already covers the paths with no jump.
    """
    sign, count = 1 if sketch.at_spot else -1, jumps.expected
    width = jnp.hypot(sketch.width, 1e-3 * jnp.sqrt(jumps.variance))
    once = Cluster(
        sign * (jumps.mean + sketch.travel),
        jnp.sqrt(width**2 + jumps.variance),
        0.8 * jnp.sqrt(count) * jnp.exp(-count / 4),
    )
    many = Cluster(
        sign * (count * jumps.mean + sketch.travel) / (1 + count / 10),
        jnp.sqrt(sketch.deviation**2 + count * (jumps.variance + jumps.mean**2)),
        count / (1 + count / 4),
    )
    down, up = (
        jnp.hypot(distance, jumps.reach(sign * side, rarity, sketch.travel))
        for side, distance in ((-1, sketch.down), (1, sketch.up))
    )
    return sketch.adding(once, many).replace(down=down, up=up)


def _with_bends(sketch: Sketch, bends: Bends) -> Sketch:
    """Add a cluster where the leverage bends too sharply for the main one to follow."""
    c = sketch.constants
    sharpness = (sketch.width**2 * bends.curvature / c.bend_onset) ** 2
    width = jnp.hypot(bends.width / 2, 0.01 * sketch.width)
    return sketch.adding(Cluster(bends.centre, width, c.bend_weight * (1 - 1 / (1 + sharpness))))


def first_sketch(
    spread: Spread,
    frame: Frame,
    now: Array,
    travel: Array,
    at_spot: bool,
    rarity: Array,
    c: Constants,
) -> Sketch:
    """The spot axis for a European option, which the parts of a claim then refine.

    A mesh around today's spot must cover where the spot can go. A mesh around a strike must cover
    where the spot can come from, so there drift and skew enter with the opposite sign.
    """
    v, sign = spread.variance, 1 if at_spot else -1
    unlevered = jnp.sqrt(v.mean * (frame.maturity - now))
    deviation = unlevered if spread.stretch is None else unlevered * spread.stretch.near
    wild = v.wildness
    centre = -sign * c.centre_with_correlation * deviation * v.rho * jnp.sqrt(wild) / (0.3 + wild)
    if not at_spot:
        centre -= c.centre_with_variance * deviation**2 / (1 + wild + 0.1 * deviation**2)

    def reach(side: int) -> Array:
        distance = _reach(v, c, unlevered, rarity, sign * side)
        distance = distance if spread.stretch is None else spread.stretch.of(distance, side)
        return distance + (jnp.maximum(side * travel, 0) if at_spot else jnp.abs(travel))

    zero = jnp.zeros_like(deviation)
    sketch = Sketch(
        at_spot=at_spot,
        constants=c,
        frame=frame,
        now=now,
        variance=v,
        deviation=deviation,
        travel=travel,
        centre=centre + sign * travel / 2,
        width=jnp.hypot(deviation * main_width(v, c), travel / 2),
        down=reach(-1),
        up=reach(1),
        lowest=zero,
        highest=zero,
    )
    sketch = sketch if spread.jumps is None else _with_jumps(sketch, spread.jumps, rarity)
    sketch = sketch if spread.bends is None else _with_bends(sketch, spread.bends)
    farthest = FARTHEST + jnp.abs(travel)
    return sketch.replace(
        down=jnp.minimum(sketch.down, farthest), up=jnp.minimum(sketch.up, farthest)
    )


def spot_layout(sketch: Sketch, extent: Extent) -> Layout:
    clusters = [
        Cluster(sketch.centre, sketch.width, sketch.weight),
        *sketch.clusters,
        *extent.clusters,
    ]
    barred, beyond = jnp.array(extent.barred), jnp.array(extent.beyond, extent.low.dtype)
    return Layout(extent.low, extent.high, _stacked(clusters), barred=barred, beyond=beyond)
