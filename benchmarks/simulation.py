"""`simulate`: its accuracy, its speed and its Greeks. Times are CPU seconds.

    python benchmarks/simulation.py [PART ...]

| Part | What it measures |
|---|---|
| against_the_pde | The trust benchmark's draws. `DRAWS` in the environment sets their number |
| references | Published prices of baskets, and three worst-of prices, at `tol=0.05` |
| asian | A monthly arithmetic Asian under Heston, against QuantLib's simulation |
| greeks | A note under three fitted leverages: its derivatives, against repricing and the PDE |
| scaling | The time and the memory of ten times the paths |
"""

import dataclasses
import importlib.resources
import itertools
import os
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql
from common import oracles, print_table, run_parts
from waiting import run

import hocjax as hj
from hocjax._calibration.response import response_of, with_fitted

# isort: split
import baskets  # these are among the tests, which `common` puts on the path
import draws

ROOT = Path(__file__).parent.parent
HESTON, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Market(100.0, 0.03, 0.01)


def timed(function, *arguments, **options):
    start = time.process_time()
    result = jax.block_until_ready(function(*arguments, **options))
    return result, time.process_time() - start


def warm(function, *arguments, **options):
    return min((timed(function, *arguments, **options) for _ in range(3)), key=lambda x: x[1])


def _draws(contracts):
    """Each contract meets the models in turn. Twenty draws share one, so that less is compiled."""
    for number in range(int(os.environ.get("DRAWS", 540))):
        seed, place = divmod(number, len(contracts))
        turn = seed // 20
        model = draws.MODELS[(3 * turn + place) % len(draws.MODELS)]
        has_dividends = (turn + place) % 4 == 0
        yield seed, contracts[place], draws.draw(seed, contracts[place], model, has_dividends)[:3]


def against_the_pde():
    contracts = [x for x in draws.CONTRACTS if "American" not in x and x != "Bermudan"]
    ratios, outside = {name: [] for name in contracts}, []
    for seed, name, problem in _draws(contracts):
        try:
            solved = hj.solve(*problem)
        except RuntimeError:
            continue
        found = hj.simulate(*problem, paths=2**14, seed=seed)
        ratios[name].append(float(abs(found.price - solved.price) / (found.error + solved.error)))
        if not ratios[name][-1] <= 1:
            numbers = solved.price, solved.error, found.price, found.error
            outside.append((name, type(problem[0]).__name__, seed, *(f"{x:.4g}" for x in numbers)))
    ratios["All"] = [*itertools.chain(*ratios.values())]
    print_table(
        ("Contract", "Draws", "Within the two errors", "Median gap over them", "Largest"),
        (
            (k, len(x), sum(y <= 1 for y in x), f"{np.median(x):.2f}", f"{max(x):.2f}")
            for k, x in ratios.items()
        ),
    )
    print_table(("Outside", "Model", "Seed", "PDE", "Its error", "Simulated", "Its error"), outside)


def references():
    def row(name, case):
        *problem, price, trust = case
        found, seconds = timed(hj.simulate, *problem, tol=0.05)
        is_within = abs(found.price - price) <= found.error + trust
        cells = (
            f"{price:.4f}",
            f"{found.price:.4f}",
            f"{found.error:.3f}",
            "yes" if is_within else "NO",
        )
        return name, *cells, f"{found.paths:,}", found.steps, f"{seconds:.1f}"

    header = "Case", "Reference", "Simulated", "Error", "Within", "Paths", "Steps", "First call"
    print_table(header, itertools.starmap(row, (baskets.PUBLISHED | baskets.WORST_OF).items()))


def _quantlib_asian(times, traits, paths, **options):
    contract = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        0.0,
        0,
        [*map(oracles.date, times)],
        ql.PlainVanillaPayoff(ql.Option.Call, 100),
        ql.EuropeanExercise(oracles.date(1)),
    )
    market = (
        oracles.curve(MARKET.rate),
        oracles.curve(MARKET.dividend_yield),
        ql.makeQuoteHandle(100),
    )
    process = ql.HestonProcess(*market, *vars(HESTON).values())
    options |= {
        "requiredSamples": paths,
        "seed": 1,
        "timeSteps": len(times),
        "controlVariate": True,
    }
    contract.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(process, traits, **options))
    contract.NPV()
    return contract


def asian():
    """QuantLib takes one step a month, with its geometric control variate and antithetic paths."""
    times = np.arange(1, 13) / 12
    option, paths = hj.Asian("call", 100, times), 2**17
    theirs, seconds = warm(_quantlib_asian, times, "pr", paths, antitheticVariate=True)
    work = seconds * theirs.errorEstimate() ** 2  # its time falls as the square of the error

    def row(paths):
        runs = [
            warm(hj.simulate, HESTON, MARKET, option, paths=paths, steps=1, seed=x)
            for x in range(4)
        ]
        error = np.sqrt(np.mean([found.standard_error**2 for found, _ in runs]))
        ours, same = min(seconds for _, seconds in runs), work / error**2
        return f"{paths:,}", f"{error:.1e}", f"{ours:.3f}", f"{same:.2f}", f"{same / ours:.0f}"

    header = "Paths", "Standard error", "Seconds", "QuantLib's, to that error", "Times as fast"
    print_table(header, map(row, 4 ** np.arange(6, 10)))

    def with_sobol(paths):
        """These have no standard error. So take several counts, and compare with far more paths."""
        runs = [
            timed(_quantlib_asian, times, "ld", int(paths * x)) for x in (0.7, 0.85, 1, 1.2, 1.4)
        ]
        error = np.sqrt(np.mean([(contract.NPV() - limit) ** 2 for contract, _ in runs]))
        return f"{paths:,}", f"{error:.1e}", f"{runs[2][1]:.3f}"

    limit = _quantlib_asian(times, "ld", 2**22).NPV()
    print_table(
        ("QuantLib's Sobol paths", "Typical error", "Seconds"),
        map(with_sobol, 4 ** np.arange(6, 10)),
    )


def greeks():
    """The three assets have the DAX's quotes, with their volatilities shifted."""
    dax = hj.read_quotes(importlib.resources.files("hocjax") / "data" / "dax_2002.csv")
    heston, market, spot = hj.calibrate(hj.Heston, dax).model, dax.market, float(dax.market.spot)
    shifts = {"A": 0, "B": 0.03, "C": -0.02}
    fits = {k: hj.calibrate_leverage(heston, dax.moved(volatilities=x)) for k, x in shifts.items()}
    responses = {name: response_of(fit) for name, fit in fits.items()}
    levels = {"strike": 100, "trigger": 100, "coupon_barrier": 80, "protection": 70}

    def note(unit):
        scaled = {name: unit * level for name, level in levels.items()}
        return hj.Autocallable(np.arange(1, 5) / 4, coupon=2.5, memory=True, **scaled)

    def value(models, moves, correlation, seed, steps=64):
        markets = {k: dataclasses.replace(market, spot=spot * (1 + x)) for k, x in moves.items()}
        basket = hj.Basket(note(1), dict.fromkeys(models, spot))
        model = hj.Correlated(models, correlation)
        return hj.simulate(model, markets, basket, paths=2**16, steps=steps, seed=seed).price

    def slopes(names, seed, steps=64):
        """By each spot's return, by each quote's volatility, and by the correlation."""

        def of_tables(tables, *others):
            models = {k: with_fitted(fits[k], fits[k].model, x) for k, x in tables.items()}
            return value(models, *others, seed, steps)

        tables = {name: responses[name].fitted for name in names}
        by_table, deltas, by_correlation = jax.grad(of_tables, (0, 1, 2))(
            tables, dict.fromkeys(names, 0.0), 0.6
        )
        vegas = {name: x @ responses[name].by_quotes for name, x in by_table.items()}
        return deltas, vegas, by_correlation

    models, still = {k: x.model for k, x in fits.items()}, dict.fromkeys(fits, 0.0)
    seconds = warm(value, models, still, 0.6, 0)[1], warm(slopes, fits, 0)[1]
    print(f"\nThe price takes {seconds[0]:.2f} s, and with all its Greeks {seconds[1]:.2f} s")

    shapes = {"all quotes": np.ones(len(dax))}
    shapes["low strikes"] = 1 / (1 + np.exp(20 * np.log(dax.strike / spot / 0.9)))
    refits = {
        (name, h): hj.calibrate_leverage(heston, dax.moved(volatilities=h * shape)).model
        for name, shape in shapes.items()
        for h in (0.005, -0.005)
    }

    def both(seed):
        deltas, vegas, by_correlation = slopes(fits, seed)
        rows = {
            f"Delta of {k}": (deltas[k], lambda h, k=k: (models, still | {k: h}, 0.6), 0.01)
            for k in fits
        }
        for name, shape in shapes.items():
            rows[f"Vega of A, {name}"] = (
                vegas["A"] @ shape,
                lambda h, name=name: (models | {"A": refits[name, h]}, still, 0.6),
                0.005,
            )
        rows["Correlation"] = by_correlation, lambda h: (models, still, 0.6 + h), 0.05
        return {
            name: (slope, (value(*moved(h), seed) - value(*moved(-h), seed)) / (2 * h))
            for name, (slope, moved, h) in rows.items()
        }

    def mean(each):
        return f"{np.mean(each):.2f} ± {np.std(each, ddof=1) / len(each) ** 0.5:.2f}"

    runs = [*map(both, range(6))]
    rows = ((name, *map(mean, zip(*(x[name] for x in runs), strict=True))) for name in runs[0])
    print_table(("Three assets, six seeds", "Reverse mode", "Refitted and repriced"), rows)

    runs, alone = [slopes("A", seed, 256) for seed in range(6)], note(spot / 100)
    delta = spot * hj.greeks(models["A"], market, alone, parameters=False).delta
    vegas = fits["A"].vegas(alone)
    rows = [("Delta", mean([x[0]["A"] for x in runs]), f"{delta:.2f}")]
    for name, shape in shapes.items():
        rows.append(
            (f"Vega, {name}", mean([x[1]["A"] @ shape for x in runs]), f"{vegas @ shape:.2f}")
        )
    print_table(("One asset, six seeds", "Reverse mode", "PDE"), rows)
    gaps = np.mean([x[1]["A"] for x in runs], 0) - vegas
    print(
        f"\nThe largest vega is {abs(vegas).max():.2f}, and the largest gap {abs(gaps).max():.2f}"
    )


def scaling():
    code = (
        "import sys, time; sys.path.insert(0, 'tests'); import hocjax as hj; hj.setup(); "
        "import baskets; "
        "run = lambda n: hj.simulate(*baskets.WORST_OF['A note on them'][:3], paths=n, steps=32); "
        "run(2**12); start = time.process_time(); run({}); "
        "open({!r}, 'w').write(str(time.process_time() - start))"
    )
    with tempfile.TemporaryDirectory() as cache:
        clock = Path(cache) / "seconds"

        def row(paths):
            memory = run(ROOT, ["-c", code.format(paths, str(clock))], cache)[1]
            return f"{paths:,}", f"{float(clock.read_text()):.2f}", f"{memory * 1000:.0f}"

        row(2**12)  # compiles
        print_table(("Paths", "Seconds", "Peak megabytes"), map(row, (2**17, 10 * 2**17)))


if __name__ == "__main__":
    run_parts(against_the_pde, references, asian, greeks, scaling)
