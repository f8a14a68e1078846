"""Errors, error estimates and orders of convergence, beyond what the tests have time for.

python benchmarks/accuracy.py [named] [box] [tolerances] [orders] [boundary] [domain]
"""

import dataclasses
import re

import jax
import numpy as np
from common import print_table, reference, run_parts
from reference import BOX, WIDE, draw_from_box, market_of, model_of, smile_error

import hocjax as hj
from hocjax._pricing.prices import price_of
from hocjax._pricing.problem import pose


def quantiles(values):
    return [f"{value:.1e}" for value in np.quantile(values, [0.5, 0.95, 1])]


def named():
    def line(row):
        puts, exact = reference.exact_smile(row)
        solution = hj.solve(model_of(row), market_of(row), puts)
        pairs = (solution.price, exact), (solution.error, 0)
        return row["name"], row["group"], *(f"{smile_error(*p, puts.strike):.1e}" for p in pairs)

    rows = reference.parameter_sets("benchmark", "ordinary", "stress")
    print_table(("Set", "Group", "Error", "Estimate"), map(line, rows))


def box():
    """Smiles from the parameter box, from outside it, at |rho| = 1, and with jumps."""

    def inside(row):
        return all(low <= x <= high for x, low, high in zip(row.values(), *BOX, strict=True))

    def line(name, ranges, count, rhos=(), draw=draw_from_box):
        rng, errors, covered, ratios, refused, wrong = np.random.default_rng(2012), [], [], [], 0, 0
        while len(errors) + refused < count:
            row = draw(rng, ranges)
            if ranges is WIDE and inside(row):
                continue
            row |= {"rho": rng.choice(rhos)} if rhos else {}
            puts, exact = reference.exact_smile(row)
            try:
                solution = hj.solve(model_of(row), market_of(row), puts)
            except RuntimeError as failure:
                refused += 1
                print(f"<!-- refused {row}: {failure} -->")
                continue
            error, estimate = np.abs(solution.price - exact), np.asarray(solution.error)
            if np.any((error > 1e-2) & (error > 10 * estimate)):
                wrong += 1
                print(f"<!-- silently wrong: {row} -->")
            errors.append(smile_error(error, 0, puts.strike))
            covered.append(error <= estimate)
            ratios.append(smile_error(estimate, 0, puts.strike) / errors[-1])
        shares = (f"{np.mean(each):.1%}" for each in (np.array(errors) < 1e-3, covered))
        return name, count, *quantiles(errors), *shares, f"{np.median(ratios):.1f}", refused, wrong

    header = "Range", "Draws", "Median", "95%", "Worst", "Within 1e-3", "Options covered"
    header += "Estimate / error", "Refused", "Silently wrong"
    cases = ("Box", BOX, 5000), ("Outside", WIDE, 1000), ("rho = ±1", BOX, 500, (-1.0, 1.0))
    cases += (("With jumps", BOX, 1000, (), reference.draw_with_jumps),)
    print_table(header, (line(*case) for case in cases))


def tolerances():
    """The error on `grid_for`'s grid, as a share of the tolerance."""
    tols = 1e-2, 1e-3, 1e-4, 1e-5

    def line(row):
        puts, exact = reference.exact_smile(row)
        problem = model_of(row), market_of(row), puts
        prices = (hj.price(*problem, grid=hj.grid_for(*problem, tol=tol)) for tol in tols)
        shares = [np.abs(p - exact).max() / tol for p, tol in zip(prices, tols, strict=True)]
        jax.clear_caches()  # thousands of compiled kernels exhaust a process's memory maps
        return row["name"], *(f"{share:.2f}" for share in shares)

    rows = reference.parameter_sets("benchmark", "ordinary")
    print_table(("Set", *(f"{tol:g}" for tol in tols)), map(line, rows))


def smile_orders():
    """In space, from errors against the closed form."""
    cells = np.array([16, 32, 64, 128])

    def line(row):
        puts, exact = reference.exact_smile(row)
        grids = (hj.Grid(spots=3 * n + 1, variances=n + 1, steps=16) for n in cells)
        prices = (hj.price(model_of(row), market_of(row), puts, grid=grid) for grid in grids)
        errors = [np.abs(each - exact).max() for each in prices]
        order = reference.fitted_order(cells, errors)
        return row["name"], *(f"{error:.1e}" for error in errors), f"{order:.2f}"

    header = "Set", *(f"{3 * n + 1} × {n + 1}" for n in cells), "Order"
    print_table(header, map(line, reference.parameter_sets("benchmark")))


def orders():
    """From the differences between three grids, each twice as fine as the last."""
    smile_orders()
    heston, spots = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6), np.linspace(82, 118, 37)
    market, put = hj.Market(spots, 0.05, 0.01), hj.European("put", 100, 1)
    paying = dataclasses.replace(market, dividends=hj.Dividends([0.4], [3]))
    quarters = [0.25, 0.5, 0.75, 1]
    note = {"strike": 100, "trigger": 105, "coupon": 2, "coupon_barrier": 85, "protection": 75}
    cases = {
        "`European`": (dataclasses.replace(heston, xi=0.3), market, put),
        "`European`, Feller's condition broken": (heston, market, put),
        "`European`, `Garch`": (hj.Garch(0.04, 1.5, 0.06, 2, -0.6), market, put),
        "`European`, `ThreeHalves`": (hj.ThreeHalves(0.06, 22, 0.2, 8, -0.6), market, put),
        "`European`, cash dividend": (heston, paying, put),
        "`Digital`": (heston, market, hj.Digital("put", 100, 1)),
        "`Bermudan`": (heston, market, hj.Bermudan("put", 100, [0.25, 0.5, 0.75, 1])),
        "`American`": (heston, market, hj.American("put", 100, 1)),
        "`Barrier`, out of the money there": (heston, market, hj.Barrier(put, upper=120)),
        "`Barrier`, in the money there": (heston, market, hj.Barrier(put, lower=80)),
        "`NoTouch`": (heston, market, hj.NoTouch(1, 80, 120)),
        "`European`, `Bates`": (hj.WithJumps(heston, 1, -0.1, 0.15), market, put),
        "`European`, with a leverage": (
            hj.WithLeverage(heston, lambda s: (s / 100) ** -0.5),
            market,
            put,
        ),
        "`Barrier`, on dates": (heston, market, hj.Barrier(put, lower=80, watch=quarters)),
        "`Barrier`, in a window": (
            heston,
            market,
            hj.Barrier(put, 80, watch=hj.Window(0.25, 0.75)),
        ),
        "`Barrier`, American": (heston, market, hj.Barrier(hj.American("put", 100, 1), upper=120)),
        "`OneTouch`, on dates": (heston, market, hj.OneTouch(1, upper=120, watch=quarters)),
        "`Autocallable`": (heston, market, hj.Autocallable(quarters, **note)),
        "`ForwardStart`": (heston, market, hj.ForwardStart("put", 1, 0.5, 1)),
        "`Payoff`": (heston, market, hj.Payoff(lambda s: (s > 100) * s, 1, kinks=[100])),
    }

    def order(problem, grids):
        grids = (hj.Grid(spots=m, variances=n, steps=k) for m, n, k in grids)
        changes = np.diff([hj.price(*problem, grid=grid) for grid in grids], axis=0)
        return f"{reference.fitted_order([1, 2], np.linalg.norm(changes, axis=1)):.1f}"

    def line(name, problem):
        k = 32 if "American" in name else 8 if re.search("Bermudan|dates|Auto|window", name) else 4
        # An American's error in time grows as the mesh is refined, so it needs many more steps.
        steps = 512 if "American" in name else 4 * k
        space = order(problem, [(48 * i + 1, 16 * i + 1, steps) for i in (1, 2, 4)])
        return name, space, order(problem, [(97, 33, k * i) for i in (1, 2, 4)])

    print_table(("Contract", "Order in space", "In time"), (line(*c) for c in cases.items()))


def boundary():
    """American puts on spots that cross the exercise boundary, against a much finer grid."""
    fine, put = hj.Grid(spots=481, variances=57, steps=256), hj.American("put", 100, 1)
    cases = {
        "`strong_skew`, rate 6%": (hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), 0.06),
        "`v0` = 0.011, rate 9%": (hj.Heston(0.011, 1.5, 0.04, 0.5, -0.7), 0.09),
    }

    def line(name, model, rate):
        market = hj.Market(np.linspace(70, 130, 241), rate)
        ours, exact = (hj.greeks(model, market, put, grid=grid) for grid in (None, fine))
        critical = market.spot[np.argmax(exact.price > 100 - market.spot + 1e-9)]
        near, errors = np.abs(market.spot - critical) <= 1.5, np.abs(ours.price - exact.price)
        slopes = (
            np.array([g.delta, g.theta, g.rho, *vars(g.model).values()]) for g in (exact, ours)
        )
        right, found = slopes
        shares = np.max(np.abs(found - right) / np.abs(right).max(axis=1, keepdims=True), axis=0)
        prices = (f"{errors[where].max():.1e}" for where in (near, ~near))
        return name, *prices, *(f"{shares[where].max():.1%}" for where in (near, ~near))

    header = "Case", "Price: within 1.5", "Elsewhere", "Sensitivities: within 1.5", "Elsewhere"
    print_table(header, (line(name, *case) for name, case in cases.items()))


def domain():
    """What a wider domain changes: one that is left with the square of the usual probability."""
    fine = hj.Grid(spots=193, variances=57, steps=4)

    def line(cls, power):
        rng, moves, errors, covered = np.random.default_rng(5), [], [], []
        for _ in range(50):
            row = draw_from_box(rng)
            row |= {"maturity": min(row["maturity"] * 8, 5), "rho": rng.uniform(-0.99, 0.5)}
            # The same reversion and noise at v = θ as Heston's, up to xi = 4 or 16.
            kappa = row["kappa"] / row["theta"] ** (power - 1)
            xi = min(row["xi"] / row["theta"] ** (power / 2), 4**power)
            model = cls(row["v0"], kappa, row["theta"], xi, row["rho"])
            puts = hj.European("put", reference.smile_strikes(row), row["maturity"])
            problem = pose(model, market_of(row), puts, fine)
            usual, wide = (
                price_of(problem, rarity_scale=rarity_scale) for rarity_scale in (1.0, 2.0)
            )
            default = hj.solve(*problem[:3])
            moves.append(smile_error(usual, wide, puts.strike))
            errors.append(smile_error(default.price, usual, puts.strike))
            covered.append(np.abs(default.price - usual) <= default.error)
        return cls.__name__, *quantiles(moves), *quantiles(errors), f"{np.mean(covered):.0%}"

    header = "Model", "Widening: median", "95%", "Worst", "Default grid: median", "95%", "Worst"
    print_table((*header, "Covered"), (line(*c) for c in ((hj.Garch, 1), (hj.ThreeHalves, 2))))


if __name__ == "__main__":
    run_parts(named, box, tolerances, orders, boundary, domain)
