"""A basket's own history, from the closes of its assets."""

import functools
from collections.abc import Mapping

import numpy as np

from .._by_name import listed
from .._contracts import Instrument
from .._contracts.basket import Basket, combined, without_basket
from .._market import Market
from .._noun import Number, is_traced
from .._stage import untraced
from .._time.closes import Closes
from .record import Record
from .seasoning import as_trade, seasoned


def seasoned_basket(
    markets: Mapping[str, Market], basket: Basket, option: Instrument
) -> Instrument:
    """What is left of an option that holds this basket, as a contract on its level, in years."""
    own = {name: markets[name] for name in basket.initial}
    plain, today = without_basket(option), next(iter(own.values())).as_of
    trade = as_trade(plain)
    has_past = trade.contract._is_dated() or trade.start or trade._term_sheet().knock
    closes = _closes(own, basket) if has_past and any(x.fixings for x in own.values()) else None
    # It has no spot, since the level of a spread says nothing about the unit of its closes.
    market = Market(np.zeros(0), as_of=today, fixings=closes)
    try:
        return seasoned(market, plain)[1]
    except ValueError as error:
        if "which fixings lacks" not in str(error):
            raise
        lacking = [k for k, x in own.items() if _lacks_the_date(x, str(error))]
        raise ValueError(f"{error}. The market of {listed(lacking)} has no close then") from None


def _lacks_the_date(market: Market, message: str) -> bool:
    return not any(str(date) in message for date in market.fixings or ())


def _closes(markets: Mapping[str, Market], basket: Basket) -> Closes:
    """The basket's level on each date on which every asset has a close."""
    if is_traced((basket.initial, basket.weights)):
        raise ValueError(
            "Basket: its past levels depend on initial and weights, so with fixings those must be "
            "concrete numbers. Keep the Basket out of the arguments of jit, grad or vmap"
        )
    is_fixed_today = any(x.as_of in (x.fixings or ()) for x in markets.values())
    each = [_own_closes(name, market, is_fixed_today) for name, market in markets.items()]
    dates = functools.reduce(np.intersect1d, (closes.dates for closes in each))
    points = np.array(basket._points({k: x.on(dates) for k, x in zip(markets, each, strict=True)}))
    levels = object.__new__(Closes)  # unchecked, since a spread may be negative
    levels.dates, levels.closes = dates, combined(basket.of, points)
    return levels


def _own_closes(name: str, market: Market, is_fixed_today: bool) -> Closes:
    """Once one market has closed today, the spot stands in for the close of one that has not."""
    closes, today = market.fixings or Closes({}), market.as_of
    spot: Number = untraced(market.spot)
    Record(f"Basket: {name!r}", today, closes).is_in_the_unit_of(spot)
    if not is_fixed_today or today in closes:
        return closes
    if is_traced(spot):
        raise ValueError(
            f"Basket: only some of its assets have today's close, and {name!r} has none. Under jit "
            "or vmap, give it for all of them or for none"
        )
    return closes.with_default(today, float(spot))
