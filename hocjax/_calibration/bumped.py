"""Quotes after a move of the market, for the sensitivities of a fit."""

import numpy as np

from .._market import Market
from .._noun import as_arrays
from .._quotes import Quotes
from .._quotes.black import black_price
from .._stage import stage

_carry = stage(work="light")(Market._carry)


def bumped(quotes: Quotes, spot_move: float = 0.0, shift: float = 0.0) -> Quotes:
    """The quotes with `spot_move` added to the spot, and `shift` to every implied volatility.

    Strikes, rates and bid–ask spreads are unchanged.
    """
    forward = quotes.forward + spot_move * np.exp(_carry(as_arrays(quotes.market), quotes.maturity))
    volatility, side = quotes.implied_volatility + shift, np.where(quotes.is_call, 1.0, -1.0)
    deviation = volatility * np.sqrt(quotes.maturity)
    change = quotes.discount * black_price(side, forward, quotes.strike, deviation) - quotes.price
    state = {name: getattr(quotes, name) + change for name in ("price", "bid", "ask")}
    state |= {"forward": forward, "implied_volatility": volatility}
    moved = object.__new__(type(quotes))
    market = quotes.market._with(spot=quotes.spot + spot_move)
    moved.__setstate__(vars(quotes) | state | {"market": market})
    return moved
