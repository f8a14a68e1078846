"""The memory of a process that prices varied trades, with their Greeks, for long. Linux only.

python benchmarks/long_process.py [COUNT]

The trades are the trust benchmark's draws: twelve kinds of contract under three models, some with
dividends or curves. They need several times as many programs as a process keeps in memory.
"""

import itertools
import sys
import time
from contextlib import suppress
from pathlib import Path

import jax
from common import print_table

# isort: split
import draws

import hocjax as hj

MODELS = "Heston", "Bates", "WithLeverage"


def measured(done):
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    now, peak = (f"{int(status[name].split()[0]) / 1e6:.2f}" for name in ("VmRSS", "VmHWM"))
    maps = len(Path("/proc/self/maps").read_text().splitlines())
    return done, now, peak, maps, f"{time.process_time():.0f}"


def rows(count):
    for seed, contract in zip(range(count), itertools.cycle(draws.CONTRACTS)):
        with suppress(RuntimeError, ValueError):  # a few extreme draws are refused
            jax.block_until_ready(
                hj.greeks(*draws.draw(seed, contract, MODELS[seed // 12 % 3])[:3], parameters=False)
            )
        if (seed + 1) % 25 == 0:
            yield measured(seed + 1)


if __name__ == "__main__":
    header = "Trades", "GB", "Peak GB", "Memory maps", "CPU seconds"
    print_table(header, rows(int(sys.argv[1]) if sys.argv[1:] else 300))
