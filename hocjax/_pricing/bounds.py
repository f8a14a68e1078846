"""No-arbitrage bounds on each contract's price."""

import jax.numpy as jnp
from jax import Array

from .._analytic.black import net_forward
from .._contracts import American, Barrier, Bermudan, Contract, Digital, European, NoTouch
from .._market import Curve, Market, integral
from .._noun import Number

# How far outside its bounds a price may be and still count as discretisation error, as a share of
# the larger of strike and spot, or of a fixed payout. A jump in the payoff overshoots more.
_SLACK, _SLACK_OF_JUMPS = 2e-3, 2e-2


def _largest_discount(rate: Number, maturity: Array) -> Array:
    """The largest discount factor to any time up to maturity."""
    least = jnp.minimum(integral(rate, maturity), 0)
    if isinstance(rate, Curve):
        times, integrals, until = jnp.broadcast_arrays(
            rate.times, rate.times * rate.zero_rates, maturity[..., None]
        )
        least = jnp.minimum(least, jnp.min(jnp.where(times < until, integrals, 0), axis=-1))
    return jnp.exp(-least)


def bounds(market: Market, option: Contract) -> tuple[Array, Array, Array]:
    """The lower bound, the upper bound, and the violation that clipping may remove."""
    spot, maturity, unit = jnp.broadcast_arrays(market.spot, option.maturity, option._unit())
    discount, cash = market._discount(maturity), _largest_discount(market.rate, maturity)
    if isinstance(option, Barrier):
        _, upper, slack = bounds(market, option.option)
        rebate, cash, upper, slack = jnp.broadcast_arrays(option.rebate, cash, upper, slack)
        return jnp.zeros_like(upper), upper + rebate * cash, slack + _SLACK_OF_JUMPS * rebate
    if isinstance(option, Digital | NoTouch):
        return jnp.zeros_like(discount), discount, _SLACK_OF_JUMPS * discount

    assert isinstance(option, European | American | Bermudan)
    forward = spot * jnp.exp(market._carry(maturity))
    if option.kind == "call":
        lower, upper = discount * (net_forward(market, maturity) - unit), discount * forward
        now, anytime = spot - unit, spot * _largest_discount(market.dividend_yield, maturity)
    else:
        lower, upper = discount * (unit - forward), discount * unit
        now, anytime = unit - spot, unit * cash
    if isinstance(option, American):
        lower = jnp.maximum(lower, now)
    if not isinstance(option, European):
        upper = anytime
    return jnp.maximum(lower, 0), upper, _SLACK * jnp.maximum(upper, discount * unit)
