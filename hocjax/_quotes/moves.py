"""The same options after a move of the spot, the volatilities or the date."""

import datetime
from typing import Any

import numpy as np

from .._market import Market
from .._time.same import ROUNDING
from .arguments import floats, given_spot
from .black import black_price
from .selection import Selection
from .table.dates import given_day
from .terms.curves import MarketTerms, ZeroRates


def _days_until(quotes: Selection, as_of: object) -> int:
    if quotes.as_of is None:
        raise ValueError("as_of needs the quotes' own date. Give as_of=... when you read them")
    days = given_day(as_of, None) - quotes.as_of.toordinal()
    if days < 0:
        raise ValueError(f"as_of must not be before the quotes' date, {quotes.as_of}, got {as_of}")
    return days


def _shifted(quotes: Selection, volatilities: object) -> np.ndarray:
    shift = floats("volatilities", volatilities)
    if shift.shape not in ((), quotes.strike.shape):
        fault = f"volatilities must be one shift, or one for each of the {len(quotes)} quotes"
        raise ValueError(f"{fault}, got shape {shift.shape}")
    if not np.all(np.isfinite(shift)):
        raise ValueError("volatilities must be finite shifts, such as 0.01 for one point")
    shifted = quotes.implied_volatility + shift
    if not np.all(shifted > 0):
        raise ValueError(f"volatilities must leave each positive, but one is {shifted.min():.3g}")
    return shifted


def restated(
    quotes: Selection, market: Market, elapsed: float, volatility: np.ndarray
) -> dict[str, Any]:
    """The attributes of the quotes that are left after `elapsed` years, priced in this market."""
    state = vars(quotes) | {"implied_volatility": volatility, "maturity": quotes.maturity - elapsed}
    is_left = state["maturity"] > ROUNDING
    state = {k: x[is_left] if isinstance(x, np.ndarray) else x for k, x in state.items()}

    rates = ZeroRates.of(market.rate), ZeroRates.of(market.dividend_yield)
    terms, maturity = MarketTerms(market.spot, *rates, market.dividends), state["maturity"]
    forward, discount = terms.forward(maturity), terms.discount(maturity)
    side, deviation = 2.0 * state["is_call"] - 1, state["implied_volatility"] * np.sqrt(maturity)
    price = discount * black_price(side, forward, state["strike"], deviation)
    # A spread that would reach below zero keeps its width, and starts at zero.
    move = np.fmax(price - state["price"], -state["bid"])
    state |= {name: state[name] + move for name in ("bid", "ask")}
    return state | {"price": price, "forward": forward, "discount": discount, "market": market}


def moved(quotes: Selection, spot: object, volatilities: object, as_of: object) -> dict[str, Any]:
    """The attributes of the quotes after the move."""
    days = 0 if as_of is None else _days_until(quotes, as_of)
    market = quotes.market._after(days / 365) if days else quotes.market
    market = market if spot is None else market._with(spot=given_spot(spot))
    volatility = _shifted(quotes, volatilities)
    if len(quotes) and quotes.maturity.max() - days / 365 <= ROUNDING:
        raise ValueError(f"as_of must be before the last expiry, got {as_of}")
    state = restated(quotes, market, days / 365, volatility)

    given = {"spot": spot, "as_of": as_of}
    state["_origin"] = quotes.origin | {k: "moved" for k, x in given.items() if x is not None}
    state["as_of"] = quotes.as_of and quotes.as_of + datetime.timedelta(days)
    if expired := len(quotes) - len(state["strike"]):
        state["_left_out"] = quotes.left_out | {
            "expired": quotes.left_out.get("expired", 0) + expired
        }
    return state
