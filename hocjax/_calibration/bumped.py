"""Quotes after a move of the market, for the sensitivities of a fit."""

from .._quotes import Quotes


def bumped(quotes: Quotes, spot_move: float = 0.0, shift: float = 0.0) -> Quotes:
    """The quotes with `spot_move` added to the spot, and `shift` to every implied volatility.

    Strikes, rates and bid–ask spreads are unchanged.
    """
    return quotes.moved(spot=quotes.spot + spot_move, volatilities=shift)
