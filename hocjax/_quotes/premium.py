"""An estimate of what early exercise adds to a price, good enough to correct put–call parity."""

from collections.abc import Callable

import numpy as np

_STEPS = 40


def exercise_premium(
    side: np.ndarray,
    strike: np.ndarray,
    maturity: np.ndarray,
    deviation: np.ndarray,
    forward: Callable[[np.ndarray], np.ndarray],
    discount: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """American less European, on one binomial tree, whose error largely cancels between them.

    The tree is for spot / forward, a martingale, so it follows any curve of forwards. A dividend
    is a drop in that curve, and a call is exercised before it.
    """
    times = np.linspace(0, 1, _STEPS + 1)[:, None] * maturity
    discounts = discount(times)
    shares, cash = side * discounts * forward(times), side * discounts * strike
    move = deviation / np.sqrt(_STEPS)
    down = np.exp(-move) / np.cosh(move)
    ratio = np.exp(2 * move * np.arange(_STEPS + 1)[:, None]) * down**_STEPS
    american = european = np.maximum(shares[-1] * ratio - cash[-1], 0)
    for step in reversed(range(_STEPS)):
        ratio = ratio[:-1] / down
        european = (european[1:] + european[:-1]) / 2
        american = np.maximum((american[1:] + american[:-1]) / 2, shares[step] * ratio - cash[step])
    return american[0] - european[0]
