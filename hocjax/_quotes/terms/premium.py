"""An estimate of what early exercise adds to a price, good enough to correct put–call parity."""

import numpy as np

from .curves import MarketTerms

_STEPS = 40


def exercise_premium(
    strike: np.ndarray, maturity: np.ndarray, deviation: np.ndarray, terms: MarketTerms
) -> np.ndarray:
    """American minus European prices, with a row for the calls and one for the puts.

    Both come from one binomial tree, so its error largely cancels. The tree is for spot / forward,
    a martingale, so it follows any curve of forwards. An unknown dividend is a drop in that curve,
    before which a call may be exercised. Known cash dividends are escrowed: they have no
    volatility.
    """
    side = np.repeat([1.0, -1.0], len(maturity))
    strike, maturity, deviation = (np.tile(array, 2) for array in (strike, maturity, deviation))
    times = np.linspace(0, 1, _STEPS + 1)[:, None] * maturity
    discounts, forwards = terms.discount(times), terms.forward(times)
    risky = forwards * terms.net_spot(maturity) / terms.net_spot(times)
    shares, cash = side * discounts * risky, side * discounts * (strike - (forwards - risky))
    move = deviation / np.sqrt(_STEPS)
    down = np.exp(-move) / np.cosh(move)
    ratio = np.exp(2 * move * np.arange(_STEPS + 1)[:, None]) * down**_STEPS
    american = european = np.maximum(shares[-1] * ratio - cash[-1], 0)
    for step in reversed(range(_STEPS)):
        ratio = ratio[:-1] / down
        european = (european[1:] + european[:-1]) / 2
        american = np.maximum((american[1:] + american[:-1]) / 2, shares[step] * ratio - cash[step])
    return (american[0] - european[0]).reshape(2, -1)
