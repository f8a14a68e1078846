"""Contracts with a running number: accuracy on default grids, and speed beside their peers."""

import dataclasses
import itertools
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql  # noqa: N813
from common import print_table, reference, run_parts, side_by_side

# isort: split
import cases
import net
import running_tables

import hocjax as hj

DRAWS = int(os.environ.get("DRAWS", 100))
MODEL = hj.Heston(0.04, 1.5, 0.05, 0.4, -0.7)
MARKET = hj.Market(100, 0.03, 0.01)
MONTHS = np.arange(1, 13) / 12
TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual360()


def fitted():
    return hj.load_fit(
        Path(__file__).parent.parent / "tests/data/fit_v2_fitted_leverage.json"
    ).model


def tables():
    def line(row):
        solution = hj.solve(*row.problem)
        error, estimate = row.notional * solution.price - row.price, row.notional * solution.error
        return row.name, *(f"{x:.1e}" for x in (abs(error), estimate, row.allowed))

    print_table(("Row", "Error", "Estimate", "Allowed"), map(line, running_tables.ROWS))


def _quantlib_asian(model, market, average, strike, days):
    """A put, and its process."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))
        for rate in (market.rate, market.dividend_yield)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    process = ql.HestonProcess(*curves, spot, *vars(model).values())
    dates, nothing = [TODAY + int(day) for day in days], float(average == ql.Average.Geometric)
    terms = ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(dates[-1])
    return ql.DiscreteAveragingAsianOption(average, nothing, 0, dates, *terms), process


def _geometric_asian(row, count):
    model, market = reference.model_of(row), reference.market_of(row)
    count = min(count, round(360 * row["maturity"]))
    days = max(round(360 * row["maturity"] / count), 1) * np.arange(1, count + 1)
    strike = float(reference.smile_strikes(row, 3, 0.5)[count % 3])
    option = hj.Asian("put", strike, days / 360, average="geometric")
    exact = running_tables.geometric_put_formula(model, market, strike, option.times)
    return (model, market, option), exact, 1


def _geometric_asian_by_quantlib(row, count):
    problem = model, market, ours = _geometric_asian(row, count)[0]
    days = np.round(360 * ours.times)
    option, process = _quantlib_asian(model, market, ql.Average.Geometric, ours.strike, days)
    # Its integral is cut off at this limit, which must grow as the mean's deviation shrinks.
    limit = 25 / (min(row["v0"], row["theta"]) * days[-1] / 360 / 3) ** 0.5
    values = []
    for each in (limit, 2 * limit):
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, each)
        option.setPricingEngine(engine)
        values.append(option.NPV())
    exact = values[1] if abs(values[0] - values[1]) < 1e-4 else np.nan
    return problem, exact, 1


def _variance_swap(row, count):
    model, market = reference.model_of(row), reference.market_of(row)
    times = np.linspace(0, row["maturity"], count + 1)
    exact = running_tables.variance_swap_formula(model, market, times)
    return (model, market, hj.VarianceSwap(0, times)), exact, 100


def box():
    """With 4, 12 and 26 fixings in turn. A draw on which the formula is unsettled is left out."""

    def line(name, build):
        rng, found, refused = np.random.default_rng(22), [], 0
        for k in range(DRAWS):
            row = reference.draw_from_box(rng)
            problem, exact, notional = build(row, (4, 12, 26)[k % 3])
            if not np.isfinite(exact):
                continue
            try:
                solution = hj.solve(*problem)
            except RuntimeError:
                refused += 1
                continue
            found.append(notional * np.array([abs(solution.price - exact), solution.error]))
            if found[-1][0] > min(1e-3, found[-1][1] + 1e-6):
                print(f"<!-- {found[-1]} {k} {row} -->", flush=True)
        error, estimate = np.array(found).T
        shares = np.mean(error <= 1e-3), np.mean(error <= estimate + 1e-6)
        return name, len(found), refused, *(f"{x:.0%}" for x in shares), f"{error.max():.0e}"

    header = "Contract", "Draws", "Refused", "Within 1e-3 per 100", "Covered", "Worst"
    builders = {
        "Variance swap": _variance_swap,
        "Geometric Asian": _geometric_asian,
        "Geometric Asian, against QuantLib": _geometric_asian_by_quantlib,
    }
    print_table(header, (line(*each) for each in builders.items()))


def _simulated_fixings(case, model, paths=200_000, steps=400):
    """The spots on the case's dates, by rows. The variance is drawn from its exact law."""
    (v0, kappa, theta, xi, rho), k = vars(model.model).values(), case.maturity / steps
    rng, logs = np.random.default_rng(22), np.linspace(0, 8, 8001)
    spots, v, rows = np.full(paths, case.spot), np.full(paths, v0), []
    scale = xi**2 * -np.expm1(-kappa * k) / (4 * kappa)
    dividends = {round(time / k): amount for time, amount in case.dividends}
    for i in range(steps + 1):
        spots = np.maximum(spots - dividends.get(i, 0), 1e-9)
        rows += [spots] * (i in np.round(np.array(case.dates) / k))
        table = np.asarray(model.leverage(np.exp(logs), (i + 0.5) * k))
        leverage = table[np.clip(np.rint(1000 * np.log(spots)).astype(int), 0, 8000)]
        later = scale * rng.noncentral_chisquare(
            4 * kappa * theta / xi**2, v * np.exp(-kappa * k) / scale
        )
        spread = (v + later) / 2 * k
        noise = rho / xi * (later - v - kappa * (theta * k - spread))
        noise += np.sqrt((1 - rho**2) * spread) * rng.standard_normal(paths)
        spots, v = spots * np.exp(case.rate * k + leverage * (noise - leverage * spread / 2)), later
    return np.array(rows)


def simulated(grid=None):
    """Quarterly fixings under a fitted leverage, with two cash dividends. All share their paths."""
    model, dividends = fitted(), ((0.3, 1.5), (0.75, 1.5))
    case = cases.Case(dates=(0.0, 0.25, 0.5, 0.75, 1.0), fixed=(104.0, 97.0), dividends=dividends)
    fixings = _simulated_fixings(case, model)

    def line(name):
        style, own = cases.STYLES[name], case.replace(style=name)
        found = style.notional * hj.price(model, own.market(), own.option(), grid=grid)
        paid = style.notional * own.discount(own.maturity) * style.on_path(own, fixings)
        error = paid.std() / len(paid) ** 0.5
        numbers = (f"{x:.3f}" for x in (found, paid.mean(), error))
        return name, *numbers, f"{(found - paid.mean()) / error:+.1f}"

    names = [x for x in ("forward start", *cases.RUNNING) if x not in net.NEED_SCALING]
    header = "Contract", "Price", "Simulation", "Standard error", "Standard errors apart"
    print_table(header, map(line, names))


def _first_call(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return f"{time.perf_counter() - start:.1f} s"


def _compared(name, run, peer):
    first = _first_call(run)
    ours, theirs = side_by_side(run, peer, rounds=3)
    return name, first, f"{ours:.3f} s", f"{theirs:.3f} s", f"{ours / theirs:.3g}"


def speed():
    def simulation_of_an_asian():
        days = 360 * MONTHS + 0.5
        option, process = _quantlib_asian(MODEL, MARKET, ql.Average.Arithmetic, 100, days)
        settings = {"requiredTolerance": 5e-4, "seed": 1, "controlVariate": True}
        option.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(process, "pr", **settings))
        return option.NPV()

    def pricing(option, model=MODEL, **size):
        """The spot moves between calls, as a market does."""
        spots = itertools.count(100, 1e-3)
        return lambda: hj.price(model, hj.Market(next(spots), 0.03, 0.01), option, **size)

    def after_a_new_fit():
        v0 = MODEL.v0 * next(factors)
        return hj.price(dataclasses.replace(MODEL, v0=v0), MARKET, asian, tol=1e-3)

    factors = itertools.count(1.0001, 1e-4)

    asian, levered = hj.Asian("put", 100, MONTHS), {"model": fitted(), "tol": 1e-2}
    one = pricing(asian, tol=1e-3)
    strikes = pricing(hj.Asian("put", np.linspace(80, 120, 41), MONTHS), tol=1e-3)
    knock_out = pricing(hj.Barrier(hj.European("put", 100, 1), 80, watch=MONTHS), **levered)
    forward = hj.TargetForward("call", 100, MONTHS, target=20, gearing=2)
    frequent = hj.Asian("put", 100, np.arange(1, 121) / 120)
    pairs = [
        ("An Asian at 1e-3, to QuantLib's simulation", one, simulation_of_an_asian),
        ("After a change of the model, to that Asian", after_a_new_fit, one),
        ("41 strikes, to one", strikes, one),
        ("An Asian under a leverage, to a knock-out", pricing(asian, **levered), knock_out),
        ("A target forward under it, to a knock-out", pricing(forward, **levered), knock_out),
        ("120 fixings, to 12", pricing(frequent), pricing(asian)),
    ]
    header = "What is compared", "First call", "Warm", "The other, warm", "Ratio"
    print_table(header, (_compared(*each) for each in pairs))


def _peak_of_a_gradient(count):
    option = hj.Asian("put", 100, np.arange(1, count + 1) / count)
    jax.block_until_ready(jax.grad(hj.price)(fitted(), MARKET, option))
    print(json.dumps(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6))


def memory():
    """Of a process that takes an Asian's gradient by every parameter of a fitted leverage."""

    def line(count):
        command = [sys.executable, "-c", f"import running; running._peak_of_a_gradient({count})"]
        peak = subprocess.check_output(command, cwd=Path(__file__).parent)
        return count, f"{json.loads(peak):.2f} GB"

    print_table(("Fixings", "Peak memory"), map(line, (12, 120)))


if __name__ == "__main__":
    run_parts(tables, box, simulated, speed, memory)
