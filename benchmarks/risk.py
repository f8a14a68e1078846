"""`risk`, `ladder` and `Fit.vegas`, each beside the plain price or gradient in the same run.

python benchmarks/risk.py [FIT.json BOOK.csv] [first] [warm] [growth] [greeks]

With no files it fits the DAX surface, and takes the book that ships with it.
"""

import dataclasses
import importlib.resources
import resource
import sys
import time

import jax
import numpy as np
from common import print_table, run_parts

import hocjax as hj

DATA = importlib.resources.files("hocjax") / "data"
FILES = [each for each in sys.argv[1:] if "." in each]
sys.argv = [each for each in sys.argv if each not in FILES]
if FILES:
    FIT = hj.load_fit(FILES[0])
else:
    DAX = hj.read_quotes(DATA / "dax_2002.csv")
    FIT = hj.calibrate_leverage(hj.calibrate(hj.Heston, DAX).model, DAX)
BOOK = hj.read_book(FILES[1] if FILES else DATA / "dax_book.csv", as_of=FIT.quotes.as_of)
MODEL, MARKET = FIT.model, FIT.market


def seconds(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def warm_seconds(run):
    """These calls take seconds, so the second one will do."""
    run()
    return seconds(run)


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}"


def compared(name, run, peer_name, peer):
    own = warm_seconds(run)
    return name, f"{own:.2f}", peer_name, f"{peer:.2f}", f"{own / peer:.1f}"


def first():
    """With no compiled programs on disk. Give it a saved fit, since fitting compiles some."""
    hj.setup(cache=False)
    print(f"First call of risk: {seconds(lambda: hj.risk(FIT, BOOK)):.0f} s, peak {peak()} GB")
    hj.setup()


def warm():
    plain = warm_seconds(lambda: hj.price(MODEL, MARKET, BOOK))
    row = compared("risk", lambda: hj.risk(FIT, BOOK), "price", plain)
    rungs = {"spots": np.linspace(0.8, 1.2, 9), "volatilities": [-0.02, 0, 0.02]}
    ladder = compared(
        "A ladder of 9 by 3", lambda: hj.ladder(FIT, BOOK, **rungs), "risk", float(row[1])
    )
    print_table(("Call", "Warm, s", "Beside", "Warm, s", "Ratio"), [row, ladder])


def growth():
    """The book's plain Europeans, ten times over."""
    listed = {name: trade for name, trade in BOOK.items() if type(trade[1]) is hj.European}

    def line(name, term, copies):
        book = hj.Book(
            {
                f"{trade} {k}": (size, dataclasses.replace(x, **{term: getattr(x, term) * factor}))
                for k, factor in enumerate(1 + 0.003 * np.arange(copies))
                for trade, (size, x) in listed.items()
            }
        )
        solves = len({(option.kind, option.maturity) for _, option in book.values()})
        taken = warm_seconds(lambda: hj.risk(FIT, book))
        return name, len(book), solves, f"{taken:.1f}", f"{taken / solves:.2f}", peak()

    books = [("As it is", "strike", 1), ("Strikes", "strike", 10), ("Expiries", "maturity", 10)]
    header = "Book", "Trades", "Solves", "Warm, s", "For each solve", "Peak so far, GB"
    print_table(header, (line(*each) for each in books))


def greeks():
    calls = hj.European("call", MARKET.spot * np.linspace(0.8, 1.2, 41), 1)
    put = hj.European("put", MARKET.spot, 1)
    rows = [
        compared(
            "greeks of 41 strikes, parameters=False",
            lambda: hj.greeks(MODEL, MARKET, calls, parameters=False),
            "price",
            warm_seconds(lambda: hj.price(MODEL, MARKET, calls)),
        ),
        compared(
            "A second Fit.vegas",
            lambda: FIT.vegas(put),
            "grad",
            warm_seconds(lambda: jax.grad(hj.price)(MODEL, MARKET, put)),
        ),
    ]
    print_table(("Call", "Warm, s", "Beside", "Warm, s", "Ratio"), rows)


if __name__ == "__main__":
    run_parts(first, warm, growth, greeks)
