"""Paths of the assets, with fine steps and with coarse ones, on the same random numbers."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models import Jumps, in_force
from .._noun import AnyArray
from . import noise, variance
from .assets import Asset
from .validity import unknown_slope

_MOST_JUMPS = 12  # in one fine step
MOST_JUMPS_EXPECTED = 1.5  # which has more than those once in 10⁸ times
_NEARLY_SINGULAR = 1e-5  # a pathwise derivative's noise grows as one over the root of a pivot
_LEAST_TIME, _LEAST_SPOT = 1e-18, 1e-30  # which keep roots and logarithms differentiable


class World(NamedTuple):
    """All that the paths depend on."""

    assets: tuple[Asset, ...]
    correlation: AnyArray
    ends: AnyArray  # of the fine steps, from 0
    key: AnyArray

    @property
    def factors(self) -> int:
        return sum(asset.dynamics.factors for asset in self.assets)


class Paths(NamedTuple):
    """The axes are the asset, the step or its end, and the path."""

    log_spots: Array  # ln(S / today's spot) at the ends of the steps, from today
    arrived: Array  # the same at the end of each step, before any jump or dividend
    areas: Array  # the variance of ln S over each step, without jumps
    variances: Array  # the model's, at the ends of the steps, from today
    martingale: Array  # at maturity, with no axis for steps: what noise has multiplied the spot by


class Noise(NamedTuple):
    """For one asset, with the axes (step, path)."""

    spot: Array  # the standard normal that drives the spot
    other: Array | None  # an independent one, for the variance
    jumps: Array | None  # their sum in ln S

    def coarse(self) -> "Noise":
        def paired(x: Any, scale: float) -> Any:
            return None if x is None else (x[::2] + x[1::2]) * scale

        return Noise(
            paired(self.spot, 0.5**0.5), paired(self.other, 0.5**0.5), paired(self.jumps, 1)
        )


def _lengths(ends: AnyArray) -> Array:
    return jnp.maximum(jnp.diff(ends), _LEAST_TIME)


def _cholesky(matrix: AnyArray) -> list[list[Array]]:
    """Its rows, up to the diagonal. If it is nearly singular, the derivatives by it are NaN."""
    rows: list[list[Array]] = []
    for i in range(len(matrix)):
        rows.append([])
        for j in range(i + 1):
            rest = matrix[i, j] - sum(a * b for a, b in zip(rows[i][:j], rows[j], strict=False))
            if i == j:
                doubt = unknown_slope(jnp.where(rest < _NEARLY_SINGULAR, rest, 0))
                rows[i].append(jnp.sqrt(jnp.where(rest > 1e-12, rest, 0)) + doubt)
            else:
                rows[i].append(rest / jnp.where(rows[j][j] > 0, rows[j][j], np.inf))
    return rows


def _jumps(jumps: Jumps, dt: Array, uniform: Array, normal: Array) -> tuple[Array, Array]:
    """The jumps in each fine step, and each path's score, which varies as its log-likelihood."""
    intensity, mean, volatility = (jnp.repeat(x, 2)[:, None] for x in jumps)
    rate = intensity * dt[:, None]
    fixed, counts = lax.stop_gradient(rate), np.arange(_MOST_JUMPS + 1)
    factorials = np.cumprod(np.maximum(counts, 1)).astype(dt.dtype)
    chances = (
        jnp.exp(-fixed) * jnp.concatenate([fixed ** int(k) for k in counts], 1) / factorials[None]
    )
    at_least = lax.cumsum(chances, 1, reverse=True).astype(uniform.dtype)
    count = sum((uniform < at_least[:, k, None]).astype(dt.dtype) for k in counts[1:])
    sizes = count * mean + jnp.sqrt(count) * volatility * normal.astype(dt.dtype)
    sizes = jnp.where(fixed > MOST_JUMPS_EXPECTED, np.nan, sizes)
    return sizes, (count * (rate / fixed) - rate).sum(0)


def noises(world: World, points: Array) -> tuple[list[Noise], Array | None]:
    """Each asset's noise in the fine steps, and the score of each path's numbers of jumps."""
    dt, count = _lengths(world.ends), len(world.assets)
    normals = noise.normals(world.key, points, len(dt), world.factors)
    columns = [normals[:, i].astype(dt.dtype) for i in range(world.factors)]
    others, sources = iter(columns[count:]), iter(range(2**20))
    found, scores = [], []
    for asset, row in zip(world.assets, _cholesky(world.correlation), strict=True):
        drawn = [
            _jumps(each, dt, *noise.for_jumps(world.key, points, len(dt), next(sources)))
            for each in asset.jumps
        ]
        scores += [score for _, score in drawn]
        spot: Any = sum(weight * column for weight, column in zip(row, columns, strict=False))
        other = next(others) if asset.dynamics.factors == 2 else None
        found.append(Noise(spot, other, _sum([sizes for sizes, _ in drawn])))
    return found, _sum(scores)


def _sum(terms: Sequence[Array]) -> Array | None:
    return functools.reduce(jnp.add, terms) if terms else None


def _diffused(asset: Asset, v: Array, drawn: Noise, dt: Array) -> tuple[Array, Array, Array, Any]:
    """Before any leverage: the new variance, and the variance, noise and quanto's drift of ln S."""
    dynamics, shift = in_force(asset.dynamics, asset.passed), asset.shift
    if drawn.other is None:
        volatility = jnp.broadcast_to(dynamics.variance.level * jnp.sqrt(dt), v.shape)
        drift = -shift.spot * jnp.sqrt(dt) * volatility if shift else 0
        return dynamics.spot_variance(v), volatility**2, volatility * drawn.spot, drift
    rho = dynamics.variance.rho
    along = rho * drawn.spot + jnp.sqrt(1 - rho**2) * drawn.other
    across = jnp.sqrt(1 - rho**2) * drawn.spot - rho * drawn.other
    if shift:
        of_variance = rho * shift.spot if shift.variance is None else shift.variance
        along -= of_variance * jnp.sqrt(dt)
    v, area, shock, share = variance.stepped(dynamics.variance, v, along, dt)
    noise = rho * shock + jnp.sqrt((1 - rho**2 * share + 1e-12) * area) * across
    drift = (rho * jnp.sqrt(share) * of_variance - shift.spot) * jnp.sqrt(area * dt) if shift else 0
    return v, area, noise, drift


def _one_asset(asset: Asset, drawn: Noise, ends: AnyArray) -> Paths:
    """`ends` are those of the fine steps. There are as many steps as `drawn` has."""
    each = len(drawn.spot) // (len(ends) // 2)  # how many make one coarse step
    dt, carry = _lengths(ends[:: 2 // each]), jnp.diff(asset.carry[:: 2 // each])
    compensator = sum(jnp.repeat(x.compensator, each) * dt for x in asset.jumps)
    dividends = asset.dividends
    if dividends is not None:
        dividends = jnp.pad(dividends[:, None], ((0, 0), (each - 1, 0))).ravel()
    table = asset.leverage

    def step(state: tuple, given: tuple) -> tuple[tuple, tuple]:
        (x, v, gained), (drawn, dt, carry, compensator, dividend, passed, row) = state, given
        v, area, noise, drift = _diffused(asset._replace(passed=passed), v, drawn, dt)
        if table:
            leverage = table._replace(values=row).at(x + jnp.log(asset.spot))
            area, noise, drift = leverage**2 * area, leverage * noise, leverage * drift
        gain = noise - area / 2 - compensator
        x = arrived = x + carry + drift + gain
        if drawn.jumps is not None:
            x, gain = x + drawn.jumps, gain + drawn.jumps
        if dividend is not None:
            left = jnp.maximum(jnp.exp(x) - dividend / asset.spot, _LEAST_SPOT)
            x = jnp.where(dividend > 0, jnp.log(left), x)
        return (x, v, gained + gain), (x, arrived, area, v)

    by_step = jax.tree.map(lambda x: jnp.repeat(x, each, 0), (asset.passed, table and table.values))
    given = drawn, dt, carry, compensator + 0 * dt, dividends, *by_step
    zero, v = (jnp.full(drawn.spot.shape[1], x, dt.dtype) for x in (0, asset.v0))
    (*_, gained), (xs, arrived, areas, vs) = lax.scan(jax.checkpoint(step), (zero, v, zero), given)
    if drawn.jumps is None and dividends is None:
        arrived = xs
    xs, vs = jnp.concatenate([zero[None], xs]), jnp.concatenate([v[None], vs])
    return Paths(xs, arrived, areas, vs, jnp.exp(gained))


def paths_of(world: World, drawn: list[Noise]) -> Paths:
    """Assets whose arrays are alike share their compiled code."""
    pairs = [*zip(world.assets, drawn, strict=True)]
    forms = {(jax.tree.structure(x), *map(jnp.shape, jax.tree.leaves(x))) for x in pairs}
    if len(pairs) > 1 and len(forms) == 1:
        return lax.map(lambda pair: _one_asset(pair[0], pair[1], world.ends), _stacked(pairs))
    return _stacked([_one_asset(*pair, world.ends) for pair in pairs])


def _stacked(trees: list) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
