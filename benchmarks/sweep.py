"""`sweep` over many parameter sets: time per set against a loop over `price`, and peak memory."""

import argparse
import resource
import sys
import time

import jax
import numpy as np

import hocjax as hj


def draw(count):
    """Ordinary equity parameters, as columns in Heston's order."""
    low, high = [0.01, 0.5, 0.02, 0.1, -0.9], [0.2, 5.0, 0.2, 1.0, 0.0]
    return np.random.default_rng(0).uniform(low, high, (count, 5))


def timed(run):
    start = time.perf_counter()
    result = jax.block_until_ready(run())
    return np.asarray(result), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    sets = draw(parser.parse_args().sets)
    hj.setup()
    market = hj.Market(100, rate=0.025)
    puts = hj.European("put", np.linspace(80, 120, 41), 1.0)

    def sweep(rows):
        return hj.sweep(hj.Heston(*rows.T), market, puts)

    def loop(rows):
        return [hj.price(hj.Heston(*row), market, puts) for row in rows]

    tenth = sets[: max(len(sets) // 10, 1)]
    # On an accelerator the width of a round depends on the batch, so each size is warmed.
    for rows in (tenth, sets[: 1024 * jax.device_count()]) if on_accelerator() else (sets[:1],):
        timed(lambda rows=rows: sweep(rows))
    timed(lambda: loop(sets[:1]))

    print(f"{jax.device_count()} x {jax.devices()[0].device_kind}, 41 strikes, default grid")
    looped, loop_seconds = timed(lambda: loop(tenth))
    per_loop = loop_seconds / len(tenth)
    print(f"loop over price, {len(tenth):>6,} sets: {1e3 * per_loop:7.2f} ms a set")
    for rows in (tenth, sets):
        swept, seconds = timed(lambda rows=rows: sweep(rows))
        print(
            f"sweep,           {len(rows):>6,} sets: {1e3 * seconds / len(rows):7.2f} ms a set, "
            f"{seconds / len(rows) / per_loop:.2f} of the loop's; peak {peak_gigabytes():.2f} GB"
        )
    print(f"largest difference from the loop: {np.max(np.abs(swept[: len(tenth)] - looped)):.1e}")
    print(f"sets with a NaN: {np.isnan(swept).any(axis=1).sum()}")


def on_accelerator():
    return jax.default_backend() != "cpu"


def peak_gigabytes():
    """Of the whole process so far, compilation included."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    main()
