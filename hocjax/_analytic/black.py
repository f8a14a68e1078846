"""Black's formula and its inverse.

Both work on the time value as a fraction of min(F, K), which runs from 0 to 1:
Φ(d₁) − e^k Φ(d₂), with k = |ln(K/F)|, d = −k/s ± s/2, and s the total standard deviation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts import European
from .._market import Market
from .._noun import Number, as_arrays, as_number
from .._stage import stage
from .guards import check, nan_unless, require_type

_MAX_ITERATIONS = 50


def _density(x: Array) -> Array:
    return jnp.exp(-x * x / 2) * float(1 / np.sqrt(2 * np.pi))


def _tail(x: Array) -> Array:
    """Φ(−x), with full relative accuracy for large x."""
    return lax.erfc(x * float(np.sqrt(0.5))) / 2


def _fraction(k: Array, s: Array, complement: Array) -> Array:
    """The time value's fraction or, where `complement` holds, one minus it."""
    h, t = k / s, s / 2
    far = jnp.exp(k) * _tail(h + t)
    direct = _tail(jnp.where(complement, t - h, h - t)) + jnp.where(complement, far, -far)
    # For small s the two terms cancel. Their difference is then a Taylor series in t, whose
    # coefficients m are φ(h) times the derivatives of Mills' ratio.
    h = jnp.minimum(h, 40)
    m = [_tail(h), h * _tail(h) - _density(h)]
    for n in range(1, 5):
        m.append(h * m[n] + n * m[n - 1])
    series = -s * jnp.exp((k - t * t) / 2) * (m[1] + t * t * (m[3] / 6 + t * t * m[5] / 120))
    small = (t < float(jnp.finfo(s.dtype).eps) ** (1 / 7)) & ~complement
    return jnp.where(small, series, direct)


def _distance(forward: Array, strike: Array) -> Array:
    """|ln(K/F)|. At the money its derivatives are those from above, as in `_split`."""
    k = jnp.log(strike / forward)
    return jnp.where(strike >= forward, k, -k)


def _split(forward: Array, strike: Array, is_call: Array) -> tuple[Array, Array]:
    """The intrinsic value, and the most that the time value can be."""
    room = jnp.where(strike >= forward, forward, strike)
    return jnp.where(is_call, forward, strike) - room, room


def black_price(forward: Number, strike: Number, deviation: Number, is_call: Number) -> Array:
    """The undiscounted price, for a total standard deviation σ√T. The arguments broadcast."""
    forward, strike, s, is_call = jnp.broadcast_arrays(
        *as_arrays((forward, strike, deviation)), is_call
    )
    intrinsic, room = _split(forward, strike, is_call)
    fraction = _fraction(_distance(forward, strike), jnp.where(s == 0, 1, s), jnp.array(False))
    return intrinsic + room * jnp.where(s == 0, 0, fraction)


def black_vega(forward: Number, strike: Number, deviation: Number) -> Array:
    """The derivative of `black_price` in the deviation, for calls and puts alike."""
    forward, strike, s = jnp.broadcast_arrays(*as_arrays((forward, strike, deviation)))
    k = jnp.log(strike / forward)
    vega = forward * _density(s / 2 - k / jnp.where(s == 0, 1, s))
    return jnp.where((s == 0) & (k != 0), 0, vega)


@jax.custom_jvp
def _invert(fraction: Array, k: Array) -> Array:
    """The s that gives this fraction, by Newton's method on its logarithm.

    The fraction and its complement are both log-concave in s, so the iterates approach the root
    from one side. Whichever is smaller is used, as it holds more digits.
    """
    limits = jnp.finfo(k.dtype)
    upper = fraction > 0.5
    target = jnp.where(upper, 1 - fraction, fraction)
    # Below one half, both Φ(d₁) ≤ exp(−d₁²/2)/2 and fraction ≤ s φ(0) bound s from below.
    z = jnp.sqrt(-2 * jnp.log(2 * target))
    wide = z + jnp.sqrt(z * z + 2 * k)
    start = jnp.where(upper, wide, jnp.fmax(2 * k / wide, 2.5 * fraction))
    tolerance = float(limits.eps) ** 0.6

    def unfinished(state: tuple[Array, Array, int]) -> Array:
        s, step, count = state
        return jnp.any(abs(step) > tolerance * s) & (count < _MAX_ITERATIONS)

    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        s, last, count = state
        value = _fraction(k, s, upper)
        step = jnp.log(target / value) * value / _density(s / 2 - k / s)
        step = jnp.where(abs(last) > tolerance * s, jnp.where(upper, -step, step), 0)
        return s + step, step, count + 1

    s, step, _ = lax.while_loop(unfinished, newton, (start, start, 0))
    underflowed = _tail(k / s + s / 2) < limits.tiny
    found = (target > 0) & (abs(step) <= tolerance * s) & ~underflowed
    return jnp.where(fraction == 0, 0, jnp.where(found, s, jnp.nan))


@_invert.defjvp
def _invert_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (_, k), (d_fraction, d_k) = primals, tangents
    s = _invert(*primals)
    vega = _density(s / 2 - k / s)
    return s, d_fraction / vega + d_k * (jnp.exp(k) * _tail(k / s + s / 2) / vega)


def black_deviation(price: Number, forward: Number, strike: Number, is_call: Number) -> Array:
    """The inverse of `black_price`: 0 at the intrinsic value, and NaN where there is none."""
    price, forward, strike, is_call = jnp.broadcast_arrays(
        *as_arrays((price, forward, strike)), is_call
    )
    intrinsic, room = _split(forward, strike, is_call)
    return _invert((price - intrinsic) / room, _distance(forward, strike))


@stage()
def _implied_volatility(price: Array, market: Market, option: European) -> Array:
    price, spot, strike, maturity, market_valid, option_valid = jnp.broadcast_arrays(
        price, market.spot, option.strike, option.maturity, market._valid(), option._valid()
    )
    forward = market._net_forward(maturity)
    undiscounted = price / market._discount(maturity)
    deviation = black_deviation(undiscounted, forward, strike, option.kind == "call")
    volatility = deviation / jnp.sqrt(maturity)
    sound = market_valid & option_valid & (forward > 0) & jnp.isfinite(volatility)
    shared = (market.rate, market.dividend_yield, market.dividends)
    return nan_unless(sound, volatility, [price, spot, strike, maturity], shared)


def implied_volatility(price: Number, market: Market, option: European) -> Array:
    """The volatility at which Black's formula gives `price` for a `European` option.

    Price, spot, strike and maturity broadcast, and the result is differentiable in all its
    arguments. With cash dividends, the forward is net of those paid up to and on the maturity.

    The result is NaN where no volatility exists: at maturity 0, and for a price that is NaN,
    outside its no-arbitrage bounds, or so small that the formula underflows. A price with no
    time value gives 0, with no finite derivative. Deep in the money, rounding swallows the time
    value, so prefer the option that is out of the money.

    >>> print(f"{implied_volatility(7.9656, Market(100), European('call', 100, 1)):.4f}")
    0.2000
    """
    require_type("implied_volatility", "market", market, Market)
    require_type("implied_volatility", "option", option, European)
    price = as_number("implied_volatility: price", price)
    check(market, option, price=price)
    return _implied_volatility(*as_arrays((price, market, option)))
