"""Published tables, named parameter sets and the parameter box, for tests and benchmarks."""

import csv
import dataclasses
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
    cls = hj.Bates if row.get("intensity") else MODELS[row.get("model", "heston")]
    return cls(*(row[field.name] for field in dataclasses.fields(cls)))


def market_of(row):
    return hj.Market(row.get("spot", 100.0), row.get("rate", 0.0), row.get("dividend", 0.0))


# Maturity, v0, theta, kappa and xi are drawn log-uniformly; rho, rate and yield uniformly.
NAMES = ("maturity", "v0", "theta", "kappa", "xi", "rho", "rate", "dividend")
BOX = (1 / 365, 0.005, 0.005, 0.1, 0.01, -0.95, -0.01, 0), (10, 0.5, 0.5, 15, 2.5, 0.7, 0.08, 0.05)
WIDE = (1e-4, 1e-4, 1e-4, 0.01, 1e-3, -1, -0.05, -0.02), (30, 3, 3, 100, 8, 1, 0.2, 0.15)
ORDINARY = (0.1, 0.01, 0.02, 0.5, 0.2, -0.9, 0, 0), (2, 0.25, 0.25, 6, 1.5, 0.2, 0.1, 0.06)


def draw_from_box(rng, box=BOX):
    """A random row. `BOX` is the range over which accuracy is stated."""
    ranges = list(zip(*box, strict=True))
    values = [np.exp(rng.uniform(*np.log(ends))) for ends in ranges[:5]]
    values += [rng.uniform(*ends) for ends in ranges[5:]]
    return dict(zip(NAMES, map(float, values), strict=True))


def smile_strikes(row, count=41, width=2.0):
    """Strikes with |ln(F/K)| ≤ width × s, where s² is the expected quadratic variation."""
    t, kappa, market = row["maturity"], row["kappa"], market_of(row)
    memory = -np.expm1(-kappa * t) / kappa if kappa else t
    jumps = row.get("intensity", 0) * (
        row.get("jump_mean", 0) ** 2 + row.get("jump_volatility", 0) ** 2
    )
    s = np.sqrt((row["theta"] + jumps) * t + (row["v0"] - row["theta"]) * memory)
    forward = market.spot * np.exp((market.rate - market.dividend_yield) * t)
    return forward * np.exp(s * np.linspace(-width, width, count))


def smile_error(prices, exact, strikes):
    return float(np.max(np.abs(prices - exact) / np.maximum(1, strikes / 100)))


def exact_smile(row):
    """The smile's puts, and their prices in closed form. Calls have the same errors, by parity."""
    puts = hj.European("put", smile_strikes(row), row["maturity"])
    return puts, np.asarray(hj.fourier_price(model_of(row), market_of(row), puts))


def fitted_order(counts, errors):
    return float(-np.polyfit(np.log(counts), np.log(errors), 1)[0])


def exotic_of(row):
    """The contract of a row of exotics.csv."""
    name, maturity, watch = row["contract"], row["maturity"], None
    if row["dates"] not in (None, "continuous"):
        watch = np.linspace(row["first_date"], row["last_date"], int(row["dates"]))
    if name == "forward_start":
        return hj.ForwardStart(row["kind"], row["strike"], row["reset"], maturity)
    if name == "autocallable":
        terms = {"strike": 100, "trigger": row["upper"], "protection": row["lower"]}
        return hj.Autocallable(watch, coupon=2, coupon_barrier=80, **terms)
    if name == "one_touch":
        return hj.OneTouch(maturity, row["lower"], row["upper"], watch=watch)
    option = hj.European(row["kind"], row["strike"], maturity)
    return hj.Barrier(option, row["lower"], row["upper"], watch=watch)


def draw_with_jumps(rng, box=BOX):
    """A row of the box, with an intensity from 0.01 to 10 that is log-uniform half of the time."""
    row = draw_from_box(rng, box)
    intensity = rng.uniform(0, 10) if rng.random() < 0.5 else 10 ** rng.uniform(-2, 1)
    return row | {
        "intensity": intensity,
        "jump_mean": rng.uniform(-0.5, 0.2),
        "jump_volatility": rng.uniform(0, 0.5),
    }


def draw_with_strong_drift(rng):
    """A plain volatility, with |r − q| √T up to 20 of them, and whole days up to 30 years."""
    maturity = round(360 * np.exp(rng.uniform(np.log(0.25), np.log(30)))) / 360
    volatility = np.exp(rng.uniform(np.log(0.02), np.log(0.4)))
    carry = min(rng.uniform(0, 20) * volatility / np.sqrt(maturity), 0.45)
    rates = rng.permutation(rng.uniform(0, 0.05) + np.array([0, carry])).tolist()
    return {
        "maturity": maturity,
        "rate": rates[0],
        "dividend_yield": rates[1],
        "volatility": volatility,
    }


def plain(volatility):
    """Black and Scholes's model."""
    return hj.Heston(volatility**2, 1.0, volatility**2, 0.0, 0.0)


class Lognormal(hj.Model):
    """The manual's SABR."""

    v0: float
    xi: float
    rho: float

    def drift(self, v):
        return self.xi**2 * v

    def volatility(self, v):
        return 2 * self.xi * v


def stated_fit(model, quotes, message="converged"):
    """A `Fit` that no search made, for tests of how one is saved or shown."""
    return hj.Fit(
        model=model,
        quotes=quotes,
        converged=True,
        message=message,
        implied_volatility=quotes.implied_volatility,
        standard_errors={},
        bounds={},
        on_bound=(),
        unidentified=(),
        grid=None,
    )
