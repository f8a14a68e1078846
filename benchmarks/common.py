"""What the benchmarks share: `setup`, the tests' reference tables, and a timer."""

import importlib
import os
import statistics
import sys
import time
from pathlib import Path

import jax

import hocjax

hocjax.setup()
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

TURN = 0.15  # seconds


def __getattr__(name):
    """The tests' oracles need QuantLib, so they are imported only for a benchmark that asks."""
    if name not in ("oracles", "reference"):
        raise AttributeError(name)
    return importlib.import_module(name)


def side_by_side(*runs, rounds=10):
    """The median warm time of each `run()`. They take turns, so a slow spell hits all alike."""
    times = [[] for _ in runs]
    for _ in range(rounds):
        for run, own in zip(runs, times, strict=True):
            if not own or own[-1] < TURN:  # compile, or refill the processor's caches
                jax.block_until_ready(run())
            spent = 0
            while spent < TURN:
                start = time.perf_counter()
                jax.block_until_ready(run())
                own.append(time.perf_counter() - start)
                spent += own[-1]
    return [statistics.median(own) for own in times]


def warm_seconds(run):
    return side_by_side(run, rounds=5)[0]


def counts(grid):
    return f"{grid.spots} × {grid.variances} × {grid.steps}"


def print_table(header, rows):
    """As Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def run_parts(*parts):
    """Run the parts that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no part {', '.join(unknown)}: choose from {', '.join(by_name)}")
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
