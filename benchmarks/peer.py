"""QuantLib's finite-difference Heston engine, and the search for its best grids.

`python benchmarks/peer.py` repeats the search, which takes many minutes, and rewrites
peer_grids.json. The other benchmarks check each recorded grid's accuracy before they time it.
"""

import itertools
import json
import math
from pathlib import Path

import numpy as np
from common import oracles, reference

import hocjax as hj

GRIDS = Path(__file__).with_name("peer_grids.json")
LADDER = (
    (12, 25, 50, 100, 200, 400, 800),  # time steps
    (50, 100, 150, 200, 300, 400, 600, 800, 1200, 1600, 2400),  # spots
    (12, 25, 50, 100, 200, 400, 800),  # variances
)
PLOTTED = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
BASE = (50, 200, 25)
MOST_NODE_STEPS = 1.6e7
MOST_TRIES = 25


def _problem(row):
    cls = hj.American if row.get("american") else hj.European
    put = cls("put", row["strike"], row["maturity"])
    return reference.model_of(row), reference.market_of(row), put


def finite_differences(row, grid):
    """One solve, for one put."""
    return oracles.quantlib_fd(*_problem(row), grid, american=row.get("american", False))


def european_rows(row):
    """The puts on which QuantLib is held to the tolerance: at 0 and ±1 standard deviation."""
    rows = [row | {"strike": strike} for strike in reference.smile_strikes(row, 3, 1.0)[[1, 0, 2]]]
    return [each | {"price": float(hj.fourier_price(*_problem(each)))} for each in rows]


def american_rows():
    return [row | {"american": True} for row in reference.table("american")]


def errors(rows, grid):
    """Each row's error, relative to its strike above 100. They are solved for one by one."""
    for row in rows:
        yield (finite_differences(row, grid) - row["price"]) / max(1, row["strike"] / 100)


def meets(rows, grid, tol):
    return all(abs(error) <= tol for error in errors(rows, grid))


def best_grids(rows, tols):
    """For each tolerance, the ladder's grid with the fewest node-steps that meets it.

    Errors from the three directions nearly add, which rules out most grids without a solve. If no
    affordable grid will do, it is the one that comes closest, and QuantLib's time is a lower bound.
    """
    base = np.array(list(errors(rows, BASE)))
    changes = [
        {n: list(errors(rows, (*BASE[:i], n, *BASE[i + 1 :]))) - base for n in counts}
        for i, counts in enumerate(LADDER)
    ]

    def expected(grid):
        return np.abs(base + sum(each[n] for each, n in zip(changes, grid, strict=True))).max()

    grids = sorted(itertools.product(*LADDER), key=math.prod)
    grids = [grid for grid in grids if math.prod(grid) <= MOST_NODE_STEPS]
    for tol in tols:
        hopeful = (grid for grid in grids if expected(grid) < 1.5 * tol)
        good = (grid for grid in itertools.islice(hopeful, MOST_TRIES) if meets(rows, grid, tol))
        yield tol, next(good, None) or min(grids, key=expected)


def cases():
    for row in reference.parameter_sets("benchmark"):
        tols = PLOTTED if row["name"] == "fang_oosterlee" else (1e-3, 1e-4)
        yield row["name"], tols, european_rows(row)
    yield "american", (2e-4,), american_rows()


def recorded_grid(name, tol):
    return json.loads(GRIDS.read_text())[f"{name} {tol:g}"]


if __name__ == "__main__":
    found = {}
    for name, tols, rows in cases():
        for tol, grid in best_grids(rows, tols):
            found[f"{name} {tol:g}"] = grid
            print(name, tol, grid, flush=True)
    lines = (f"  {json.dumps(key)}: {json.dumps(grid)}" for key, grid in found.items())
    GRIDS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
