"""Black's formula and its inverse.

Both work on the time value as a fraction of min(F, K), which runs from 0 to 1:
Φ(d₁) − e^k Φ(d₂), with k = |ln(K/F)|, d = −k/s ± s/2, and s the total standard deviation.

The formula is written once, for either array library: `xp` is `jax.numpy`, or `numpy` for code
that must run in float64 and compile nothing, as the quote reader does.
"""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts import European
from .._market import Market
from .._noun import Number, as_arrays
from .._stage import stage
from .guards import nan_unless

_MAX_ITERATIONS = 50
_AS_GOOD_AS_ZERO = 0.015  # the largest implied volatility that may be reported as 0


def _density(x: Array, xp: ModuleType = jnp) -> Array:
    return xp.exp(-x * x / 2) * float(1 / np.sqrt(2 * np.pi))


def _tail(x: Array, xp: ModuleType = jnp) -> Array:
    """Φ(−x), with full relative accuracy for large x."""
    if xp is np:
        from scipy.special import ndtr

        return ndtr(-x)
    return lax.erfc(x * float(np.sqrt(0.5))) / 2


def _fraction(k: Array, s: Array, complement: Array, xp: ModuleType) -> Array:
    """The time value over min(F, K). Where `complement` is true, one minus that."""
    h, t = k / s, s / 2
    far = xp.exp(k) * _tail(h + t, xp)
    direct = _tail(xp.where(complement, t - h, h - t), xp) + xp.where(complement, far, -far)
    # For small s the two terms cancel. Their difference is then a Taylor series in t, whose
    # coefficients m are φ(h) times the derivatives of Mills' ratio.
    h = xp.minimum(h, 40)
    tail = _tail(h, xp)
    m = [tail, h * tail - _density(h, xp)]
    for n in range(1, 5):
        m.append(h * m[n] + n * m[n - 1])
    series = -s * xp.exp((k - t * t) / 2) * (m[1] + t * t * (m[3] / 6 + t * t * m[5] / 120))
    small = (t < float(xp.finfo(s.dtype).eps) ** (1 / 7)) & ~complement
    return xp.where(small, series, direct)


def _distance(forward: Array, strike: Array, xp: ModuleType) -> Array:
    """|ln(K/F)|. At its kink, K = F, derivatives are taken from K > F, as `_split` takes them."""
    k = xp.log(strike / forward)
    return xp.where(strike >= forward, k, -k)


def _split(forward: Array, strike: Array, is_call: Array, xp: ModuleType) -> tuple[Array, Array]:
    """The intrinsic value, and min(F, K), which is the upper bound of the time value."""
    room = xp.where(strike >= forward, forward, strike)
    return xp.where(is_call, forward, strike) - room, room


def _broadcast(numbers: tuple[Number, ...], is_call: Number, xp: ModuleType) -> list[Array]:
    floats = [np.asarray(x, np.float64) for x in numbers] if xp is np else as_arrays(numbers)
    return xp.broadcast_arrays(*floats, is_call)


def black_price(
    forward: Number, strike: Number, deviation: Number, is_call: Number, xp: ModuleType = jnp
) -> Array:
    """The undiscounted price, for a total standard deviation σ√T. The arguments broadcast."""
    forward, strike, s, is_call = _broadcast((forward, strike, deviation), is_call, xp)
    intrinsic, room = _split(forward, strike, is_call, xp)
    k = _distance(forward, strike, xp)
    fraction = _fraction(k, xp.where(s == 0, 1, s), xp.array(False), xp)
    return intrinsic + room * xp.where(s == 0, 0, fraction)


def black_vega(forward: Number, strike: Number, deviation: Number, xp: ModuleType = jnp) -> Array:
    """The derivative of `black_price` in the deviation, for calls and puts alike."""
    forward, strike, s, _ = _broadcast((forward, strike, deviation), True, xp)
    k = xp.log(strike / forward)
    vega = forward * _density(s / 2 - k / xp.where(s == 0, 1, s), xp)
    return xp.where((s == 0) & (k != 0), 0, vega)


def _newton(fraction: Array, k: Array, xp: ModuleType) -> Array:
    """The total deviation s that gives this time-value fraction, or NaN if there is none.

    Newton's method is applied to the logarithm of the fraction, or of one minus it if that is
    smaller and so has more significant digits. Both are log-concave in s, so the iterates approach
    the root from one side.
    """
    limits = xp.finfo(k.dtype)
    upper = fraction > 0.5
    target = xp.where(upper, 1 - fraction, fraction)
    # Below one half, both Φ(d₁) ≤ exp(−d₁²/2)/2 and fraction ≤ s φ(0) bound s from below.
    z = xp.sqrt(-2 * xp.log(2 * target))
    wide = z + xp.sqrt(z * z + 2 * k)
    start = xp.where(upper, wide, xp.fmax(2 * k / wide, 2.5 * fraction))
    tolerance = float(limits.eps) ** 0.6

    def unfinished(state: tuple[Array, Array, int]) -> Array:
        s, step, count = state
        return xp.any(abs(step) > tolerance * s) & (count < _MAX_ITERATIONS)

    def improved(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        s, last, count = state
        value = _fraction(k, s, upper, xp)
        step = xp.log(target / value) * value / _density(s / 2 - k / s, xp)
        step = xp.where(abs(last) > tolerance * s, xp.where(upper, -step, step), 0)
        return s + step, step, count + 1

    state = (start, start, 0)
    if xp is np:
        while unfinished(state):
            state = improved(state)
    else:
        state = lax.while_loop(unfinished, improved, state)
    s, step, _ = state
    underflowed = _tail(k / s + s / 2, xp) < limits.tiny
    found = (target > 0) & (abs(step) <= tolerance * s) & ~underflowed
    return xp.where(fraction == 0, 0, xp.where(found, s, xp.nan))


@jax.custom_jvp
def _invert(fraction: Array, k: Array) -> Array:
    return _newton(fraction, k, jnp)


@_invert.defjvp
def _invert_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (_, k), (d_fraction, d_k) = primals, tangents
    s = _invert(*primals)
    vega = _density(s / 2 - k / s)
    return s, d_fraction / vega + d_k * (jnp.exp(k) * _tail(k / s + s / 2) / vega)


def black_deviation(
    price: Number, forward: Number, strike: Number, is_call: Number, xp: ModuleType = jnp
) -> Array:
    """The σ√T of an undiscounted price: 0 at the intrinsic value, and NaN if no σ√T gives it."""
    price, forward, strike, is_call = _broadcast((price, forward, strike), is_call, xp)
    intrinsic, room = _split(forward, strike, is_call, xp)
    fraction, k = (price - intrinsic) / room, _distance(forward, strike, xp)
    return _newton(fraction, k, np) if xp is np else _invert(fraction, k)


@stage()
def black_volatility(price: Array, market: Market, option: European) -> Array:
    """`implied_volatility` of a European, for arguments that have been checked."""
    terms = option.strike, option.maturity, option._sign > 0
    price, spot, strike, maturity, is_call, market_valid, option_valid = jnp.broadcast_arrays(
        price, market.spot, *terms, market._valid(), option._valid()
    )
    forward = market._net_forward(maturity)
    undiscounted = price / market._discount(maturity)
    deviation = black_deviation(undiscounted, forward, strike, is_call)
    volatility = deviation / jnp.sqrt(maturity)
    # A price with no time value is matched by every volatility up to `highest`, at which the strike
    # is eight standard deviations from the forward. Far from the money that range is wide, and a
    # grid's error alone can remove the time value, so the volatility is unknown.
    highest = abs(jnp.log(strike / forward)) / (8 * jnp.sqrt(maturity))
    intrinsic = _split(forward, strike, is_call, jnp)[0]
    has_time_value = undiscounted > intrinsic * (1 + 64 * jnp.finfo(price.dtype).eps)
    is_known = has_time_value | ((price > 0) & (highest < _AS_GOOD_AS_ZERO))
    sound = market_valid & option_valid & (forward > 0) & jnp.isfinite(volatility) & is_known
    shared = (market.rate, market.dividend_yield, market.dividends)
    return nan_unless(sound, volatility, [price, spot, strike, maturity], shared)
