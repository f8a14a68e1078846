"""Implied volatilities for display, leaving out those that the price's error makes uncertain."""

import numpy as np

from .._contracts import European
from .._market import Market
from .._noun import Number
from . import implied_volatility

_LARGEST_DOUBT = 0.01  # one volatility point


def resolved_volatility(
    price: Number, error: Number, market: Market, option: European
) -> np.ndarray:
    """Black's volatility, or NaN where the price's error could move it by more than a point.

    Far from the money the time value is lost in the error, and its volatility would be noise.
    """
    price, error = np.asarray(price), np.asarray(error)
    prices = np.stack([price - error, price, price + error])
    low, volatility, high = np.asarray(implied_volatility(prices, market, option))
    return np.where(
        np.maximum(high - volatility, volatility - low) <= _LARGEST_DOUBT, volatility, np.nan
    )
