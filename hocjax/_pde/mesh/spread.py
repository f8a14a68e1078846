"""How far the variance and the spot can move before maturity, estimated from the model alone.

The estimates are rough, and are used only to lay out the mesh. They are continuous in the model's
parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models import Dynamics, KnownVariance, VarianceProcess, breaks_in, in_force
from ..._noun import Number
from ..march.timeline import calendar
from ..operator.stencil import NEARLY_ZERO
from .bends import Bends, bends
from .constants import Constants
from .jump_spread import JumpSpread, jump_spread
from .stretch import Stretch, stretch

_FLOOR = 1e-7  # keeps the mesh's scales positive when the variance is zero throughout
_TAME = 1e-4 / 3  # the least wildness
_SUBSTEPS = np.diff(np.linspace(0, 1, 9) ** 2)
_LADDER = 16 * np.linspace(0, 1, 49) ** 2  # the log-distances at which `_excursions` tries levels


class Variance(NamedTuple):
    """A summary of how the variance behaves up to maturity."""

    start: Array  # v0
    mean: Array  # its time average along the deterministic path of its drift
    from_zero: Array  # the same average for a path that starts at zero
    wildness: Array  # the squared coefficient of variation of the integrated variance
    steepness: Array  # the power of v in its volatility, less ½: 0 for Heston and 1 for 3/2
    rho: Array
    bottom: Array  # a level that it is unlikely to fall below
    top: Array  # a level that it is unlikely to rise above
    avoids_zero: Array  # 1 if zero can be neither reached nor left, as in the 3/2 model

    @property
    def heaviness(self) -> Array:
        """How heavy its upper tail is: 0 for Heston's exponential tail, and 1 for a power law."""
        return _heaviness(self.steepness)


class Spread(NamedTuple):
    figures: Array  # the fields of `Variance`, stacked in one array
    sound: Array  # whether the model's functions gave usable values
    jumps: JumpSpread | None
    stretch: Stretch | None
    bends: Bends | None
    # If the variance is known and changes: its breaks, and the share of its total up to each.
    clock: tuple[Array, Array] | None

    def shares_of_variance(self, times: Array) -> Array:
        """The share of the total between each two times, or zero if that is not known."""
        if self.clock is None:
            return jnp.zeros_like(times[1:])
        return jnp.diff(jnp.interp(times, *self.clock))

    @property
    def variance(self) -> Variance:
        return Variance(*self.figures)

    @property
    def volatility(self) -> Array:
        """A typical volatility of the spot, without its jumps."""
        unlevered = jnp.sqrt(self.variance.mean)
        return unlevered if self.stretch is None else unlevered * self.stretch.near


def _heaviness(steepness: Array) -> Array:
    return jnp.minimum(2 * steepness, 1)


def _reversion(model: VarianceProcess, v: Array, other: Array) -> Array:
    """The local speed of mean reversion: minus the drift's slope between two levels, or 0."""
    return jnp.maximum((model.drift(v) - model.drift(other)) / (other - v), 0)


def _along_drift(models: VarianceProcess, lengths: Array, v0: Array) -> tuple[Array, Array]:
    """Solve dv = drift(v) dt from v0 and from zero.

    Returns the time integrals of the two paths, and the minimum and maximum of the first.
    """
    State = tuple[Array, Array, Array]

    def cross(state: State, period: tuple[VarianceProcess, Array]) -> tuple[State, None]:
        model, length = period

        def substep(state: State, share: Array) -> tuple[State, None]:
            v, total, extremes = state
            h = share * length
            move = h * model.drift(v)
            k = h * _reversion(model, v, 1.1 * v + jnp.maximum(move, 0))
            new = jnp.maximum(v + move / (1 + k * (1 + k) / (2 + k)), _FLOOR)
            extremes = signs * jnp.maximum(signs * extremes, signs * new[0])
            return (new, total + h * (v + new) / 2, extremes), None

        return lax.scan(substep, state, jnp.asarray(_SUBSTEPS, v0.dtype))[0], None

    signs = np.array([-1, 1], v0.dtype)
    start = jnp.stack([v0, jnp.zeros_like(v0)]) + 2 * _FLOOR
    state = start, jnp.zeros_like(start), jnp.full(2, start[0])
    return lax.scan(cross, state, (models, lengths))[0][1:]


def _excursions(model: VarianceProcess, extremes: Array, life: Array, rarities: Array) -> Array:
    """How far in ln v the variance strays beyond `extremes`, with probability exp(−rarity).

    It returns the distances below the minimum and above the maximum. This is a large-deviations
    estimate. The cost of a level, which is −ln of its probability, has three terms: diffusing there
    in the time available, moving against the drift, and Doob's martingale bound, which makes a rise
    less likely and a fall more so.
    """
    dtype = extremes.dtype
    logs, signs = _LADDER.astype(dtype)[None], np.array([[-1], [1]], dtype)
    v = extremes[:, None] * np.exp(signs * (logs[:, 1:] + logs[:, :-1]) / 2)
    noise = (model.volatility(v) / v) ** 2 + 0.003 / life
    against = 2 * jnp.maximum(-signs * model.drift(v) / v, 0) / noise + signs
    steps = jnp.clip(jnp.stack([lax.rsqrt(noise), against]), -1e8, 1e8) * np.diff(logs)[None]
    running_sum = np.triu(np.ones((steps.shape[-1],) * 2, dtype))
    distance, against = jnp.matmul(steps, running_sum, precision=lax.Precision.HIGHEST)
    # Find the distance at which the cost reaches the rarity, interpolating its square root
    # linearly.
    roots = jnp.sqrt(jnp.maximum(distance**2 / (2 * life) + against, 1e-6))
    rise = jnp.maximum(jnp.diff(roots), 1e-6)
    below = jnp.clip((jnp.sqrt(rarities)[:, None] - roots[:, :-1]) / rise, 0, 1)
    return jnp.sum(jnp.where(jnp.isnan(below), 0, below) * np.diff(logs[:, 1:]), axis=1)


def _is_sound(model: VarianceProcess, top: Array) -> Array:
    """Whether the functions are finite up to `top`, and keep the variance from going negative."""
    # A range that overflowed says nothing about the model, so an ordinary one stands in for it.
    v = jnp.where(jnp.isfinite(top), top, 10) * np.geomspace(1e-4, 1, 30, dtype=top.dtype)
    v = jnp.concatenate([np.array([NEARLY_ZERO, 1e-4], v.dtype), v])
    drift, volatility = (jnp.broadcast_to(f(v), v.shape) for f in (model.drift, model.volatility))
    finite = jnp.all(jnp.isfinite(drift) & jnp.isfinite(volatility))
    vanishes = jnp.abs(volatility[0]) <= 0.1 * jnp.abs(volatility[1]) + 1e-9
    return finite & (drift[0] > -1e-9) & vanishes


def _variance(
    models: VarianceProcess, lengths: Array, widening: Array, rarity_scale: Array, c: Constants
) -> Variance:
    life, v0 = jnp.sum(lengths), jnp.asarray(models.v0)[0]
    integrals, extremes = _along_drift(models, lengths, v0)
    mean, from_zero = integrals / life

    def in_period(model: VarianceProcess) -> tuple[Number, ...]:
        memory = c.memory * _reversion(model, mean, 1.1 * mean) * life
        here, doubled = (model.volatility(k * mean) ** 2 + k * 1e-12 * mean**2 for k in (1, 2))
        wildness = (here / mean**2 * life + 3 * _TAME) / (3 + memory * (2 + memory))
        steepness = jnp.clip((jnp.log2(doubled / here) - 1) / 2, 0, 1.5)
        zero = jnp.full_like(mean, NEARLY_ZERO)
        still = (model.drift(zero) < 1e6 * zero) & (jnp.abs(model.volatility(zero)) < 1e4 * zero)
        # A heavy tail is truncated far out on every grid, so that refining the grid hardly changes
        # the mesh's shape.
        extra = 4 * widening + _heaviness(steepness) * (6 - 3.8 * widening)
        rarities = rarity_scale * (jnp.stack([c.rarity_below, c.rarity_above]) + extra)
        return wildness, steepness, model.rho, _excursions(model, extremes, life, rarities), still

    *local, excursions, still = jax.vmap(in_period)(models)
    wildness, steepness, rho = (jnp.sum(lengths * each) / life for each in local)
    fall, rise = jnp.max(jnp.where(lengths[:, None] > 0, excursions, 0), axis=0)
    bottom, top = extremes[0] / (jnp.exp(fall) + 0.8), extremes[1] * (jnp.exp(rise) + 0.8)
    avoids_zero = jnp.all(still | (lengths == 0)).astype(mean.dtype)
    return Variance(v0, mean, from_zero, wildness, steepness, rho, bottom, top, avoids_zero)


def _known_variance(models: KnownVariance, lengths: Array) -> Variance:
    """The summary of a variance that is not random. Its range is the single node at its start."""
    levels = jnp.maximum(models.v0, _FLOOR)
    start = levels[jnp.argmax(lengths > 0)]
    mean, zero = jnp.sum(lengths * levels) / jnp.sum(lengths), jnp.zeros_like(start)
    return Variance(start, mean, mean, zero + _TAME, zero, zero, start, 2 * start, zero + 1)


def spread(
    dynamics: Dynamics,
    now: Array,
    maturity: Array,
    level: Array,
    widening: Array,
    rarity_scale: Array,
    constants: Constants,
) -> Spread:
    """The estimates for a mesh that is centred on the spot `level`, in currency.

    `widening` is ln(the number of variance nodes / 13). The variance's range grows with it, so that
    the error from truncating the domain also converges at fourth order. `rarity_scale` scales the
    rarities.
    """
    dates = calendar(breaks_in(dynamics), now, maturity)
    periods = jax.vmap(lambda passed: in_force(dynamics, passed))(dates.passed)
    lengths = jnp.diff(dates.times)
    clock = None
    if isinstance(periods.variance, KnownVariance):
        variance, sound = _known_variance(periods.variance, lengths), jnp.asarray(True)
        if breaks_in(dynamics.variance):
            so_far = jnp.pad(jnp.cumsum(lengths * jnp.maximum(periods.variance.v0, _FLOOR)), (1, 0))
            clock = dates.times, so_far / so_far[-1]
    else:
        variance = _variance(periods.variance, lengths, widening, rarity_scale, constants)
        sound = jnp.all(jax.vmap(_is_sound, (0, None))(periods.variance, variance.top))
    jumps = jump_spread(periods.jumps, lengths) if dynamics.jumps else None
    stretched, bent = None, None
    if dynamics.leverages:
        deviation = jnp.sqrt(variance.mean * jnp.sum(lengths))
        stretched, usable = stretch(periods, lengths, level, deviation)
        sound &= usable
        bent = bends(periods, lengths, level, deviation * stretched.near)
    return Spread(jnp.stack(variance), sound, jumps, stretched, bent, clock)
