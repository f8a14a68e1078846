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
    from scipy.optimize.elementwise import find_root

    intrinsic = np.maximum(side * (forward - strike), 0)
    target = (price - intrinsic) / np.minimum(forward, strike)
    exists = (price > intrinsic * (1 + 1e-13)) & (target < 1)
    root = find_root(
        lambda x, distance, target: _time_value(np.exp(x), distance) - target,
        (-20.0, 4.0),
        args=(np.abs(np.log(forward / strike)), np.where(exists, target, 0.5)),
        tolerances={"xatol": 1e-13, "xrtol": 0.0},
    )
    return np.where(exists & root.success, np.exp(root.x), np.nan)
