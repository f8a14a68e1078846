"""Eight everyday jobs: on their default grids, with `tol=1e-3`, and beside QuantLib.

    python benchmarks/everyday.py times [OTHER_CHECKOUT]
    python benchmarks/everyday.py errors [WORD...]
    python benchmarks/everyday.py quantlib

`times` runs each way of pricing in a process of its own, with an empty cache. Another checkout,
such as an earlier release, is timed both ways in the same run. First calls are in CPU seconds.
"""

import dataclasses
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from common import counts, oracles, print_table
from jobs import HESTON, JOBS, note, problem

import hocjax as hj

TOL = 1e-3
FINE_STEPS = dict(zip(JOBS, (8, 256, 192, 192, 512, 528, 64, 32), strict=True))


def seconds(verb, *arguments, clock=time.perf_counter, **options):
    start = clock()
    jax.block_until_ready(verb(*arguments, **options))
    return clock() - start


def first_and_warm(name, tol):
    """The first call; a warm one after the spot has moved; and with `tol`, after the model has."""
    first = seconds(hj.price, *problem(name), tol=tol, clock=time.process_time)
    warm = [seconds(hj.price, *problem(name, x), tol=tol) for x in (100.1, 99.9)]
    return first, min(warm), *([after_a_new_fit(*problem(name))] if tol else [])


def after_a_new_fit(model, market, option):
    """Every parameter has changed a little, so the search for a grid starts from nothing."""
    others = (jax.tree.map(lambda x, k=k: x * (1 + k / 1e4), model) for k in (1, 2))
    return min(seconds(hj.price, each, market, option, tol=TOL) for each in others)


def in_this_process(task):
    if task == "grid_for":
        found = seconds(hj.grid_for, HESTON, hj.Market(100, 0.03), note(8), tol=TOL)
    else:
        found = [first_and_warm(name, TOL if task == "tol" else None) for name in JOBS]
        os.environ["HOCJAX_THREADS"] = "1"
        found.append(first_and_warm("328 Americans, 8 expiries", None) if task == "default" else 0)
    print(json.dumps(found))


def in_a_new_process(task, checkout=Path(__file__).parent.parent):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(checkout)}
        command = [sys.executable, __file__, "in_this_process", task]
        return json.loads(subprocess.check_output(command, env=environment))


def times(other=None):
    columns = {"Default": in_a_new_process("default"), "`tol`": in_a_new_process("tol")}
    if other:
        columns["The other"] = in_a_new_process("other", other)
        columns["Its `tol`"] = in_a_new_process("tol", other)
    kinds = {name: ("first", "warm", "new fit")[: len(each[0])] for name, each in columns.items()}
    header = ["Job", *(f"{name}: {x}, s" for name in columns for x in kinds[name])]
    rows = [
        (name, *(f"{x:.3g}" for each in columns.values() for x in each[k]))
        for k, name in enumerate(JOBS)
    ]
    ends = [np.transpose(each[: len(JOBS)]) for each in columns.values()]
    totals = [
        x for first, *warm in ends for x in (sum(first), *map(statistics.geometric_mean, warm))
    ]
    print_table(header, [*rows, ("Sum; geometric mean", *(f"{x:.3g}" for x in totals))])
    all_cores, one_core = columns["Default"][1][1], columns["Default"][-1][1]
    print(f"\nThe Americans on all cores, against one: {one_core / all_cores:.2f} times as fast")
    print(f"grid_for on a quarterly note: {in_a_new_process('grid_for'):.1f} s")
    if other:
        print(f"The other checkout's: {in_a_new_process('grid_for', other):.1f} s")


def on_a_fine_grid(name, model, market, option):
    """With dividends, a leverage of 1 gives each strike its own solve, and no interpolation."""
    if market.dividends is not None:
        model = hj.WithLeverage(model, lambda spot: 1.0)
    fine = hj.Grid(spots=321, variances=61, steps=FINE_STEPS[name])
    return hj.price(model, market, option, grid=fine)


def errors(*words):
    """The largest in each job, against a grid of 321 × 61. Words choose among the jobs' names."""

    def line(name):
        exact, sized = on_a_fine_grid(name, *problem(name)), hj.solve(*problem(name), tol=TOL)
        worst = (np.abs(each - exact).max() for each in (hj.price(*problem(name)), sized.price))
        return name, *(f"{each:.1e}" for each in worst), counts(sized.grid)

    names = [name for name in JOBS if all(word in name for word in words)]
    print_table(("Job", "Default grid", "`tol`", "Its finest grid"), map(line, names))


def quantlib():
    """It needs a solve for each option. Three are timed, on the first grid that meets `TOL`."""
    # Each is steps, spots and variances.
    grids = [(25, 100, 50), (25, 200, 100), (50, 300, 100), (100, 400, 150), (200, 400, 150)]
    grids += [(400, 400, 150)]

    def line(name):
        model, market, option = problem(name)
        if cash := market.dividends:  # on whole days of QuantLib's calendar
            on_days = hj.Dividends(np.round(360 * cash.times) / 360, cash.amounts)
            market = dataclasses.replace(market, dividends=on_days)
        three = [type(option)("put", strike, 1.0) for strike in (90.0, 100.0, 110.0)]
        exact = np.array([hj.price(model, market, each, tol=TOL / 4) for each in three])
        for grid in grids:
            start, american = time.perf_counter(), isinstance(option, hj.American)
            found = [oracles.quantlib_fd(model, market, x, grid, american) for x in three]
            each, error = (time.perf_counter() - start) / 3, np.abs(found - exact).max()
            if error <= TOL:
                break
        whole = each * np.broadcast(option.strike, option.maturity).size
        ours = first_and_warm(name, TOL)[1:]
        theirs = "{1} × {2} × {0}".format(*grid), f"{error:.1e}", f"{whole:.3g}"
        return name, *theirs, *(f"{whole / x:.0f}" for x in ours)

    header = (
        "Job",
        "QuantLib's grid",
        "Its error",
        "Its time, s",
        "Speed-up: warm",
        "After a new fit",
    )
    print_table(header, map(line, list(JOBS)[:3]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (times, errors, quantlib, in_this_process)}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
