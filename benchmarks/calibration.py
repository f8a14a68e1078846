"""Calibration: the DAX surface beside QuantLib, recovery of known parameters, and real chains."""

import argparse
import dataclasses
import importlib.resources
import os
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np

import hocjax as hj
from hocjax._calibration.start import first_guess

DAX_SQUARES = 181.515  # of QuantLib's analytic fit, in volatility points
START = hj.Heston(v0=0.1, kappa=1.0, theta=0.1, xi=0.5, rho=-0.5)


def read_dax():
    return hj.read_quotes(importlib.resources.files("hocjax") / "data/dax_2002.csv")


def timed(function, *args, **options):
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def squares(residuals):
    return float(np.sum((100 * np.asarray(residuals)) ** 2))


def dax():
    """Ten starts from the parameter box, and the other two models."""
    quotes, rng = read_dax(), np.random.default_rng(0)
    _, first = timed(hj.calibrate, START, quotes)
    print(f"Heston, first call with compilation: {first:.1f} s")
    low, high = np.log([[0.005, 0.1, 0.005, 0.01], [0.5, 15, 0.5, 2.5]])
    for _ in range(10):
        start = hj.Heston(
            *np.exp(rng.uniform(low, high)).round(3), round(rng.uniform(-0.95, 0.7), 2)
        )
        fit, seconds = timed(hj.calibrate, start, quotes)
        total = squares(fit.residuals)
        print(
            f"{seconds:5.2f} s, squares {total:.3f} ({total / DAX_SQUARES - 1:+.3%}), "
            f"converged {fit.converged}, from {start}"
        )
    for cls in (hj.Garch, hj.ThreeHalves):
        (_, first), (fit, warm) = (timed(hj.calibrate, cls, quotes) for _ in range(2))
        print(
            f"{warm:5.2f} s ({first:.1f} s at first), squares {squares(fit.residuals):.3f}, {fit!r}"
        )
        print(fit.message)


def quantlib_fit(quotes, start, fd_grid=None):
    """QuantLib's own calibration, by Levenberg–Marquardt. Returns the model that it found."""
    import QuantLib as ql

    today, day_count = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    has_jumps = isinstance(start, hj.Bates)
    ql.Settings.instance().evaluationDate = today
    days = np.rint(365 * quotes.maturity).astype(int).tolist()

    def curve(factors):
        nodes = {0: 1.0} | dict(sorted(zip(days, factors.tolist(), strict=True)))
        dates = [today + day for day in nodes]
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, list(nodes.values()), day_count))

    rates, yields = curve(quotes.discount), curve(quotes.discount * quotes.forward / quotes.spot)
    terms = rates, yields, ql.makeQuoteHandle(quotes.spot), *dataclasses.astuple(start)
    model = (
        ql.BatesModel(ql.BatesProcess(*terms))
        if has_jumps
        else ql.HestonModel(ql.HestonProcess(*terms))
    )
    analytic = ql.BatesEngine if has_jumps else ql.AnalyticHestonEngine
    engines, helpers = {}, []
    for day, strike, volatility in zip(days, quotes.strike, quotes.implied_volatility, strict=True):
        helper = ql.HestonModelHelper(
            ql.Period(day, ql.Days),
            ql.NullCalendar(),
            quotes.spot,
            strike,
            ql.QuoteHandle(ql.SimpleQuote(volatility)),
            rates,
            yields,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        if day not in engines:
            engines[day] = (
                ql.FdHestonVanillaEngine(model, *fd_grid) if fd_grid else analytic(model, 128)
            )
        helper.setPricingEngine(engines[day])
        helpers.append(helper)
    ends = ql.EndCriteria(400, 40, 1e-6, 1e-6, 1e-6)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-6, 1e-6), ends)
    theta, kappa, xi, rho, v0, *jumps = model.params()
    return type(start)(v0, kappa, theta, xi, rho, *jumps[2:], *jumps[:2])


def quantlib():
    """One start for all. Each result is scored by the closed form."""
    quotes = read_dax()

    def report(name, model, seconds):
        total = 1e4 * len(quotes) * hj.calibration_loss(model, quotes, method="fourier")
        print(f"{name:<28}{seconds:7.2f} s, squares {total:.3f}, {model}", flush=True)

    for method in ("pde", "fourier"):
        hj.calibrate(START, quotes, method=method)
        fit, seconds = timed(hj.calibrate, START, quotes, method=method)
        report(f"hocjax, {method}", fit.model, seconds)
    report("QuantLib, analytic", *timed(quantlib_fit, quotes, START))
    # Steps, spots and variances. Its helpers solve once for each quote.
    report("QuantLib, FD 10, 50, 15", *timed(quantlib_fit, quotes, START, (10, 50, 15)))


def bates(quotes=None):
    """Bates and Heston beside QuantLib's Bates, from the same start, scored by the closed form."""
    quotes = quotes or read_dax()
    fits = {cls.__name__: hj.calibrate(cls, quotes) for cls in (hj.Heston, hj.Bates)}
    models = {f"{name}, converged {fit.converged}": fit.model for name, fit in fits.items()}
    models["QuantLib's Bates"] = quantlib_fit(quotes, first_guess(hj.Bates, quotes))
    for name, model in models.items():
        rmse = 100 * hj.calibration_loss(model, quotes, method="fourier") ** 0.5
        print(f"{name}: rmse {rmse:.4f} points, {model}", flush=True)


def recovery():
    """Noise-free surfaces, from a grid much finer than the fit's."""
    maturity = np.array([0.1, 0.25, 0.5, 1.0, 2.0])[:, None]
    strike = 100 * np.exp(0.2 * np.sqrt(maturity) * np.linspace(-2, 1.5, 11)[None])
    market, puts = hj.Market(100, rate=0.02), hj.European("put", strike, maturity)
    fine = hj.Grid(spots=257, variances=65, steps=32)
    pieces = {"theta": [0.04, 0.08], "xi": [0.8, 0.5], "rho": [-0.7, -0.5]}
    piecewise = {name: hj.Piecewise([0.5], values) for name, values in pieces.items()}
    flat = {name: hj.Piecewise([0.5], [getattr(START, name)] * 2) for name in pieces}
    for truth, start in (
        (hj.Heston(0.03, 1.8, 0.06, 0.6, -0.65), hj.Heston),
        (hj.Garch(0.03, 3.0, 0.06, 2.5, -0.7), hj.Garch),
        (hj.ThreeHalves(0.03, 25.0, 0.09, 8.0, -0.8), hj.ThreeHalves),
        (hj.Heston(0.03, 1.8, **piecewise), dataclasses.replace(START, **flat)),
    ):
        volatility = hj.implied_volatility(hj.price(truth, market, puts, grid=fine), market, puts)
        quotes = hj.Quotes(
            strike=strike, maturity=maturity, implied_volatility=volatility, spot=100, rate=0.02
        )
        fit = hj.calibrate(start, quotes)
        found, known = (np.hstack(jax.tree.leaves(model)) for model in (fit.model, truth))
        worst = np.max(np.abs(found / known - 1))
        print(f"largest error {worst:.3%}, converged {fit.converged}, {truth}", flush=True)


def chain(path):
    """The whole command in a process of its own, with an empty compile cache."""
    with tempfile.TemporaryDirectory() as folder:
        saved = os.path.join(folder, "fit.json")
        command = [sys.executable, "-m", "hocjax", "calibrate", path, "--save", saved]
        environment = os.environ | {"XDG_CACHE_HOME": os.path.join(folder, "cache")}
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
        (_, _, usage), seconds = timed(os.wait4, process.pid, 0)
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        cpu = usage.ru_utime + usage.ru_stime
        print(f"{os.path.basename(path)}: {seconds:.0f} s ({cpu:.0f} s of CPU), {gigabytes:.2f} GB")
        print(hj.load_fit(saved) if os.path.exists(saved) else "no fit", end="\n\n", flush=True)
    if (quotes := hj.read_quotes(path)).exercise == "european":
        bates(quotes)


def main():
    studies = {study.__name__: study for study in (dax, quantlib, bates, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what",
        nargs="*",
        default=list(studies),
        help=f"any of {', '.join(studies)} (default: all of them), or files of quotes",
    )
    hj.setup()
    for what in parser.parse_args().what:
        studies[what]() if what in studies else chain(what)


if __name__ == "__main__":
    main()
