"""Trades that have begun: python benchmarks/trades.py [histories] [life] [quantlib] [replay]"""

import dataclasses
import io
import time

import numpy as np
from common import print_table, run_parts

# isort: split
import dated_oracles
import desk

import hocjax as hj
from hocjax._history import ledger, seasoned_book

FINE = hj.Grid(spots=321, variances=5, steps=16)  # for a constant volatility


def histories(count=6):
    """Every built-in contract against its twin in years, each on its default grid.

    A third of the days are a fixing date before its close, and a third are one after it.
    """
    worst, rng = {}, np.random.default_rng(0)
    for seed in range(count):
        days = desk.MONTHS if seed % 3 else desk.DAYS
        today = rng.choice(days[(days > desk.MONTHS[1]) & (days < desk.END)])
        market = desk.market_on(today, desk.closes(seed), is_closed=seed % 3 == 2)
        plain = dataclasses.replace(market, as_of=None, fixings=None)
        for name, (dated, twin) in desk.twins(market).items():
            right = 0 if twin is None else hj.price(desk.MODEL, plain, twin)
            right += desk.paid_today(market).get(name, 0)
            error = abs(float(hj.price(desk.MODEL, market, dated) - right))
            worst[name] = max(worst.get(name, 0), error)
    print_table(["contract", "largest difference"], ([k, f"{x:.1e}"] for k, x in worst.items()))


def life():
    """A note with memory and a weekly watch, from its first day until its last payment."""
    weeks = hj.schedule("2025-01-16", "2026-01-15", "1w", calendar="NYSE")
    trade = hj.Trade(desk.note(desk.MONTHS, watch=weeks), **dated_oracles.BOOKED)
    days = desk.DAYS[(desk.DAYS >= desk.START) & (np.datetime64("2025-10-23") > desk.DAYS)]
    history = desk.closes(6)
    entries = ledger(trade, desk.market_on(days[-1], history), desk.day(days[0])).entries
    print(*(f"{x.date} {x.what} {x.amount:g}" for x in entries if x.what != "fixed"), sep="\n")
    jumps = np.abs([*dated_oracles.daily_jumps(trade, history, days, FINE)])
    row = len(days), *(f"{x:.1e}" for x in jumps.max(axis=0))
    print_table(["days", "largest overnight", "largest at the close"], [row])


def quantlib():
    """Under a constant volatility QuantLib has formulas, and under Heston finite differences.

    Those converge at first order, so its price is extrapolated from two grids.
    """

    def rows():
        for seed, today in (0, "2025-04-01"), (1, "2025-08-01"), (6, "2025-11-03"):
            market = desk.market_on(today, desk.closes(seed))
            found = {
                f"{x} Asian": dated_oracles.asian(market, x) for x in ("geometric", "arithmetic")
            }
            found |= {f"knock-{x}": dated_oracles.barrier(market, x) for x in ("out", "in")}
            for name, (model, trade, theirs) in found.items():
                ours = float(hj.price(model, market, trade))
                yield today, name, f"{theirs:.6f}", f"{ours - theirs:.1e}", ""
            coarse = dated_oracles.barrier(market, "out", (100, 200, 50))[2]
            model, trade, fine = dated_oracles.barrier(market, "out", (200, 400, 100))
            ours, theirs = float(hj.price(model, market, trade)), 2 * fine - coarse
            yield (
                today,
                "knock-out, Heston",
                f"{theirs:.6f}",
                f"{ours - theirs:.1e}",
                f"{fine - coarse:.1e}",
            )

    print_table(["today", "trade", "QuantLib", "difference", "its extrapolation"], rows())


def _book(count):
    """Five kinds of trade in equal numbers, which began on different days some two years ago."""
    rng = np.random.default_rng(0)
    rows = [
        "name,contract,kind,strike,maturity,lower,times,trigger,coupon,coupon_barrier,protection,"
        "memory,watch,start,settlement,calendar"
    ]
    for i in range(count):
        start, level = rng.choice(desk.DAYS[:18]), rng.integers(90, 110)
        first, end = start.item().replace(month=4), start.item().replace(year=2028)
        daily, later = f"{start}:2027-12-31:1bd", f"{first}:{end}:3m"
        terms = [
            f"asian,call,{level},,,{daily},,,,,,",
            f"lookback,put,{level},,,{daily},,,,,,",
            f"variance-swap,,0.04,,,{daily},,,,,,",
            f"european,put,{level},{end},60,,,,,,,",
            f"autocallable,,100,,,{later},200,2,{level},60,yes,{daily}",
        ]
        rows.append(f"t{i},{terms[i % 5]},{start},2,NYSE")
    return io.StringIO("\n".join(rows))


def replay():
    """Reading a book and two years of closes, and replaying every trade. Nothing is priced."""
    history = desk.closes(2)
    export = "Date,Close\n" + "".join(f"{date},{close}\n" for date, close in history.items())
    today = max(history)

    def seconds(count):
        source, start = _book(count), time.process_time()
        book, fixings = hj.read_book(source, as_of=today), hj.read_fixings(io.StringIO(export))
        read = time.process_time()
        seasoned_book(hj.Market(history[today], as_of=today, fixings=fixings), book)
        end = time.process_time()
        return f"{count:,}", *(f"{x:.2f}" for x in (read - start, end - read, end - start))

    seconds(5)  # loads the readers and the calendar
    print_table(
        ["trades", "reading", "replaying", "CPU-seconds"], map(seconds, (1000, 1000, 1000, 10_000))
    )


if __name__ == "__main__":
    run_parts(histories, life, quantlib, replay)
