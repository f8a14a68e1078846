"""How far the variance wanders before maturity, from its drift and volatility alone.

These are rough figures that only place the mesh. They are continuous in the parameters.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models import Model
from .equation import NEARLY_ZERO
from .timeline import Periods

_FLOOR = 1e-7  # keeps the mesh's scales positive when the variance is zero throughout
_SUBSTEPS = np.diff(np.linspace(0, 1, 9) ** 2)
_LADDER = 16 * np.linspace(0, 1, 49) ** 2  # logarithms of the multiples that are tried


class Spread(NamedTuple):
    mean: Array  # the variance's average along its drift
    from_zero: Array  # the same, had it started at zero
    wildness: Array  # the squared coefficient of variation of the integrated variance
    steepness: Array  # the power of v in the volatility, less ½: 0 for Heston and 1 for 3/2
    rho: Array
    bottom: Array  # levels that it is unlikely to fall or rise to
    top: Array
    shuns_zero: Array  # whether zero can be neither reached nor left, as in the 3/2 model


def heaviness(steepness: Array) -> Array:
    """Of the variance's tail: 0 for Heston's exponential one, and 1 for a power law."""
    return jnp.minimum(2 * steepness, 1)


def _reversion(model: Model, v: Array, other: Array) -> Array:
    """The rate at which the drift pulls paths at two levels together."""
    return jnp.maximum((model.drift(v) - model.drift(other)) / (other - v), 0)


def _along_drift(periods: Periods, v0: Array) -> tuple[Array, Array]:
    """The integrals of the paths from v0 and from zero, and the first one's trough and peak."""
    State = tuple[Array, Array, Array]

    def cross(state: State, period: Periods) -> tuple[State, None]:
        def substep(state: State, share: Array) -> tuple[State, None]:
            v, total, extremes = state
            h = share * (period.end - period.start)
            move = h * period.model.drift(v)
            k = h * _reversion(period.model, v, 1.1 * v + jnp.maximum(move, 0))
            new = jnp.maximum(v + move / (1 + k * (1 + k) / (2 + k)), _FLOOR)
            extremes = signs * jnp.maximum(signs * extremes, signs * new[0])
            return (new, total + h * (v + new) / 2, extremes), None

        return lax.scan(substep, state, jnp.asarray(_SUBSTEPS, v0.dtype))[0], None

    signs = np.array([-1, 1], v0.dtype)
    start = jnp.stack([v0, jnp.zeros_like(v0)]) + 2 * _FLOOR
    return lax.scan(cross, (start, jnp.zeros_like(start), jnp.full(2, start[0])), periods)[0][1:]


def _excursions(model: Model, extremes: Array, life: Array, rarities: Array) -> Array:
    """The log-distances below the trough and above the peak that have probability exp(−rarity).

    The cost of a level adds that of diffusing there in time, that of moving against the drift,
    and Doob's bound, which makes rising dearer and falling cheaper.
    """
    dtype = extremes.dtype
    logs, signs = _LADDER.astype(dtype)[None], np.array([[-1], [1]], dtype)
    v = extremes[:, None] * np.exp(signs * (logs[:, 1:] + logs[:, :-1]) / 2)
    noise = (model.volatility(v) / v) ** 2 + 0.003 / life
    against = 2 * jnp.maximum(-signs * model.drift(v) / v, 0) / noise + signs
    steps = jnp.clip(jnp.stack([lax.rsqrt(noise), against]), -1e8, 1e8) * np.diff(logs)[None]
    distance, against = steps @ np.triu(np.ones((steps.shape[-1],) * 2, dtype))
    # The length of the ladder on which the cost, joined up linearly, is below the rarity.
    roots = jnp.sqrt(jnp.maximum(distance**2 / (2 * life) + against, 1e-6))
    rise = jnp.maximum(jnp.diff(roots), 1e-6)
    below = jnp.clip((jnp.sqrt(rarities)[:, None] - roots[:, :-1]) / rise, 0, 1)
    return jnp.sum(jnp.where(jnp.isnan(below), 0, below) * np.diff(logs[:, 1:]), axis=1)


def spread(periods: Periods, v0: Array, variances: int, reach: float) -> Spread:
    """The range grows with the node count, so that cutting it off converges at fourth order."""
    lengths = periods.end - periods.start
    life = jnp.sum(lengths)
    integrals, extremes = _along_drift(periods, v0)
    mean, from_zero = integrals / life
    growth = math.log(variances / 13)

    def in_period(model: Model) -> tuple[Array, ...]:
        memory = 0.67 * _reversion(model, mean, 1.1 * mean) * life
        here, doubled = (model.volatility(k * mean) ** 2 + k * 1e-12 * mean**2 for k in (1, 2))
        wildness = (here / mean**2 * life + 1e-4) / (3 + memory * (2 + memory))
        steepness = jnp.clip((jnp.log2(doubled / here) - 1) / 2, 0, 1.5)
        zero = jnp.full_like(mean, NEARLY_ZERO)
        still = (model.drift(zero) < 1e6 * zero) & (jnp.abs(model.volatility(zero)) < 1e4 * zero)
        # A heavy tail is cut off far out on every grid, so that refining leaves the mesh's shape.
        extra = 4 * growth + heaviness(steepness) * (6 - 3.8 * growth)
        rarities = reach * (np.array([6.4, 7.2], v0.dtype) + extra)
        return wildness, steepness, model.rho, _excursions(model, extremes, life, rarities), still

    *local, excursions, still = jax.vmap(in_period)(periods.model)
    wildness, steepness, rho = (jnp.sum(lengths * each) / life for each in local)
    fall, rise = jnp.max(jnp.where(lengths[:, None] > 0, excursions, 0), axis=0)
    bottom, top = extremes[0] / (jnp.exp(fall) + 0.8), extremes[1] * (jnp.exp(rise) + 0.8)
    shuns_zero = jnp.all(still | (lengths == 0))
    return Spread(mean, from_zero, wildness, steepness, rho, bottom, top, shuns_zero)
