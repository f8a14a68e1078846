"""`calibrate_leverage` and `Fit.vegas`: misfits in basis points of volatility, and times.

python benchmarks/leverage.py [smooth] [quantlib] [dax] [FILE...]
"""

import dataclasses
import importlib.resources
import resource
import sys
import time
from pathlib import Path

import numpy as np
import QuantLib as ql
from common import print_table, reference

import hocjax as hj
from hocjax._quotes.black import black_price

SSVI = hj.read_quotes(Path(reference.__file__).parent / "data/ssvi.csv")
MODELS = {
    "holds": hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7),
    "fails": hj.Heston(0.04, 1, 0.04, 0.6, -0.7),
}
CARRY = 0.02


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def sizes(misfits):
    return f"{1e4 * np.sqrt(np.mean(np.square(misfits))):.2f}", f"{1e4 * np.abs(misfits).max():.1f}"


def total_variance(k, t):
    """The SSVI surface of tests/data/ssvi.csv, at the log-moneyness k."""
    scaled = k / np.sqrt(0.04 * t + 0.01) - 0.6
    return 0.02 * t * (0.64 - 0.6 * scaled + np.sqrt(scaled**2 + 0.64))


def between_expiries(model):
    times = np.unique(SSVI.maturity)
    t = (times[1:] + times[:-1])[:, None] / 2
    k = 0.2 * np.sqrt(t) * np.linspace(-1.6, 1.2, 15)
    puts = hj.European("put", 100 * np.exp(k + CARRY * t), t)
    found = hj.implied_volatility(hj.price(model, SSVI.market, puts), SSVI.market, puts)
    return found - np.sqrt(total_variance(k, t) / t)


def smooth():
    hj.setup(cache=False)
    print(f"First call: {timed(hj.calibrate_leverage, MODELS['holds'], SSVI)[1]:.1f} s,", end=" ")
    print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    hj.setup()

    def line(name, mixing):
        fit, seconds = timed(hj.calibrate_leverage, MODELS[name], SSVI, mixing=mixing)
        return (
            name,
            mixing,
            *sizes(fit.residuals),
            *sizes(between_expiries(fit.model)),
            f"{seconds:.2f}",
        )

    header = (
        "Feller's condition",
        "Mixing",
        "Rms",
        "Worst",
        "Between expiries: rms",
        "Worst",
        "Warm, s",
    )
    print_table(header, (line(name, mixing) for name in MODELS for mixing in (0, 0.5, 1)))


def local_volatility(today, days):
    """Dupire's formula on the exact surface, tabulated for QuantLib."""
    t, spots = (
        np.linspace(1e-3, 1.45, 300)[None] ** 2,
        100 * np.exp(np.sinh(np.linspace(-5.5, 5, 1051)) / 10),
    )
    k, h = np.log(spots / 100)[:, None] - CARRY * t, 1e-4
    low, w, high = (total_variance(k + shift, t) for shift in (-h, 0, h))
    slope, bend = (high - low) / (2 * h), (high - 2 * w + low) / h**2
    density = (1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 1 / 4) / 4 + bend / 2
    growth = (total_variance(k, t * (1 + h)) - total_variance(k, t * (1 - h))) / (2 * h * t)
    table = ql.Matrix(np.sqrt(growth / density).tolist())
    surface = ql.FixedLocalVolSurface(today, t[0].tolist(), spots.tolist(), table, days)
    surface.enableExtrapolation()
    return surface


def quantlib():
    """Its Fokker–Planck calibration, given the exact local volatility, and judged on 15 quotes."""
    today, days, model = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), MODELS["holds"]
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.03, 0.01)]
    heston = ql.HestonModel(
        ql.HestonProcess(*curves, ql.makeQuoteHandle(100), *dataclasses.astuple(model))
    )
    surface, scheme = local_volatility(today, days), ql.FdmSchemeDesc.ModifiedCraigSneyd()
    some = SSVI[np.add.outer([15, 45, 105], [1, 4, 7, 10, 13]).ravel()]
    ours = min(timed(hj.calibrate_leverage, model, SSVI)[1] for _ in range(5))

    def line(grid):
        # The other settings are those of QuantLib's own tests.
        settings = ql.HestonSLVFokkerPlanckFdmParams(
            *(*grid, 2.0, 0, 2, 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5),
            *(ql.FdmHestonGreensFct.Gaussian, ql.FdmSquareRootFwdOp.Log, scheme),
        )
        leverage, seconds = timed(
            ql.HestonSLVFDMModel(surface, heston, today + 730, settings).leverageFunction
        )
        engine, prices = ql.FdHestonVanillaEngine(heston, 100, 201, 76, 0, scheme, leverage), []
        for strike, maturity in zip(some.strike, some.maturity, strict=True):
            exercise = ql.EuropeanExercise(today + round(365 * maturity))
            option = ql.VanillaOption(ql.PlainVanillaPayoff(-1, strike), exercise)
            option.setPricingEngine(engine)
            prices.append(option.NPV())
        found = hj.implied_volatility(
            prices, some.market, hj.European("put", some.strike, some.maturity)
        )
        return (
            grid,
            *sizes(found - some.implied_volatility),
            f"{seconds:.1f}",
            f"{seconds / ours:.0f}",
        )

    print(f"\nhocjax, warm: {ours:.2f} s")
    grids = (101, 151, 500, 50), (151, 201, 700, 70), (151, 301, 1000, 100)
    print_table(
        ("Spots, variances, steps a year", "Rms", "Worst", "Seconds", "Ratio"), map(line, grids)
    )


def shaken(quotes, rng):
    """Each quote moved by up to half of its spread, either way."""
    shift = (quotes.ask - quotes.bid) * rng.uniform(-0.5, 0.5, len(quotes))
    market = {name: getattr(quotes.market, name) for name in ("spot", "rate", "dividend_yield")}
    sides = {"bid": np.maximum(quotes.bid + shift, quotes.bid / 2), "ask": quotes.ask + shift}
    contracts = {name: getattr(quotes, name) for name in ("strike", "maturity", "kind")}
    return hj.Quotes(**contracts, **sides, **market, deviations=np.inf)


def after_a_move(quotes):
    """The spot 0.3% higher, and every strike's volatility 0.2 points."""
    side, root = np.where(quotes.is_call, 1, -1), quotes.maturity**0.5
    deviation = (quotes.implied_volatility + 0.002) * root
    prices = quotes.discount * black_price(side, 1.003 * quotes.forward, quotes.strike, deviation)
    half = np.minimum((quotes.ask - quotes.bid) / 2, 0.9 * prices)
    rates = {name: getattr(quotes.market, name) for name in ("rate", "dividend_yield")}
    contracts = {name: getattr(quotes, name) for name in ("strike", "maturity", "kind")}
    sides = {"bid": prices - half, "ask": prices + half}
    return hj.Quotes(**contracts, **sides, **rates, spot=1.003 * quotes.spot, deviations=np.inf)


def chain(path):
    quotes = hj.read_quotes(path)
    base, seconds = timed(hj.calibrate, hj.Heston, quotes)
    print(f"\n{quotes!r}: Heston misses by {1e4 * base.rmse:.0f}, in {seconds:.0f} s")
    fit, seconds = timed(hj.calibrate_leverage, base.model, quotes, mixing=0.6)
    prices = quotes.discount * black_price(
        np.where(quotes.is_call, 1, -1),
        quotes.forward,
        quotes.strike,
        fit.implied_volatility * quotes.maturity**0.5,
    )
    inside = np.mean((quotes.bid <= prices) & (prices <= quotes.ask))
    print(
        "Leverage: rms {}, worst {}".format(*sizes(fit.residuals)),
        f"{inside:.1%} inside, in {seconds:.0f} s",
    )
    if quotes.exercise == "american" or np.isnan(quotes.bid).any():
        return
    later = after_a_move(quotes)
    for name, start, mixing in (("nothing", base.model, 0.6), ("the earlier fit", fit, 1)):
        again, seconds = timed(hj.calibrate_leverage, start, later, mixing=mixing)
        print(f"After a move, from {name}: rms {sizes(again.residuals)[0]}, in {seconds:.1f} s")
    spot, rng = quotes.spot, np.random.default_rng(0)
    others = [hj.calibrate_leverage(base.model, shaken(quotes, rng), mixing=0.6) for _ in range(6)]
    for kind, level in (
        ("call", {"upper": 1.25}),
        ("call", {"lower": 0.85}),
        ("put", {"lower": 0.75}),
    ):
        option = hj.Barrier(hj.European(kind, spot, 1), **{k: x * spot for k, x in level.items()})
        first, *moved = (hj.price(x.model, x.market, option) for x in (fit, *others))
        change = np.sqrt(np.mean((np.array(moved) / first - 1) ** 2))
        print(f"Noise moves a {kind} with {level} by {change:.2%}")


def dax():
    quotes = hj.read_quotes(importlib.resources.files("hocjax") / "data/dax_2002.csv")
    heston, option = (
        hj.calibrate(hj.Heston, quotes),
        hj.Barrier(hj.European("call", 4400, 0.9), upper=5600),
    )
    market = {name: getattr(quotes.market, name) for name in ("spot", "rate", "dividend_yield")}
    fitters = {
        "`Heston`": lambda quotes: hj.calibrate(hj.Heston, quotes),
        "`Bates`": lambda quotes: hj.calibrate(hj.Bates, quotes),
        "Leverage, mixing 0.6": lambda quotes: hj.calibrate_leverage(
            heston.model, quotes, mixing=0.6
        ),
    }

    def line(name, refit):
        fit = refit(quotes)
        fit.vegas(option)
        vegas, seconds = timed(fit.vegas, option)
        errors, times = [], []
        for k in np.argsort(-np.abs(vegas))[[0, 5]]:
            prices = []
            for bump in (1e-3, -1e-3):
                bumped = quotes.implied_volatility + bump * (np.arange(len(quotes)) == k)
                moved, took = timed(
                    refit,
                    hj.Quotes(
                        strike=quotes.strike,
                        maturity=quotes.maturity,
                        implied_volatility=bumped,
                        **market,
                    ),
                )
                prices.append(hj.price(moved.model, fit.market, option))
                times.append(took)
            errors.append(abs(np.subtract(*prices) / 2e-3 - vegas[k]) / np.abs(vegas).max())
        return (
            name,
            sizes(fit.residuals)[0],
            f"{np.median(times):.1f}",
            f"{max(errors):.1%}",
            f"{seconds / np.median(times):.1f}",
        )

    header = "DAX", "Rms", "Warm fit, s", "Vegas against bumping", "Their time against a fit"
    print_table(header, (line(*case) for case in fitters.items()))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (smooth, quantlib, dax)}
    for what in sys.argv[1:] or parts:
        parts[what]() if what in parts else chain(what)
