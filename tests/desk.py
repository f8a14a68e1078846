"""A made-up history of closes, and every built-in contract as a dated trade that has begun.

Each comes with its twin: the same contract in years, with its state worked out here.
"""

import datetime

import numpy as np

import hocjax as hj

MODEL, RATE, YIELD = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), 0.05, 0.01
DAYS = hj.schedule("2025-01-02", "2026-12-31", "1bd", calendar="NYSE")
MONTHS = hj.schedule("2025-01-15", "2026-01-15", "1m", calendar="NYSE")
START, END = MONTHS[0], MONTHS[-1]


def closes(seed, volatility=0.2):
    """One for each of `DAYS`. It is 100 on `START`."""
    logs = np.cumsum(np.random.default_rng(seed).normal(0, volatility / 252**0.5, len(DAYS)))
    path = np.round(100 * np.exp(logs - logs[DAYS == START]), 2)
    return dict(zip(DAYS.tolist(), path.tolist(), strict=True))


def day(date):
    return np.datetime64(date, "D").item()


def market_on(today, history, is_closed=False, **terms):
    """The spot is that day's close. It is among the fixings only if the market `is_closed`."""
    today = day(today)
    last = today if is_closed else today - datetime.timedelta(1)
    fixings = {date: close for date, close in history.items() if date <= last}
    terms = {"rate": RATE, "dividend_yield": YIELD} | terms
    return hj.Market(history[today], **terms, as_of=today, fixings=fixings)


def years(dates, today):
    return (np.asarray(dates, "datetime64[D]") - np.datetime64(today, "D")).astype(float) / 365


def note(times, **changes):
    terms = {"strike": 100, "trigger": 112, "coupon": 1, "coupon_barrier": 98, "protection": 88}
    return hj.Autocallable(times, **terms | {"memory": True} | changes)


def twins(market):
    """By name, a dated contract and its twin. The twin is None if the contract has ended."""
    today, history = market.as_of, market.fixings
    passed = sum(date in history for date in MONTHS.tolist())
    fixed = np.array([history[date] for date in MONTHS[:passed].tolist()])
    times, maturity = years(MONTHS[passed:], today), float(years(END, today))
    since_start = np.array([close for date, close in history.items() if date >= START])
    local = {"local_floor": -0.02, "local_cap": 0.03}
    on_fixings = {
        "asian": lambda times, **past: hj.Asian("call", 100, times, **past),
        "geometric": lambda times, **past: hj.Asian("put", 100, times, average="geometric", **past),
        "mean as strike": lambda times, **past: hj.Asian("put", None, times, **past),
        "lookback": lambda times, **past: hj.Lookback("put", times, strike=100, **past),
        "floating lookback": lambda times, **past: hj.Lookback("call", times, **past),
        "cliquet": lambda times, **past: hj.Cliquet(times, **local, **past),
        "floored cliquet": lambda times, **past: hj.Cliquet(times, **local, floor=0, **past),
        "target": lambda times, **past: hj.TargetForward("call", 100, times, target=40, **past),
    }
    found = {name: (x(MONTHS), x(times, fixed=fixed)) for name, x in on_fixings.items()}
    found["variance swap"] = (
        hj.VarianceSwap(0.04, MONTHS),
        hj.VarianceSwap(0.04, times, fixed=fixed, years=1),
    )
    found["variance option"] = (
        hj.VarianceOption("call", 0.03, MONTHS),
        hj.VarianceOption("call", 0.03, times, fixed=fixed, years=1),
    )
    for cls in (hj.European, hj.Digital, hj.American):
        found[cls.__name__] = cls("put", 100, END), cls("put", 100, maturity)
    found["forward"] = hj.Forward(100, END), hj.Forward(100, maturity)
    exercise = years(MONTHS[today <= MONTHS], today)
    found["bermudan"] = hj.Bermudan("put", 100, MONTHS), hj.Bermudan("put", 100, exercise)
    found["forward start"] = (
        hj.ForwardStart("call", 1.02, MONTHS[1], END),
        hj.European("call", 1.02 * fixed[1], maturity),
    )

    dated, put = found["European"]
    on_dates, at_any_time = fixed.min() <= 92, since_start.min() <= 92
    out = hj.Barrier(put, 92, rebate=1, watch=times)
    found["out on dates"] = hj.Barrier(dated, 92, rebate=1, watch=MONTHS), None if on_dates else out
    found["in"] = (
        hj.Trade(hj.Barrier(dated, 92, knock="in"), start=START),
        put if at_any_time else hj.Barrier(put, 92, knock="in"),
    )
    found["no touch"] = (
        hj.NoTouch(END, 92, watch=hj.Window(START, END)),
        None if at_any_time else hj.NoTouch(maturity, 92, watch=hj.Window(0, maturity)),
    )
    found["one touch"] = (
        hj.OneTouch(END, 92, pay="maturity", watch=MONTHS),
        hj.Digital("call", 1e-6, maturity)
        if on_dates
        else hj.OneTouch(maturity, 92, pay="maturity", watch=times),
    )
    missed = np.argmax(np.append(fixed[::-1], np.inf) > 98)
    state = {"missed": missed, "knocked_in": bool(since_start.min() <= 88)}
    found["note"] = (
        note(MONTHS, watch=hj.Window(START, END)),
        None if fixed.max() > 112 else note(times, watch=hj.Window(0, maturity), **state),
    )
    return found


def paid_today(market):
    """What today's close has fixed, which a price includes and a twin in years does not."""
    if market.as_of not in market.fixings or market.as_of not in MONTHS:
        return {}
    *before, close = (market.fixings[date] for date in MONTHS[market.as_of >= MONTHS].tolist())
    before = np.array(before)
    room, missed = 40 - np.maximum(before - 100, 0).sum(), np.argmax(before[::-1] > 98)
    return {
        "target": min(close - 100, room) * (room > 0),
        "out on dates": float(close <= 92 < before.min()),
        "note": ((1 + missed) * (close > 98) + 100 * (close > 112)) * (before.max() <= 112),
    }
