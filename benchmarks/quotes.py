"""Time `read_quotes` on large files: python benchmarks/quotes.py"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import norm

import hocjax as hj


def write_chain(path, count):
    """Calls and puts on a stock with no dividend and no interest, over 50 expiries."""
    days, strikes = 14 * np.arange(1, 51), np.linspace(3000, 5000, count // 100).round(2)
    day, strike, sign = np.array(list(itertools.product(days, strikes, (1, -1)))).T
    s = 0.25 * np.sqrt(day / 365)
    d = np.log(4000 / strike) / s + s / 2
    mid = sign * (4000 * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - s)))
    expiry = np.datetime64("2026-03-04") + day.astype(int)
    rows = (
        f"{e},{'call' if c > 0 else 'put'},{k},{max(m - 0.1, 0):.2f},{m + 0.1:.2f}\n"
        for e, c, k, m in zip(expiry, sign, strike, mid, strict=True)
    )
    path.write_text("expiry,type,strike,bid,ask\n" + "".join(rows))


def main():
    print(f"{'quotes':>9}  {'exercise':8}  {'kept':>7}  {'seconds':>7}  {'CPU':>5}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.csv"
        write_chain(path, 1000)
        hj.read_quotes(path, spot=4000, as_of="2026-03-04")  # loads the reader's imports
        for count in (10_000, 100_000, 1_000_000):
            write_chain(path, count)
            for exercise in ("european", "american"):
                start, cpu = time.perf_counter(), time.process_time()
                quotes = hj.read_quotes(path, spot=4000, as_of="2026-03-04", exercise=exercise)
                wall, cpu = time.perf_counter() - start, time.process_time() - cpu
                print(f"{count:9,}  {exercise:8}  {len(quotes):7,}  {wall:7.2f}  {cpu:5.2f}")


if __name__ == "__main__":
    main()
