"""Published tables, named parameter sets and the parameter box, for tests and benchmarks."""

import csv
from pathlib import Path

import numpy as np

import hocjax as hj

MODELS = {"heston": hj.Heston, "garch": hj.Garch, "three_halves": hj.ThreeHalves}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def table(name):
    with open(Path(__file__).parent / "data" / f"{name}.csv") as file:
        return [{key: _cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def parameter_sets(*groups):
    return [row for row in table("parameter_sets") if row["group"] in groups]


def model_of(row):
    cls = MODELS[row.get("model", "heston")]
    return cls(*(row[name] for name in ("v0", "kappa", "theta", "xi", "rho")))


def market_of(row):
    return hj.Market(row.get("spot", 100.0), row.get("rate", 0.0), row.get("dividend", 0.0))


def draw_from_box(rng):
    """A row from the range over which accuracy is stated."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    return {
        "maturity": log_uniform(1 / 365, 10),
        "v0": log_uniform(0.005, 0.5),
        "theta": log_uniform(0.005, 0.5),
        "kappa": log_uniform(0.1, 15),
        "xi": log_uniform(0.01, 2.5),
        "rho": rng.uniform(-0.95, 0.7),
        "rate": rng.uniform(-0.01, 0.08),
        "dividend": rng.uniform(0, 0.05),
    }


def smile_strikes(row, count=41, width=2.0):
    """Strikes with |ln(F/K)| ≤ width × s, where s² is Heston's expected integrated variance."""
    t, kappa, market = row["maturity"], row["kappa"], market_of(row)
    memory = -np.expm1(-kappa * t) / kappa if kappa else t
    s = np.sqrt(row["theta"] * t + (row["v0"] - row["theta"]) * memory)
    forward = market.spot * np.exp((market.rate - market.dividend_yield) * t)
    return forward * np.exp(s * np.linspace(-width, width, count))


def smile_error(prices, exact, strikes):
    return float(np.max(np.abs(prices - exact) / np.maximum(1, strikes / 100)))
