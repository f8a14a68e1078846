"""Is any price silently wrong? Seeded draws across all models and contracts, on default grids.

The part `net` takes ordinary problems with every pair of features, and checks them against
references that share no code with the engine. It uses only hocjax's public names, so it runs on an
earlier release too, if PYTHONPATH leads there. So does the part `extremes`, which takes the
contracts with fixings to their extremes, and checks them against exact Sobol paths. The part `wide`
takes extreme numbers and every model, and checks them against a formula or a finer grid. The part
`tolerances` checks `price(tol=...)` on the draws of all three that have an independent reference.
"""

import argparse
import functools
import itertools
import multiprocessing
import sys
from pathlib import Path

import jax
import numpy as np
from common import print_table

# isort: split
import extremes
import net
import one_factor
import sobol
from cases import STYLES

import hocjax as hj

TOLERANCES = 1e-2, 1e-3, 1e-4
EXTREME = "extreme "  # begins the names of the rows of `extremes`
FORMULAS = [
    ("European", "Heston"),
    ("European", "Bates"),
    ("European", "Piecewise"),
    ("Digital", "Heston"),
    ("Digital", "Bates"),
    ("American", "plain"),
    ("Barrier", "plain"),
]


def release_compiled_code():
    """Each kernel takes memory maps, and Linux allows a process only some 65,000."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 35_000:
        jax.clear_caches()


def draws():
    """The wide draws use hocjax's private names, so they are imported only where needed."""
    import draws

    return draws


def one(seed, contract, *choices):
    """The verdict, or None for a failed solve; whether `price` refuses; whether by a formula."""
    problem = draws().draw(seed, contract, *choices)
    try:
        verdict = draws().judged(problem)
    except RuntimeError as error:
        print(f"<!-- refused {seed, contract, *choices}: {str(error)[-150:]} -->", flush=True)
        return None, True, False
    if verdict.is_silently_wrong or verdict.error > 1e-2 or verdict.gamma > 1:
        what = "SILENTLY WRONG" if verdict.is_silently_wrong else "far off"
        print(f"<!-- {what} {seed, contract, *choices}: {verdict} -->", flush=True)
    if verdict.estimate > max(100, 1e3 * verdict.error):
        print(f"<!-- ABSURD ESTIMATE {seed, contract, *choices}: {verdict} -->", flush=True)
    drift = abs(problem.market._carry(problem.option.maturity))
    refused = False
    if drift > 10 * problem.deviation:  # only then can `price` refuse what `solve` gives
        try:
            hj.price(*problem[:3])
        except RuntimeError:
            refused = True
    return verdict, refused, problem.formula is not None


def wide_line(contract, count):
    cases = [(seed, contract) for seed in range(count)]
    for k, (name, model) in enumerate(FORMULAS, 1):
        cases += [
            (1000 * k + seed, name, model, False) for seed in range(4 * count * (name == contract))
        ]
    results = [one(*case) for case in cases]
    release_compiled_code()
    verdicts, refused, by_formula = zip(*results, strict=True)
    error, estimate, delta, gamma = np.array([each for each in verdicts if each]).T
    return (
        *(contract, len(cases), sum(by_formula), sum(refused)),
        sum(each.is_silently_wrong for each in verdicts if each),
        f"{np.mean(error <= estimate):.0%}",
        *(f"{x:.0e}" for x in np.quantile(error, [0.5, 0.95, 1])),
        *(f"{np.quantile(each, 0.95):.0e}" for each in (delta, gamma)),
    )


def name_of(shape):
    return shape.style + (f", {shape.watch}, {shape.knock}" if shape.watch else "")


def net_cases(name, count):
    """Each shape takes its own run of seeds, so that a few draws still reach every kind of seed."""
    source = extremes if name.startswith(EXTREME) else net
    shapes = [shape for shape in source.SHAPES if name_of(shape) == name.removeprefix(EXTREME)]
    seeds = itertools.count()
    return [source.draw(shape, next(seeds)) for shape in shapes for _ in range(count)]


def is_noisy(case):
    """Whether its reference is a plain simulation, and not a solver or Sobol paths."""
    return net.is_simulated(case) and not sobol.can_price(case)


def net_line(name, count):
    solved, simulated, faults, cases = [], [], 0, net_cases(name, count)
    for case in cases:
        try:
            verdict = net.judged(case, extremes.broken_laws)
        except (RuntimeError, ValueError) as error:
            print(f"<!-- REFUSED {case}: {str(error)[-150:]} -->", flush=True)
            faults += 1
            continue
        if verdict.faults:
            print(f"<!-- FAULT {verdict.faults} {case}: {verdict} -->", flush=True)
            faults += 1
        (simulated if is_noisy(case) else solved).append(verdict[:3])
        release_compiled_code()

    def largest(verdicts):
        """The error, and the reference's doubt."""
        return [f"{x:.0e}" for x in np.max(verdicts, axis=0)[:2]] if verdicts else ["", ""]

    return (
        name,
        len(cases),
        faults,
        len(solved),
        *largest(solved),
        len(simulated),
        *largest(simulated),
    )


def _multiples(problem, reference, notional=1.0):
    """For each tolerance the error as a multiple of it. NaN is refused, and None unchecked.

    `reference(tol)` gives a price and its doubt, which must be well within the tolerance.
    """
    multiples = []
    for tol in TOLERANCES:
        right, doubt = reference(tol)
        if not doubt <= tol / 3:
            multiples.append(None)
            continue
        try:
            found = notional * float(hj.price(*problem, tol=tol / notional))
        except (RuntimeError, ValueError):
            found = np.nan
        multiples.append(abs(found - right) / tol)
        if not multiples[-1] <= 1:
            what = "refused" if np.isnan(found) else f"{multiples[-1]:.2f} times"
            print(f"<!-- {what} tol={tol}: {problem} -->", flush=True)
    return multiples


def _multiples_in_net(case):
    if not sobol.can_price(case):
        rough, right = (one_factor.price(case, fineness)[0] for fineness in (1, 2))
        return _multiples(case.problem(), lambda _: (right, abs(right - rough)))
    on_paths = functools.cache(functools.partial(sobol.price, case))

    def reference(tol):
        """Sixteen times the paths are taken only where they are needed, and may be enough."""
        return on_paths(20 if tol / 3 < on_paths(16)[1] < 4 * tol else 16)

    return _multiples(case.problem(), reference, STYLES[case.style].notional)


def _multiples_by_formula(problem):
    return _multiples(problem[:3], lambda _: (float(problem.formula(problem.market.spot)), 0.0))


def tolerance_multiples(name, count):
    """A row for each draw, with the result of `_multiples`."""
    if name in FORMULA_NAMES:
        wide = (draws().draw(seed, *FORMULA_NAMES[name], False) for seed in range(4 * count))
        jobs = [(_multiples_by_formula, each) for each in wide if each.formula]
    else:
        jobs = [(_multiples_in_net, each) for each in net_cases(name, count) if not is_noisy(each)]
    rows = []
    for check, problem in jobs:
        rows.append(check(problem))
        release_compiled_code()
    return name, rows


def tolerance_line(name, rows):
    cells = []
    for k in range(len(TOLERANCES)):
        known = np.array([row[k] for row in rows if row[k] is not None])
        checked = known[~np.isnan(known)]
        cells += [
            f"{np.sum(checked <= 1)} of {len(checked)}, {np.mean(checked <= 1):.1%}"
            if len(checked)
            else "",
            f"{checked.max():.2f}" if len(checked) else "",
            len(known) - len(checked),
        ]
    return name, len(rows), *cells


def tolerance_lines(results):
    """A line for each name, and a last one for all the draws together."""
    everything = []
    for name, rows in results:
        everything += rows
        yield tolerance_line(name, rows)
    yield tolerance_line("All", everything)


NET_NAMES = list(dict.fromkeys(map(name_of, net.SHAPES)))
EXTREME_NAMES = list(dict.fromkeys(EXTREME + name_of(shape) for shape in extremes.SHAPES))
FORMULA_NAMES = {f"{contract} under {model}": (contract, model) for contract, model in FORMULAS}
WIDE_HEADER = (
    *("Contract", "Draws", "By formula", "Refused", "Silently wrong", "Covered"),
    *("Error: median", "95%", "Worst", "Delta: 95%", "Gamma: 95%"),
)
NET_HEADER = (
    *("Contract", "Draws", "Failed"),
    *("Against the solver or Sobol paths", "Worst error", "Largest doubt"),
    *("Against the simulation", "Worst error", "Largest doubt"),
)
TOLERANCE_HEADER = (
    *("Contract", "Draws"),
    *(x for tol in TOLERANCES for x in (f"Met {tol:.0e}", "Worst multiple", "Refused")),
)
# Each part's row, its header, its rows' names, and its usual number of draws.
PARTS = {
    "net": (net_line, NET_HEADER, lambda: NET_NAMES, 3),
    "extremes": (net_line, NET_HEADER, lambda: EXTREME_NAMES, 4),
    "wide": (wide_line, WIDE_HEADER, lambda: draws().CONTRACTS, 50),
    "tolerances": (
        tolerance_multiples,
        TOLERANCE_HEADER,
        lambda: [*FORMULA_NAMES, *NET_NAMES, *EXTREME_NAMES],
        2,
    ),
}


def _row(job):
    part, name, count = job
    return PARTS[part][0](name, count)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("rows", nargs="*", help="only the rows whose names start with one of these")
    parser.add_argument(
        "--draws",
        type=int,
        help="for each shape, or each wide contract. A formula gets four times as many",
    )
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    _, header, names, usual = PARTS[arguments.part]
    chosen = [name for name in names() if name.startswith(tuple(arguments.rows or [""]))]
    if not chosen:
        sys.exit(f"no such row: choose from {'; '.join(names())}")
    jobs = [(arguments.part, name, arguments.draws or usual) for name in chosen]
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        rows = pool.imap(_row, jobs)
        print_table(header, tolerance_lines(rows) if arguments.part == "tolerances" else rows)


if __name__ == "__main__":
    main()
