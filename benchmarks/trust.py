"""Is any price silently wrong? Seeded draws across all models and contracts, on default grids.

python benchmarks/trust.py [DRAWS] [CONTRACT...]

DRAWS is the number for each contract. Four times as many go to each case that has a formula, since
those need no finer grid.
"""

import multiprocessing
import sys

import jax
import numpy as np
from common import print_table

# isort: split
import draws

import hocjax as hj

FORMULAS = [
    ("European", "Heston"),
    ("European", "Bates"),
    ("European", "Piecewise"),
    ("Digital", "Heston"),
    ("Digital", "Bates"),
    ("American", "plain"),
    ("Barrier", "plain"),
]


def one(seed, contract, *choices):
    """The verdict, or None for a failed solve; whether `price` refuses; whether by a formula."""
    problem = draws.draw(seed, contract, *choices)
    try:
        verdict = draws.judged(problem)
    except RuntimeError as error:
        print(f"<!-- refused {seed, contract, *choices}: {str(error)[-150:]} -->", flush=True)
        return None, True, False
    if verdict.is_silently_wrong or verdict.error > 1e-2 or verdict.gamma > 1:
        what = "SILENTLY WRONG" if verdict.is_silently_wrong else "far off"
        print(f"<!-- {what} {seed, contract, *choices}: {verdict} -->", flush=True)
    drift = abs(problem.market._carry(problem.option.maturity))
    refused = False
    if drift > 10 * problem.deviation:  # only then can `price` refuse what `solve` gives
        try:
            hj.price(*problem[:3])
        except RuntimeError:
            refused = True
    return verdict, refused, problem.formula is not None


def line(contract, count):
    cases = [(seed, contract) for seed in range(count)]
    for k, (name, model) in enumerate(FORMULAS, 1):
        cases += [
            (1000 * k + seed, name, model, False) for seed in range(4 * count * (name == contract))
        ]
    results = [one(*case) for case in cases]
    jax.clear_caches()  # thousands of compiled kernels exhaust a process's memory maps
    verdicts, refused, by_formula = zip(*results, strict=True)
    error, estimate, delta, gamma = np.array([each for each in verdicts if each]).T
    return (
        *(contract, len(cases), sum(by_formula), sum(refused)),
        sum(each.is_silently_wrong for each in verdicts if each),
        f"{np.mean(error <= estimate):.0%}",
        *(f"{x:.0e}" for x in np.quantile(error, [0.5, 0.95, 1])),
        *(f"{np.quantile(each, 0.95):.0e}" for each in (delta, gamma)),
    )


def _line(arguments):
    return line(*arguments)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    header = "Contract", "Draws", "By formula", "Refused", "Silently wrong", "Covered"
    header += "Error: median", "95%", "Worst", "Delta: 95%", "Gamma: 95%"
    jobs = [(name, count) for name in sys.argv[2:] or draws.CONTRACTS]
    with multiprocessing.get_context("spawn").Pool() as pool:
        print_table(header, pool.imap_unordered(_line, jobs[::-1]))
