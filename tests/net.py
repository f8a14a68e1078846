"""Seeded draws that combine every pair of features, checked against independent references.

A draw has a `Shape`, which fixes all that hocjax compiles for, and a seed, which picks the numbers.
So further seeds cost no compiling. To add a contract, give it a `Style` in `cases.py` and its
shapes here.
"""

import zlib
from typing import NamedTuple

import numpy as np
import one_factor
import simulation
import sobol
from cases import RUNNING, STYLES, Case

import hocjax as hj

ALLOWED = 1e-2  # the error of a price on the default grid, beyond its reference's doubt
SLACK = 5e-3  # by which the prices in a law may miss it
ABSURD = 1.0  # an error estimate as large as this, at a spot of 100

BARE, EVERYTHING = (), ("jumps", "dividends", "curves", "leverage")
NEED_SCALING = ("cliquet, bounded", "variance option")  # so no leverage and no cash dividends


class Shape(NamedTuple):
    style: str
    watch: str | None = None  # "always", "window" or "dates"
    knock: str = "out"
    features: tuple = BARE  # of the model and the market


SHAPES = [
    *(
        Shape(style, features=features)
        for style in ("european", "digital", "american", "bermudan", "coupons")
        for features in (BARE, EVERYTHING[:3], EVERYTHING)  # with no leverage the mesh can move
    ),
    *(
        Shape(style, features=features)
        for style in ("forward start", *RUNNING)
        for features in (BARE, ("jumps", "curves"), EVERYTHING)
        if features != EVERYTHING or style not in NEED_SCALING
    ),
    *(
        Shape(style, watch, knock, features)
        for style in ("european", "digital", "american", "coupons")
        for watch in ("always", "window", "dates")
        for knock in ("out", "in")
        for features in (BARE, EVERYTHING)
    ),
]
# The richest shape of each contract, and its plainest, on one axis and as a quanto.
SHAPES += [
    shape._replace(features=(*shape.features, *more))
    for shape in SHAPES
    for more in (("one axis",), ("quanto",), ("one axis", "quanto"))
    if shape.features in (BARE, EVERYTHING)
]


def draw(shape, seed):
    """An ordinary problem, on which the default grid should be accurate.

    Even seeds take all their dates from the sixths of the maturity, so that they often coincide
    with today, the maturity and each other: exactly, or but for rounding. Every third seed has a
    stochastic variance.
    """
    rng = np.random.default_rng([seed, zlib.crc32(repr(tuple(shape)).encode())])

    def uniform(low, high):
        return round(rng.uniform(low, high), 3)

    maturity, volatility = uniform(0.2, 2), uniform(0.12, 0.4)
    deviation = volatility * maturity**0.5

    def level(nearest, farthest):
        return round(100 * float(np.exp(deviation * rng.uniform(nearest, farthest))), 2)

    def times(count, first=0, last=6):
        """From the `first` sixth of the maturity to the `last`."""
        parts = 100 if seed % 2 else 1
        chosen = rng.choice(np.arange(first * parts, last * parts + 1), count, replace=False)
        return tuple((maturity * (np.sort(chosen) / (6 * parts))).tolist())

    terms = {
        "style": shape.style,
        "kind": ("put", "call")[rng.integers(2)],
        "strike": level(-0.8, 0.8),
        "maturity": maturity,
        "volatility": volatility,
        "long_volatility": round(volatility * uniform(0.8, 1.25), 3),
        "rate": uniform(-0.01, 0.08),
        "dividend_yield": uniform(0, 0.05) * (rng.random() < 0.5),
        "change": times(1, 1, 5)[0],
        "rounding": (1, -1, 0)[seed // 2 % 3],
    }
    if shape.style not in ("european", "digital", "american"):
        terms["dates"] = (*times(3, last=5), maturity)
    if seed % 3 == 2:
        terms |= {"xi": round(volatility * uniform(0.8, 1.5), 3), "rho": uniform(-0.8, 0.3)}
    features = {
        "jumps": {"jumps": (uniform(0.2, 1.5), uniform(-0.2, 0.1), uniform(0.02, 0.2))},
        "dividends": {"dividends": tuple((time, uniform(0.5, 4)) for time in times(2, first=1))},
        "curves": {"later_rates": (uniform(-0.01, 0.08), uniform(0, 0.05))},
        "leverage": {"skews": (uniform(0, 0.5), uniform(-0.2, 0.5))},
    }
    if "one axis" in shape.features:
        features["one axis"] = {"one_axis": True, "xi": 0.0, "rho": 0.0}
    if "quanto" in shape.features:
        correlations = uniform(-0.5, 0.5), uniform(-0.1, 0.1)
        features["quanto"] = {"quanto": (uniform(-0.01, 0.08), uniform(0.05, 0.4), *correlations)}
    for name in shape.features:
        terms |= features[name]
    if shape.style in RUNNING and seed % 4 in (1, 2):
        terms["fixed"] = level(-0.8, 0.8), level(-0.4, 0.4)
    if shape.watch:
        barriers = {"lower": level(-1.5, -0.2), "upper": level(0.2, 1.5)}
        if not set(shape.features) & set(EVERYTHING):
            # One barrier. Its side is compiled for, so it changes rarely.
            del barriers[
                ("upper", "lower")[(seed // 12 + (shape.style in ("digital", "coupons"))) % 2]
            ]
        size = 0.2 if shape.style == "digital" else 5
        terms |= barriers | {"knock": shape.knock, "rebate": uniform(0, size) * (seed % 4 > 1)}
        terms |= {"window": {"window": times(2)}, "dates": {"watch_dates": times(4)}}.get(
            shape.watch, {}
        )
    return Case(**terms)


def is_simulated(case):
    return case.xi > 0 or STYLES[case.style].on_path is not None


def reference(case):
    """A price that owes nothing to the engine, and its doubt."""
    if sobol.can_price(case):
        return sobol.price(case)
    return (simulation if is_simulated(case) else one_factor).price(case)


def price(case, grid=None):
    return STYLES[case.style].notional * float(hj.price(*case.problem(), grid=grid))


def _laws_of_a_running_number(case):
    def value(style, kind=case.kind, **changes):
        return price(case.replace(style=style, kind=kind, **changes))

    if case.style in ("asian", "asian, floating"):
        geometric = "asian, geometric" + " and floating" * (case.style != "asian")
        side = case.sign * (1 if case.style == "asian" else -1)
        yield "a geometric mean is the lower", side * (price(case) - value(geometric))
    if case.style == "lookback":
        yield "an extreme is beyond the last fixing", price(case) - value("european")
        yield "an extreme is beyond the mean", price(case) - value("asian")
    if case.style == "lookback, floating":
        yield "an extreme is beyond the mean", price(case) - value("asian, floating")
    if case.style == "variance option":
        excess = value(case.style, "call") - value(case.style, "put") - value("variance swap")
        yield "a call less a put is the swap", -abs(excess)
    if case.style == "target forward, part":
        yield "a part of the last gain is at most all", value("target forward, full") - price(case)
        yield (
            "a part of the last gain is at least none",
            price(case) - value("target forward, none"),
        )


def laws(case):
    """Each law that bears on the case: its name, and an amount that must not be negative."""
    if case.style in ("american", "bermudan"):
        yield "exercise never lowers a price", price(case) - price(case.replace(style="european"))
    yield from _laws_of_a_running_number(case)
    if not case.has_barrier:
        return
    out = case.replace(knock="out", rebate=0.0)
    knock_out = price(out)
    option = price(out.replace(lower=None, upper=None, window=None, watch_dates=None))
    if case.knock == "in":
        knock_in = price(case.replace(rebate=0.0))
        yield "a knock-in is worth at most its option", option - knock_in
        excess = knock_in + knock_out - option
        # Two Americans can be exercised at different times, so together they may be worth more.
        yield "in plus out is the option", excess if case.style == "american" else -abs(excess)
        return
    yield "a knock-out is worth at most its option", option - knock_out
    yield "a rebate never lowers a price", price(case) - knock_out
    if case.window or case.watch_dates:
        always = price(out.replace(window=None, watch_dates=None))
        yield "watching all the time lowers a knock-out", knock_out - always
    if case.watch_dates:
        fewer = price(out.replace(watch_dates=case.watch_dates[1::2]))
        yield "more dates lower a knock-out", fewer - knock_out


class Verdict(NamedTuple):
    error: float
    doubt: float  # of the reference
    estimate: float
    broken_laws: list

    @property
    def faults(self):
        checks = {
            "off its reference": self.error <= ALLOWED + self.doubt,
            "absurd error estimate": self.estimate < ABSURD,
        }
        return [name for name, holds in checks.items() if not holds] + self.broken_laws


def judged(case, more_laws=lambda case, right, doubt: ()):
    solution, (right, doubt) = hj.solve(*case.problem()), reference(case)
    broken = [name for name, margin in laws(case) if not margin >= -SLACK]
    broken += more_laws(case, right, doubt)
    found, error = (
        STYLES[case.style].notional * float(x) for x in (solution.price, solution.error)
    )
    return Verdict(abs(found - float(right)), float(doubt), error, broken)
