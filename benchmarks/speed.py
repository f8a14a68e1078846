"""Warm times, beside QuantLib's in the same run. It uses a GPU if JAX has one.

python benchmarks/speed.py [smiles] [american] [one_factor] [costs] [slider]
"""

import functools
import statistics
import time

import jax
import numpy as np
import peer
import QuantLib as ql
from common import counts, oracles, print_table, reference, run_parts, side_by_side

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100.0, 0.025)
PUTS = hj.European("put", np.linspace(80, 120, 41), 1.0)


def quantlib(name, rows, tol):
    """One solve on its best grid, and that grid in hocjax's order."""
    grid = peer.recorded_grid(name, tol)
    note = "" if peer.meets(rows, grid, tol) else " (misses)"
    return lambda: peer.finite_differences(rows[0], grid), "{1} × {2} × {0}".format(*grid) + note


def smiles():
    """A 41-strike smile, against one QuantLib solve for one strike."""

    def lines(tol):
        ratios = []
        for row in reference.parameter_sets("benchmark"):
            puts, exact = reference.exact_smile(row)
            problem = reference.model_of(row), reference.market_of(row), puts
            grid = hj.grid_for(*problem, tol=tol)
            price = functools.partial(hj.price, *problem, grid=grid)
            error = np.abs(price() - exact).max()
            solve, their_grid = quantlib(row["name"], peer.european_rows(row), tol)
            jitted = jax.jit(hj.price, static_argnames="grid")
            ours, theirs, compiled, closed = side_by_side(
                price,
                solve,
                functools.partial(jitted, *jax.device_put(problem), grid=grid),
                functools.partial(hj.fourier_price, *problem),
            )
            ratios.append((theirs / ours, theirs / compiled, ours / closed))
            yield (
                *(row["name"], counts(grid), f"{error:.1e}", f"{ours * 1e3:.2f}"),
                *(their_grid, f"{theirs * 1e3:.0f}", f"{theirs / ours:.0f}"),
                *(f"{theirs / compiled:.0f}", f"{closed * 1e3:.2f}"),
            )
        *speedups, closed = map(statistics.geometric_mean, zip(*ratios, strict=True))
        yield (
            "geometric mean",
            *[""] * 5,
            *(f"{x:.1f}" for x in speedups),
            f"{closed:.1f} times as fast",
        )

    header = (
        "Grid",
        "Error",
        "ms",
        "QuantLib's grid",
        "ms",
        "Ratio",
        "Under `jit`",
        "Closed form, ms",
    )
    for tol in (1e-3, 1e-4):
        print_table((f"At {tol:g}", *header), lines(tol))


def american():
    """The published table: five spots at each of two variances, so two calls."""
    rows, tol, calls, errors, grids = peer.american_rows(), 2e-4, [], [], []
    for five in (rows[:5], rows[5:]):
        market = hj.Market([row["spot"] for row in five], five[0]["rate"])
        problem = reference.model_of(five[0]), market, hj.American("put", 10, 0.25)
        grids.append(hj.grid_for(*problem, tol=tol))
        calls.append(functools.partial(hj.price, *problem, grid=grids[-1]))
        errors.append(np.abs(calls[-1]() - np.array([row["price"] for row in five])).max())
    solve, their_grid = quantlib("american", rows, tol)
    ours, theirs = side_by_side(lambda: [call() for call in calls], solve)
    line = " and ".join(map(counts, grids)), f"{max(errors):.1e}", f"{ours * 1e3:.1f}"
    print_table(
        ("American table", "Error", "ms", "QuantLib's grid", "ms", "Ratio"),
        [(*line, their_grid, f"{theirs * 1e3:.0f}", f"{theirs / ours:.0f}")],
    )


def one_factor():
    """41 American puts under Black–Scholes, on the default grid. QuantLib prices one of them.

    It gets the cheapest of a few grids whose error at that strike is no more than the smile's.
    """
    terms, puts = (1.0, 0.05, 0.0, 0.2), hj.American("put", PUTS.strike, 1.0)
    exact = np.array([oracles.american_fixed_point("put", 100, k, *terms) for k in puts.strike])
    calls = [
        functools.partial(hj.price, model, hj.Market(100.0, 0.05), puts)
        for model in (hj.BlackScholes(0.2), reference.plain(0.2))
    ]
    errors = [np.abs(call() - exact).max() for call in calls]
    exercise = ql.AmericanExercise(oracles.TODAY, oracles.date(1))

    def theirs(steps, spots):
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), exercise)
        process = oracles._black_scholes_process(100.0, *terms[1:])
        put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, spots))
        return put.NPV()

    grids = sorted(((100 << i, 100 << j) for i in range(8) for j in range(4)), key=np.prod)
    grid = next((x for x in grids if abs(theirs(*x) - exact[20]) <= errors[0]), grids[-1])
    errors.append(abs(theirs(*grid) - exact[20]))
    times = side_by_side(*calls, functools.partial(theirs, *grid), rounds=5)
    names = "BlackScholes", "Heston with xi = 0", "QuantLib, one strike on {1} × {0}".format(*grid)
    rows = zip(names, errors, times, strict=True)
    print_table(
        ("An American smile", "Error", "ms", "Ratio"),
        [
            (name, f"{error:.1e}", f"{t * 1e3:.1f}", f"{t / times[0]:.1f}")
            for name, error, t in rows
        ],
    )


def costs():
    """What more than a price costs, in prices."""

    def line(grid):
        def call(verb, strikes):
            puts = hj.European("put", np.linspace(80, 120, strikes), 1.0)
            return lambda: verb(MODEL, MARKET, puts, grid=grid)

        def total(model):
            return hj.price(model, MARKET, PUTS, grid=grid).sum()

        compiled = jax.jit(total), jax.jit(jax.value_and_grad(total))
        alone, reverse, one, smile, thousand, solve, greeks = side_by_side(
            *(functools.partial(f, MODEL) for f in compiled),
            *(call(hj.price, strikes) for strikes in (1, 41, 1000)),
            *(call(verb, 41) for verb in (hj.solve, hj.greeks)),
        )
        ratios = reverse / alone, thousand / one, solve / smile, greeks / smile
        name = counts(grid) if grid else "default"
        return name, f"{smile * 1e3:.2f}", *(f"{ratio:.2f}" for ratio in ratios)

    grids = [None, *(hj.grid_for(MODEL, MARKET, PUTS, tol=tol) for tol in (1e-3, 1e-4))]
    header = "Grid", "Smile, ms", "With gradient", "1,000 strikes to 1", "`solve`", "`greeks`"
    print_table(header, map(line, grids))


def slider():
    """A move of each slider of `plot.explore` over a European smile, as far as the finished PNG.

    A jump across half the slider's range changes the panels' limits, so their ticks are redrawn.
    """
    start = time.perf_counter()
    explorer = hj.plot.explore(MODEL, MARKET, PUTS)
    print(f"\nThe first picture takes {time.perf_counter() - start:.1f} s")

    def line(name, control):
        home, width = control.value, control.max - control.min

        def there_and_back(share):
            def run():
                control.value = home + share * width
                control.value = home

            return run

        *moves, price = side_by_side(
            there_and_back(0.01),
            there_and_back(0.5),
            lambda: hj.price(MODEL, MARKET, PUTS),
            rounds=3,
        )
        return name, *(f"{both / 2 * 1e3:.0f}" for both in moves), f"{price * 1e3:.0f}"

    header = "Slider", "A small move, ms", "A jump, ms", "`price` alone, ms"
    print_table(header, (line(*each) for each in explorer.sliders.items()))


if __name__ == "__main__":
    run_parts(smiles, american, one_factor, costs, slider)
