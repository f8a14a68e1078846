"""A basket's own history, from the closes of its assets."""

import functools
from collections.abc import Mapping

import numpy as np

from .._by_name import listed
from .._contracts import Instrument
from .._contracts.basket import Basket, without_basket
from .._market import Market
from .._noun import Number, is_traced
from .._stage import untraced
from .._time.closes import Closes
from .record import Record
from .seasoning import as_trade, seasoned


class _Levels(Closes):
    """The basket's level on each date on which any asset has a close.

    An asset that has none counts at its latest, as on its exchange's holiday. Such a level can
    touch a continuous barrier, but cannot serve as a fixing.

    A spread's level may be negative, and shows no unit. So the assets' own closes are checked.
    """

    is_of_one_asset = False

    def __init__(self, markets: Mapping[str, Market], basket: Basket) -> None:
        if is_traced((basket.initial, basket.weights)):
            raise ValueError(
                "Basket: its past levels depend on initial and weights, so with fixings those must "
                "be concrete numbers. Keep the Basket out of the arguments of jit, grad or vmap"
            )
        is_fixed_today = any(x.as_of in (x.fixings or ()) for x in markets.values())
        self._own = {name: _own_closes(name, x, is_fixed_today) for name, x in markets.items()}
        self.dates = functools.reduce(np.union1d, (x.dates for x in self._own.values()))
        self._partial = self.dates[np.any([x.lacks(self.dates) for x in self._own.values()], 0)]
        each = {k: _latest(x, self.dates, markets[k].spot) for k, x in self._own.items()}
        self.closes = basket._level(each)

    def lacks(self, dates: np.ndarray) -> np.ndarray:
        return super().lacks(dates) | np.isin(dates, self._partial)

    def why_not_on(self, date: np.datetime64) -> str:
        lacking = [name for name, closes in self._own.items() if date not in closes]
        return f". The market of {listed(lacking)} has no close then"


def _latest(closes: Closes, dates: np.ndarray, spot: Number) -> np.ndarray:
    """The latest close on each date. Before the first it is that one, and with none the spot."""
    if not closes:
        return np.full(len(dates), np.nan if is_traced(spot) else spot)
    return closes.closes[np.maximum(np.searchsorted(closes.dates, dates, "right") - 1, 0)]


def market_of_level(markets: Mapping[str, Market], basket: Basket) -> Market:
    """The basket's level today and its history, as though it were a spot. It has no rates."""
    own = {name: markets[name] for name in basket.initial}
    closes = _Levels(own, basket) if any(x.fixings is not None for x in own.values()) else None
    level = basket._level({name: x.spot for name, x in own.items()})
    return Market(1.0, as_of=next(iter(own.values())).as_of)._with(spot=level, fixings=closes)


def seasoned_basket(
    markets: Mapping[str, Market], basket: Basket, option: Instrument
) -> Instrument:
    """What is left of an option that holds this basket, as a contract on its level, in years."""
    trade = as_trade(plain := without_basket(option))
    has_closes = any(markets[name].fixings for name in basket.initial)
    if has_closes and (trade._is_dated() or trade.start or trade._term_sheet().knock):
        return seasoned(market_of_level(untraced(markets), basket), plain)[1]
    return seasoned(Market(1.0, as_of=next(iter(markets.values())).as_of), plain)[1]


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
