"""Contracts on several assets, priced elsewhere: (model, markets, option, price, trust)."""

import numpy as np
from reference import table

import hocjax as hj

NAMES = "ABCD"


def _numbers(cell):
    return np.array(str(cell).split(), float)


def _published(row):
    """A call on the sum, the least or the greatest of the spots themselves."""
    spots, pairs = _numbers(row["spots"]), _numbers(row["correlation"])
    names, matrix = NAMES[: len(spots)], np.zeros((len(spots),) * 2)
    matrix[np.triu_indices(len(spots), 1)] = pairs
    models = dict(zip(names, map(hj.BlackScholes, _numbers(row["volatilities"])), strict=True))
    each = zip(names, spots, _numbers(row["dividends"]), strict=True)
    markets = {name: hj.Market(spot, row["rate"], q) for name, spot, q in each}
    of = {"min_call": "worst", "max_call": "best"}.get(row["kind"], "sum")
    weights = row["weights"] and dict(zip(names, _numbers(row["weights"]), strict=True))
    call = hj.European("call", row["strike"], row["maturity"])
    basket = hj.Basket(call, dict.fromkeys(names, 100), of=of, weights=weights)
    model = hj.Correlated(models, matrix + matrix.T + np.eye(len(spots)))
    return model, markets, basket, row["price"], row["trust"]


PUBLISHED = {
    f"{i + 1}. {row['kind'].replace('_', ' ')}": _published(row)
    for i, row in enumerate(table("baskets"))
}

THREE = hj.Correlated(
    {
        "A": hj.Heston(0.04, 1.5, 0.05, 0.4, -0.7),
        "B": hj.Heston(0.06, 2, 0.06, 0.5, -0.6),
        "C": hj.Heston(0.03, 1, 0.05, 0.3, -0.5),
    },
    [[1, 0.7, 0.5], [0.7, 1, 0.4], [0.5, 0.4, 1]],
)
MARKETS = {
    "A": hj.Market(100, 0.03, 0.02),
    "B": hj.Market(100, 0.03, 0.03),
    "C": hj.Market(100, 0.03),
}
QUARTERS = np.arange(1, 9) / 4
NOTE = hj.Autocallable(
    QUARTERS, strike=100, trigger=100, coupon=2, coupon_barrier=80, protection=70, memory=True
)
# The terms of matlogica/QuantBench.
_BENCH = hj.Autocallable(
    QUARTERS,
    strike=100,
    trigger=[np.inf, *[100] * 7],
    coupon=2.55,
    coupon_barrier=70,
    protection=70,
)


def worst(option, names="ABC"):
    return hj.Basket(option, dict.fromkeys(names, 100))


# Unpublished, from simulations that share no code with hocjax. The trust is three of their
# standard errors.
WORST_OF = {
    "A put on three Heston assets": (
        THREE,
        MARKETS,
        worst(hj.European("put", 100, 1)),
        13.876,
        0.018,
    ),
    "A note on them": (THREE, MARKETS, worst(NOTE), 93.514, 0.033),
    "A note on two Black–Scholes assets": (
        hj.Correlated({"A": hj.BlackScholes(0.2), "B": hj.BlackScholes(0.3)}, 0.6),
        dict.fromkeys("AB", hj.Market(100, 0.01)),
        worst(_BENCH, "AB"),
        98.564,
        0.021,
    ),
}
