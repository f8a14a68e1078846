"""The library's Black formula, run in NumPy so that reading a file compiles nothing.

`side` is 1 for a call and −1 for a put, and a deviation is σ√T.
"""

import numpy as np

from .._analytic import black


def black_price(
    side: np.ndarray, forward: np.ndarray, strike: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """The undiscounted price."""
    with np.errstate(all="ignore"):
        return np.array(black.black_price(forward, strike, deviation, side > 0, np))


def black_deviation(
    side: np.ndarray, forward: np.ndarray, strike: np.ndarray, price: np.ndarray
) -> np.ndarray:
    """σ√T from an undiscounted price. NaN on or outside the no-arbitrage bounds."""
    with np.errstate(all="ignore"):
        deviation = black.black_deviation(price, forward, strike, side > 0, np)
    intrinsic = np.maximum(side * (forward - strike), 0)
    return np.where(price > intrinsic * (1 + 1e-13), deviation, np.nan)
