"""`risk`, `ladder`, `explain` and `Fit.vegas`, each beside a simpler call in the same run.

python benchmarks/risk.py [FIT.json BOOK.csv] [first] [warm] [growth] [greeks] [explain]

With no files it fits the DAX surface, and takes the book that ships with it.
"""

import dataclasses
import datetime
import importlib.resources
import resource
import sys
import time

import jax
import numpy as np
from common import print_table, run_parts
from scipy.stats import norm

import hocjax as hj
from hocjax._calibration.loss import spreads

DATA = importlib.resources.files("hocjax") / "data"
FILES = [each for each in sys.argv[1:] if "." in each]
sys.argv = [each for each in sys.argv if each not in FILES]
if FILES:
    FIT = hj.load_fit(FILES[0])
else:
    DAX = hj.read_quotes(DATA / "dax_2002.csv", as_of="2002-07-05")
    FIT = hj.calibrate_leverage(hj.calibrate(hj.Heston, DAX).model, DAX)
BOOK = hj.read_book(FILES[1] if FILES else DATA / "dax_book.csv", as_of=FIT.quotes.as_of)
MODEL, MARKET = FIT.model, FIT.market


def seconds(run, clock=time.perf_counter):
    start = clock()
    jax.block_until_ready(run())
    return clock() - start


def warm_seconds(run, clock=time.perf_counter):
    """These calls take seconds, so the second one will do."""
    run()
    return seconds(run, clock)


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


TERMS = ["theta", "delta", "gamma", "vega", "rho"]
QUOTES = FIT.quotes
# The shifts of the quotes' volatilities on a day when the spot falls by 1.5%.
DAYS = {
    "half a point": np.full(len(QUOTES), 0.005),
    "a steeper skew": -0.005 * np.tanh(np.log(QUOTES.strike / QUOTES.spot) / 0.1),
}


def later(shifts, size=1.0, days=1, holds_weights=False):
    """The leverage refitted after `size` times the day's moves.

    The spreads keep their widths in price, or with `holds_weights` in volatility.
    """
    quotes = QUOTES.moved(
        spot=QUOTES.spot * (1 - 0.015 * size),
        volatilities=size * shifts,
        as_of=QUOTES.as_of + datetime.timedelta(days),
    )
    if holds_weights:
        half = (quotes.ask - quotes.bid) / 2 * spreads(QUOTES) / spreads(quotes)
        sides = {"bid": quotes.price - half, "ask": quotes.price + half}
        quotes = quotes._with_state(vars(quotes) | sides)
    return hj.calibrate_leverage(FIT, quotes)


def against_black(after):
    """At each expiry from three weeks on, the quotes nearest to 95%, 100% and 105% of the spot."""
    distances = np.abs(QUOTES.strike / QUOTES.spot - np.array([[0.95], [1], [1.05]]))
    expiries = np.unique(QUOTES.maturity[QUOTES.maturity > 21 / 365])
    chosen = [np.where(QUOTES.maturity == t, distances, np.inf).argmin(axis=1) for t in expiries]
    some = QUOTES[np.unique(chosen)]
    options = map(hj.European, some.kind.tolist(), some.strike, some.maturity)
    found = hj.explain(FIT, after, hj.Book({str(i): x for i, x in enumerate(options)}))

    def black(time=0.0, move=0.0, shift=0.0):
        market, left = hj.after(time, some.market), some.maturity - time
        market = dataclasses.replace(market, spot=some.spot + move)
        forward, side = np.asarray(market.forward(left)), np.where(some.is_call, 1, -1)
        deviation = (some.implied_volatility + shift) * left**0.5
        d = np.log(forward / some.strike) / deviation + deviation / 2
        value = forward * norm.cdf(side * d) - some.strike * norm.cdf(side * (d - deviation))
        return side * np.asarray(market.discount(left)) * value

    move, h = after.quotes.spot - some.spot, 1e-3
    wanted = {
        "theta": (black(time=h / 365) - black()) / h,
        "delta": (black(move=h * move) - black(move=-h * move)) / (2 * h),
        "gamma": (black(move=h * move) - 2 * black() + black(move=-h * move)) / (2 * h**2),
        "vega": (black(shift=h * 0.005) - black()) / h,
    }
    errors = {name: np.abs(getattr(found, name) / x - 1) for name, x in wanted.items()}
    rows = [
        (name, f"{np.median(x):.2%}", f"{x.max():.2%}", f"{np.sum(x < 0.03)} of {len(x)}")
        for name, x in errors.items()
    ]
    print_table(("Term", "Median gap to Black's", "Largest", "Within 3%"), rows)


def left_over(name, shifts, holds_weights=False):
    """No fit is half a day later, so the moves are halved within one day, and from two days."""
    frames = [
        hj.explain(FIT, later(shifts, size, days, holds_weights), BOOK).to_frame()
        for size, days in [(1, 1), (1, 0), (0.5, 0), (2, 2)]
    ]
    shares = frames[0].unexplained.abs() / frames[0][TERMS].abs().sum(axis=1)
    day, whole, half, double = (each.unexplained.abs().sum() for each in frames)
    over = ", ".join(f"{trade} ({x:.1%})" for trade, x in shares[shares >= 0.05].items())
    ratios = f"{whole / half:.1f}", f"{double / day:.1f}"
    return name, f"{shares.median():.1%}", f"{shares[shares < 0.05].max():.1%}", over, *ratios


def explain():
    """The fit must be of a leverage, and have a date."""
    after = later(DAYS["half a point"])
    against_black(after)
    header = "Day", "Unexplained, median", "Largest under 5%", "Over 5%", "Halved", "From two days"
    days = [*DAYS.items(), ("that skew, with the weights held", DAYS["a steeper skew"], True)]
    print_table(header, (left_over(*each) for each in days))
    same = hj.explain(FIT, FIT, BOOK).to_frame().drop(columns="events")
    print(f"The largest entry for two equal fits: {same.abs().max().max():g}")
    own, peer = (
        warm_seconds(run, time.process_time)
        for run in (lambda: hj.explain(FIT, after, BOOK), lambda: hj.risk(FIT, BOOK))
    )
    print(f"Warm, explain takes {own:.0f} CPU-seconds and risk {peer:.0f}: {own / peer:.1f} times")


if __name__ == "__main__":
    run_parts(first, warm, growth, greeks, explain)
