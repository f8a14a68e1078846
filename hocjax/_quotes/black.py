"""Black's formula and its inverse in NumPy, so that reading a file compiles nothing."""

import numpy as np


def _time_value(deviation: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The out-of-the-money price over D·min(F, K), at `distance` = |ln(F/K)|."""
    from scipy.special import ndtr

    d = deviation / 2 - distance / deviation
    return ndtr(d) - np.exp(distance) * ndtr(d - deviation)


def black_price(
    side: np.ndarray, forward: np.ndarray, strike: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """The undiscounted price, where `deviation` is σ√T."""
    value = _time_value(deviation, np.abs(np.log(forward / strike)))
    return np.maximum(side * (forward - strike), 0) + np.minimum(forward, strike) * value


def black_deviation(
    side: np.ndarray, forward: np.ndarray, strike: np.ndarray, price: np.ndarray
) -> np.ndarray:
    """σ√T from an undiscounted price. NaN on or outside the no-arbitrage bounds."""
    intrinsic = np.maximum(side * (forward - strike), 0)
    target = (price - intrinsic) / np.minimum(forward, strike)
    distance = np.abs(np.log(forward / strike))
    logarithm = np.full(target.shape, -12.0)
    for step in 8 / 2.0 ** np.arange(48):  # bisection, from e^-28 to e^4
        logarithm += np.where(_time_value(np.exp(logarithm), distance) < target, step, -step)
    exists = (price > intrinsic * (1 + 1e-13)) & (target < 1)
    return np.where(exists, np.exp(logarithm), np.nan)
