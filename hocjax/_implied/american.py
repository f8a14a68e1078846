"""An American option's implied volatility, by a safeguarded secant search on its PDE price."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._analytic.black import black_vega, black_volatility
from .._contracts import American, European
from .._market import Market
from .._models import BlackScholes
from .._pricing.prices import price_and_status
from .._pricing.problem import pose
from .._stage import is_staging, is_traced

_LOWEST, _HIGHEST = 1e-3, 10.0  # the volatilities that are searched
_MAX_ITERATIONS = 50


def _price_at(volatility: Array, market: Market, option: American) -> Array:
    model = BlackScholes._unchecked(volatility)
    return price_and_status(pose(model, market, option, None))[0]


class _Search(NamedTuple):
    trial: Array  # the volatility to price next
    last: Array  # the one priced before it, or NaN
    last_excess: Array  # its price less the target
    low: Array  # the root lies between these two
    high: Array
    steps: Array


def _has_time_value(target: Array, market: Market, option: American) -> Array:
    gain = (market.spot - option.strike) * option._sign
    rounding = float(jnp.finfo(target.dtype).eps) ** 0.75 * option.strike
    return (target > jnp.maximum(gain, 0) + rounding) & (target < jnp.inf) & (option.maturity > 0)


@jax.custom_jvp
def _root(target: Array, market: Market, option: American) -> Array:
    """One option's implied volatility. The search starts from the European (Black) one."""
    tolerance = float(jnp.finfo(target.dtype).eps) ** 0.45
    european = European._unchecked(option._kind, option.strike, option.maturity)
    black = black_volatility(target, market, european)
    start = jnp.clip(jnp.where(black > 0, black, 0.5), _LOWEST, _HIGHEST)
    root_time, forward = jnp.sqrt(option.maturity), market._net_forward(option.maturity)
    first_slope = root_time * black_vega(forward, option.strike, start * root_time)

    def has_settled(search: _Search) -> Array:
        return abs(search.trial - search.last) <= tolerance * search.trial

    def goes_on(search: _Search) -> Array:
        return ~has_settled(search) & jnp.isfinite(search.trial) & (search.steps < _MAX_ITERATIONS)

    def step(search: _Search) -> _Search:
        trial = search.trial
        excess = _price_at(trial, market, option) - target
        low = jnp.where(excess < 0, trial, search.low)
        high = jnp.where(excess > 0, trial, search.high)
        secant = (excess - search.last_excess) / (trial - search.last)
        slope = jnp.where(search.steps == 0, first_slope, secant)
        # Where immediate exercise is optimal the price does not depend on the volatility, so the
        # secant has no slope. Then, or if the step leaves the bracket, bisect.
        following = jnp.where(slope > 0, trial - excess / slope, jnp.nan)
        following = jnp.where((low <= following) & (following <= high), following, (low + high) / 2)
        following = jnp.clip(jnp.clip(following, trial / 3, 2 * trial), _LOWEST, _HIGHEST)
        hopeless = jnp.isnan(excess) | (low >= _HIGHEST) | (high <= _LOWEST)
        following = jnp.where(hopeless, jnp.nan, following)
        return _Search(following, trial, excess, low, high, search.steps + 1)

    start = jnp.where(_has_time_value(target, market, option), start, jnp.nan)
    unknown, zero, infinity = (jnp.full_like(start, x) for x in (jnp.nan, 0, jnp.inf))
    end = _Search(start, unknown, unknown, zero, infinity, zero)
    if is_traced((end, market, option)):
        end = lax.while_loop(goes_on, step, end)
    else:  # a Python loop reuses the programs that `price` has compiled
        while goes_on(end):
            end = step(end)
    return jnp.where(has_settled(end), end.trial, jnp.nan)


@_root.defjvp
def _root_jvp(
    primals: tuple[Array, Market, American], tangents: tuple[Array, Market, American]
) -> tuple[Array, Array]:
    """By the implicit function theorem, so the search itself is never differentiated."""
    volatility = _root(*primals)
    vega, *slopes = jax.grad(_price_at, argnums=(0, 1, 2))(volatility, *primals[1:])
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(tangents[1:]), strict=True)
    repricing = sum(jnp.sum(slope * tangent) for slope, tangent in pairs)
    return volatility, (tangents[0] - repricing) / vega


def american_volatility(target: Array, market: Market, option: American) -> Array:
    """Options are inverted one at a time: each has its own volatility, so no solve is shared."""

    def one(numbers: Sequence[Array]) -> Array:
        target, spot, *terms = numbers
        own = option._with(**dict(zip(option._arrays(), terms, strict=True)))
        return _root(target, dataclasses.replace(market, spot=spot), own)

    arrays = jnp.broadcast_arrays(target, market.spot, *option._arrays().values())
    flat = [array.ravel() for array in arrays]
    if is_staging() or not arrays[0].size:
        return lax.map(one, flat).reshape(arrays[0].shape)
    return jnp.stack([one(each) for each in zip(*flat, strict=True)]).reshape(arrays[0].shape)
