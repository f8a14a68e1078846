"""Quotes after a move of the market, for the sensitivities of a fit."""

from .._market import Market
from .._quotes import Quotes
from .._quotes.moves import restated


def bumped(quotes: Quotes, spot_move: float = 0.0, shift: float = 0.0) -> Quotes:
    """The quotes with `spot_move` added to the spot, and `shift` to every implied volatility.

    Strikes, rates and bid–ask spreads are unchanged.
    """
    return quotes.moved(spot=quotes.spot + spot_move, volatilities=shift)


def in_market(quotes: Quotes, market: Market, elapsed: float = 0.0) -> Quotes:
    """The quotes at the same volatilities in another market, which is `elapsed` years later."""
    return quotes._with_state(restated(quotes, market, elapsed, quotes.implied_volatility))
