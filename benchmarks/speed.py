"""Warm times, beside QuantLib's in the same run. It uses a GPU if JAX has one.

python benchmarks/speed.py [smiles] [american] [costs] [scaling] [limits]
"""

import dataclasses
import functools
import statistics

import jax
import jax.numpy as jnp
import numpy as np
import peer
from common import counts, print_table, reference, run_parts, side_by_side, warm_seconds

import hocjax as hj
from hocjax._pde.linear import factor
from hocjax._pde.march import stepping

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


def scaling():
    """Ten times the work. Memory is what XLA reserves for the compiled program."""
    grid = hj.Grid(spots=49, variances=17, steps=4)

    def chain(n):
        maturities = np.repeat(np.linspace(0.1, 2, 5 * n), 100)
        puts = hj.European("put", np.resize(PUTS.strike, len(maturities)), maturities)
        return lambda model: hj.price(model, MARKET, puts, grid=grid)

    def models(n):
        def price(model):
            return hj.price(model, MARKET, PUTS, grid=grid)

        scales = np.linspace(0.5, 1, 10 * n)
        return lambda model: jax.lax.map(price, jax.tree.map(lambda x: x * scales, model))

    def steps(n):
        longer = dataclasses.replace(grid, steps=10 * n)
        return jax.grad(lambda model: hj.price(model, MARKET, PUTS, grid=longer).sum())

    def line(name, build):
        programs = [jax.jit(build(n)).lower(MODEL).compile() for n in (1, 10)]
        small, large = side_by_side(*(functools.partial(p, MODEL) for p in programs))
        less, more = (p.memory_analysis().temp_size_in_bytes for p in programs)
        return name, f"{large / small:.1f}", f"{more / less:.1f}"

    cases = {
        "500 to 5,000 quotes, 100 at each maturity": chain,
        "10 to 100 models": models,
        "10 to 100 steps, with the gradient": steps,
    }
    print_table(("Ten times", "Time", "Memory"), (line(*case) for case in cases.items()))


def limits():
    """A solve's arithmetic and its reads of the factors, against this machine's best rates."""
    square = jnp.ones((1500, 1500))
    peak = 2 * 1500**3 / warm_seconds(lambda: square @ square)

    def line(grid):
        m, n, solves = grid.spots, grid.variances, grid.steps * len(stepping.FIFTH_ORDER.alphas)
        seconds = warm_seconds(lambda: hj.price(MODEL, MARKET, PUTS, grid=grid))
        factors = jax.eval_shape(factor.factorise, jnp.ones((5, 5, m, n)))
        size = sum(8 * each.size for each in factors)
        operations = m * (18 * n**3 + solves * (10 * n**2 + 68 * n))
        # The best rate at which XLA reads that many bytes again and again.
        matrix = jnp.ones((size // 8 // 64, 64))
        read = jax.jit(
            lambda a: jax.lax.fori_loop(0, 50, lambda _, v: (v @ a)[0] * 1e-9 + v, a[:, 0])
        )
        best = 50 * size / warm_seconds(lambda: read(matrix))
        rates = operations / seconds, solves * size / seconds
        return (
            *(counts(grid), f"{seconds * 1e3:.1f}", f"{size / 1e6:.1f}"),
            f"{rates[0] / 1e9:.1f} of {peak / 1e9:.0f}",
            f"{rates[1] / 1e9:.1f} of {best / 1e9:.0f}",
        )

    grids = [hj.Grid(spots=4 * n - 19, variances=n, steps=4) for n in (15, 29, 57)]
    print_table(("Grid", "ms", "Factors, MB", "GFLOP/s", "GB/s"), map(line, grids))


if __name__ == "__main__":
    run_parts(smiles, american, costs, scaling, limits)
