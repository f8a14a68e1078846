"""The reference tables of contracts with a running number, as problems."""

from typing import NamedTuple

import numpy as np
from reference import market_of, model_of, table
from scipy.linalg import expm
from scipy.special import log1p

import hocjax as hj


class Row(NamedTuple):
    name: str
    problem: tuple  # the model, the market and the contract
    notional: float
    price: float
    allowed: float  # its `trust`, and the error that a default grid may have beyond it


def _row(name, row, option, notional=1.0):
    model, market = model_of(row), market_of(row)
    per_100 = 1e-2 if isinstance(option, hj.TargetForward) else 2e-3
    allowed = row["trust"] + per_100 * market.spot / 100
    return Row(name, (model, market, option), notional, row["price"], allowed)


def _from_today(row):
    return np.linspace(0, row["maturity"], int(row["fixings"]) + 1)


def _computed(row):
    times, strike, name = _from_today(row), row.get("strike"), row["contract"]
    option = {
        "asian_put": lambda: hj.Asian("put", strike, times[1:]),
        "lookback_put": lambda: hj.Lookback("put", times),
        "cliquet": lambda: hj.Cliquet(
            times, local_floor=-row["cap"], local_cap=row["cap"], floor=0
        ),
        "variance": lambda: hj.VarianceSwap(0, times),
        "variance_call": lambda: hj.VarianceOption("call", strike, times),
        "target_forward": lambda: hj.TargetForward(
            "call", strike, times[1:], target=row["target"], gearing=2
        ),
    }[name]()
    notional = 100.0 if name.startswith(("cliquet", "variance")) else 1.0
    return _row(name + " with jumps" * bool(row["intensity"]), row, option, notional)


def _published(row):
    times, kind, name = _from_today(row)[row["with_today"] == "no" :], row["kind"], row["contract"]
    if name == "lookback":
        option = hj.Lookback(kind, times)
    elif name == "target_forward":
        terms = {"target": row["target"], "gearing": 0, "last": row["last"]}
        option = hj.TargetForward(kind, row["strike"], times, **terms)
    else:
        average = "arithmetic" if name == "asian" else "geometric"
        option = hj.Asian(kind, row["strike"], times, average=average)
    return _row(f"{row['source']} {name} {row['price']}", row, option)


ROWS = [
    *map(_computed, table("running")),
    *map(_published, table("running_published")),
]


def variance_swap_formula(model, market, times):
    """A variance swap's price at a strike of 0, under Heston.

    With x the log return since the last fixing, the means of 1, v, v², x, xv and x² obey a linear
    system of equations, which a matrix exponential solves.
    """
    v0, kappa, theta, xi, rho = vars(model).values()
    carry, pull = market.rate - market.dividend_yield, kappa * theta
    generator = np.array(
        [
            [0, 0, 0, 0, 0, 0],
            [pull, -kappa, 0, 0, 0, 0],
            [0, 2 * pull + xi**2, -2 * kappa, 0, 0, 0],
            [carry, -0.5, 0, 0, 0, 0],
            [0, carry + rho * xi, -0.5, pull, -kappa, 0],
            [0, 1, 0, 2 * carry, -1, 0],
        ]
    )
    means, total = expm(generator * times[0]) @ [1, v0, v0**2, 0, 0, 0], 0.0
    for length in np.diff(times):
        means = expm(generator * length) @ (means * [1, 1, 1, 0, 0, 0])
        total += means[-1]
    return np.exp(-market.rate * times[-1]) * total / (times[-1] - times[0])


def geometric_put_formula(model, market, strike, times):
    """A geometric Asian put under Heston, by a Fourier integral along Re s = 1/2.

    ln(mean) is a weighted sum of log returns. Its transform is exp(A + B v0), and each period
    solves one Riccati equation for B.
    """
    v0, kappa, theta, xi, rho = vars(model).values()
    spacing, deviation = 0.12, (min(v0, theta) * times[-1] / 3) ** 0.5
    s = 0.5 + 1j * np.arange(0, (30 + 30 * xi) / deviation, spacing)
    exponent, b = s * np.log(market.spot / strike), 0.0
    for later, length in enumerate(np.diff(times, prepend=0)[::-1], 1):
        power = s * later / len(times)
        pull, source = kappa - rho * xi * power, power**2 - power
        root = np.sqrt(pull**2 - xi**2 * source)
        limit = source / (pull + root)
        bend = xi**2 * (b - limit) * np.expm1(-root * length) / (2 * root)
        exponent += (market.rate - market.dividend_yield) * power * length
        exponent += kappa * theta * (limit * length - 2 * log1p(bend) / xi**2)
        b = limit + (b - limit) * np.exp(-root * length) / (1 + bend)
    lesser = np.trapezoid((np.exp(exponent + b * v0) / (s * (1 - s))).real, dx=spacing) / np.pi
    return np.exp(-market.rate * times[-1]) * strike * (1 - lesser)
