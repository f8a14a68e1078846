"""Times of what has no closed form: dividends, jumps and dated contracts.

python benchmarks/contracts.py [strikes] [batches] [jumps] [notes] [dates]

A first call is timed with nothing compiled, and the compile cache off.
"""

import dataclasses
import functools
import time

import jax
import numpy as np
import QuantLib as ql
from common import counts, oracles, print_table, reference, run_parts, side_by_side

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100.0, 0.025)
PAYING = hj.Market(100.0, 0.025, dividends=hj.Dividends([0.2, 0.45, 0.7, 0.95], [0.5] * 4))
STRIKES = np.linspace(80, 120, 41)
PUTS = hj.European("put", STRIKES, 1.0)


def once(run):
    start = time.perf_counter()
    return jax.block_until_ready(run()), time.perf_counter() - start


def first(run):
    """Seconds, from nothing compiled."""
    jax.clear_caches()
    hj.setup(cache=False)
    seconds = once(run)[1]
    hj.setup()
    return f"{seconds:.1f}"


def strikes():
    """41 strikes against one, where prices do not scale with the strike."""
    cases = {
        "One fixed barrier": lambda k: (MARKET, hj.Barrier(hj.European("call", k, 1), upper=130)),
        "European with cash dividends": lambda k: (PAYING, hj.European("put", k, 1)),
    }

    def line(name, build):
        many, one = (functools.partial(hj.price, MODEL, *build(k)) for k in (STRIKES, 100.0))
        cold, (slow, fast) = first(many), side_by_side(many, one, rounds=5)
        return name, cold, f"{slow * 1e3:.0f}", f"{slow / fast:.1f}"

    header = "41 strikes", "First call, s", "Warm, ms", "Against one strike"
    print_table(header, (line(*case) for case in cases.items()))


def batches():
    """`vmap` against a Python loop."""
    rng = np.random.default_rng(0)
    scales, schedules = np.linspace(0.5, 1, 64), np.sort(rng.uniform(0.02, 1, (4, 24)))
    cases = {
        "64 models": (
            lambda x: hj.price(jax.tree.map(lambda p: p * x, MODEL), MARKET, PUTS),
            scales,
        ),
        "4 Bermudan schedules of 24 dates": (
            lambda times: hj.price(MODEL, MARKET, hj.Bermudan("put", STRIKES, times)),
            schedules,
        ),
    }

    def line(name, function, batch):
        mapped = [
            functools.partial(f, batch) for f in (jax.vmap(function), jax.jit(jax.vmap(function)))
        ]
        loop, *others = side_by_side(lambda: [*map(function, batch)], *mapped, rounds=4)
        return name, f"{loop:.2f}", *(f"{each / loop:.2f}" for each in others)

    header = "Batch", "Loop, s", "`vmap` against that", "`jit` of `vmap`"
    print_table(header, (line(name, *case) for name, case in cases.items()))


def quantlib_bates(row, grid):
    market, names = reference.market_of(row), reference.model_of(row)
    rates = oracles.curve(market.rate), oracles.curve(market.dividend_yield)
    process = ql.BatesProcess(*rates, ql.makeQuoteHandle(market.spot), *vars(names).values())
    payoff = ql.PlainVanillaPayoff(oracles.SIGN[row["kind"]], row["strike"])
    option = ql.VanillaOption(
        payoff, ql.AmericanExercise(oracles.TODAY, oracles.date(row["maturity"]))
    )
    option.setPricingEngine(ql.FdBatesVanillaEngine(ql.BatesModel(process), *grid))
    return option.NPV()


def jumps():
    """Bates against Heston, and the reference table's Americans against one QuantLib solve."""
    grid = hj.Grid(spots=97, variances=33, steps=4)

    def cost(name, *jumps):
        bates = hj.Bates(*vars(MODEL).values(), *jumps)
        runs = [functools.partial(hj.price, m, MARKET, PUTS, grid=grid) for m in (bates, MODEL)]
        slope = jax.jit(jax.grad(lambda model: hj.price(model, MARKET, PUTS).sum()))
        memory = slope.lower(bates).compile().memory_analysis().temp_size_in_bytes
        return name, f"{np.divide(*side_by_side(*runs, rounds=5)):.1f}", f"{memory / 1e6:.0f}"

    cases = (
        ("0.2, −0.5, 0.4", 0.2, -0.5, 0.4),
        ("1, −0.1, 0.1", 1, -0.1, 0.1),
        ("5, −0.005, 0.1", 5, -0.005, 0.1),
    )
    print_table(("Jumps", "Against Heston", "Reverse mode, MB"), (cost(*case) for case in cases))

    def line(source):
        rows = [
            x
            for x in reference.table("bates")
            if (x["source"], x["exercise"]) == (source, "american")
        ]
        row, exact = rows[0], np.array([each["price"] for each in rows])
        market = hj.Market([each["spot"] for each in rows], row["rate"], row["dividend"])
        problem = (
            reference.model_of(row),
            market,
            hj.American(row["kind"], row["strike"], row["maturity"]),
        )
        ours = functools.partial(hj.price, *problem, grid=hj.grid_for(*problem, tol=1e-3))
        middle = len(rows) // 2
        for theirs in (50, 100, 25), (100, 200, 25), (100, 400, 25), (200, 400, 50):  # steps first
            found, seconds = once(functools.partial(quantlib_bates, rows[middle], theirs))
            if abs(found - exact[middle]) < 1e-3:
                break
        (warm,) = side_by_side(ours, rounds=5)
        return (
            *(
                source,
                counts(ours.keywords["grid"]),
                f"{np.abs(ours() - exact).max():.1e}",
                f"{warm * 1e3:.1f}",
            ),
            *(
                "{1} × {2} × {0}".format(*theirs),
                f"{abs(found - exact[middle]):.1e}",
                f"{seconds * 1e3:.0f}",
                f"{seconds / warm:.0f}",
            ),
        )

    header = "Americans", "Grid", "Error", "ms", "QuantLib's grid", "Error", "ms", "Ratio"
    print_table(header, map(line, ("computed_large_jumps", "computed_frequent_jumps")))


def notes():
    """The reference table's two-year quarterly autocallable."""
    (row,) = (row for row in reference.table("exotics") if row["contract"] == "autocallable")
    model, market, note = (
        reference.model_of(row),
        reference.market_of(row),
        reference.exotic_of(row),
    )

    def line(name, grid):
        def value(model):
            return hj.price(model, market, note, grid=grid)

        functions = value, jax.jit(value), jax.jit(jax.value_and_grad(value))
        runs = [functools.partial(function, model) for function in functions]
        cold = first(runs[0])
        european, plain, alone, both = side_by_side(
            lambda: hj.price(model, market, PUTS), *runs, rounds=5
        )
        error = f"{abs(value(model) - row['price']):.1e}"
        return (
            name,
            error,
            cold,
            f"{plain * 1e3:.0f}",
            f"{plain / european:.1f}",
            f"{both / alone:.1f}",
        )

    cheap = hj.grid_for(model, market, note, tol=1e-3)
    header = "Grid", "Error", "First call, s", "Warm, ms", "Against a European", "With its gradient"
    print_table(header, (line(*case) for case in (("Default", None), (counts(cheap), cheap))))


def dates():
    """A knock-out that is watched on evenly spaced dates."""

    def line(count):
        option = hj.Barrier(
            dataclasses.replace(PUTS, strike=100), 80, watch=np.arange(1, count + 1) / count
        )

        def value(model):
            return hj.price(model, MARKET, option)

        cold, (warm,) = (
            float(first(lambda: value(MODEL))),
            side_by_side(lambda: value(MODEL), rounds=3),
        )
        memory = (
            jax.jit(jax.grad(value)).lower(MODEL).compile().memory_analysis().temp_size_in_bytes
        )
        return count, f"{cold - warm:.1f}", f"{warm:.2f}", f"{memory / 1e6:.0f}"

    print_table(("Dates", "Compiling, s", "Warm, s", "Reverse mode, MB"), map(line, (25, 250)))


if __name__ == "__main__":
    run_parts(strikes, batches, jumps, notes, dates)
