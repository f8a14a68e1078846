"""How far the variance wanders before maturity, from its drift and volatility alone.

These are rough figures that only place the mesh. They are smooth in the parameters.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models import Model
from .timeline import Periods
from . import tuning

_FLOOR = 1e-7  # keeps the mesh's scales positive when the variance is zero throughout
_SUBSTEPS = np.diff(np.linspace(0, 1, 9) ** 2)
_LADDER = 16 * np.linspace(0, 1, 49) ** 2  # logarithms of the multiples of the peak that are tried


class Spread(NamedTuple):
    mean: Array  # the variance's average along its drift
    from_zero: Array  # the same, had it started at zero
    wildness: Array  # the squared coefficient of variation of the integrated variance
    steepness: Array  # the power of v in the volatility, less ½: 0 for Heston and 1 for 3/2
    rho: Array
    top: Array  # a level that it is unlikely to reach


def _reversion(model: Model, v: Array) -> Array:
    """The rate at which the drift pulls neighbouring paths together."""
    return jnp.maximum((model.drift(v) - model.drift(1.1 * v)) / (0.1 * v), 0)


def _along_drift(periods: Periods, v0: Array) -> tuple[Array, Array]:
    """The integrals of the paths from v0 and from zero, and the first one's peak."""
    State = tuple[Array, Array, Array]

    def cross(state: State, period: Periods) -> tuple[State, None]:
        def substep(state: State, share: Array) -> tuple[State, None]:
            v, total, peak = state
            h = share * (period.end - period.start)
            k = _reversion(period.model, v) * h
            new = jnp.maximum(v + h * period.model.drift(v) / (1 + k * (1 + k) / (2 + k)), _FLOOR)
            return (new, total + h * (v + new) / 2, jnp.maximum(peak, new[0])), None

        return lax.scan(substep, state, _SUBSTEPS.astype(v0.dtype))[0], None

    start = jnp.stack([v0, jnp.zeros_like(v0)]) + 2 * _FLOOR
    return lax.scan(cross, (start, jnp.zeros_like(start), start[0]), periods)[0][1:]


def _climb(model: Model, peak: Array, life: Array, rarity: float) -> Array:
    """ln(top / peak), for the level that is reached with a probability of about exp(−rarity).

    The cost of a level adds that of diffusing there in time, that of climbing against the drift,
    and Doob's bound.
    """
    logs = _LADDER.astype(peak.dtype)
    v = peak * np.exp((logs[1:] + logs[:-1]) / 2)
    noise = (model.volatility(v) / v) ** 2 + 0.003 / life
    distance = jnp.cumsum(np.diff(logs) * lax.rsqrt(noise))
    against = jnp.cumsum(np.diff(logs) * 2 * jnp.maximum(-model.drift(v) / v, 0) / noise)
    cost = distance**2 / (2 * life) + against + logs[1:]
    return jnp.interp(jnp.sqrt(rarity), jnp.sqrt(jnp.where(cost < 1e30, cost, 1e30)), logs[1:])


def spread(periods: Periods, v0: Array, variances: int) -> Spread:
    """The top rises slowly with the node count, so cutting off there converges with the rest."""
    t = tuning.TUNING
    lengths = periods.end - periods.start
    life = jnp.sum(lengths)
    integrals, peak = _along_drift(periods, v0)
    mean, from_zero = integrals / life
    rarity = t["zv"] + 2.5 * math.log(variances / 13)

    def in_period(model: Model) -> tuple[Array, Array, Array, Array]:
        memory = t["mem"] * _reversion(model, mean) * life
        here, doubled = ((model.volatility(v) / v) ** 2 + 1e-4 / life for v in (mean, 2 * mean))
        wildness = here * life / (3 + memory * (2 + memory))
        steepness = jnp.clip((jnp.log2(doubled / here) + 1) / 2, 0, 1.5)
        return wildness, steepness, model.rho, _climb(model, peak, life, rarity)

    *local, climbs = jax.vmap(in_period)(periods.model)
    wildness, steepness, rho = (jnp.sum(lengths * each) / life for each in local)
    climb = jnp.max(jnp.where(lengths > 0, climbs, 0))
    return Spread(mean, from_zero, wildness, steepness, rho, peak * (jnp.exp(climb) + t["top"]))
