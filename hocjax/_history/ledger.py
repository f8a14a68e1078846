"""What happened to a trade between two days, and the cash that it paid."""

import datetime
from typing import Literal, NamedTuple

import numpy as np

from .._contracts import Instrument, Share
from .._market import Market
from .._noun import Number, broadcast_shape, is_traced
from .._time.closes import Closes
from .._time.timed import years_from
from .life import life_of
from .seasoning import as_trade


class Entry(NamedTuple):
    date: datetime.date
    what: Literal["fixed", "knocked", "ended", "paid"]
    amount: float  # what was paid, or else the close on that date


class Ledger(NamedTuple):
    entries: list[Entry]  # in the order in which they happened

    @property
    def cash(self) -> float:
        return sum(each.amount for each in self.entries if each.what == "paid")


def ledger(option: Instrument, market: Market, since: datetime.date) -> Ledger:
    """What one trade did after its valuation on `since`, up to its valuation in this market.

    A price includes what is paid on its own day. So the cash is what was paid from `since` to
    yesterday, and the later price plus that cash follows on from the earlier price. The other
    entries are from the day after `since` to today, for which the spot stands in for a missing
    close. Exercise, and a `Share`'s dividends, are not the contract's doing and have no entry.
    """
    trade, today = as_trade(option), market.as_of
    name = type(trade.contract).__name__
    if isinstance(trade.contract, Share):
        return Ledger([])
    if today is None or since > today or not trade.contract._is_dated():
        raise ValueError(
            f"{name}: a ledger needs a contract with dates, and an as_of from {since} on"
        )
    if is_traced((market, trade)) or broadcast_shape(spot=market.spot, **trade._arrays()):
        raise ValueError(f"{name}: a ledger needs one option and one spot, as concrete numbers")
    closes = (market.fixings or Closes({})).with_default(today, market.spot)
    first = float(years_from(today, np.asarray(np.datetime64(since))))
    life = life_of(trade, market._with(fixings=closes), first)
    if life is None:
        return Ledger([])

    sheet, ended, record = life.sheet, float(life.replay.ended), life.record
    observed = sheet.times[: life.passed]
    if sheet.knock and sheet.knock.watcher.is_on_dates:
        watch = sheet.knock.watcher.watch
        observed = np.union1d(observed, watch[watch <= min(float(life.replay.touch), 0)])
    happened = [(time, "fixed") for time in observed if time <= ended]
    happened += [(life.replay.touch, "knocked")] * bool(life.replay.touch <= ended) + [
        (ended, "ended")
    ]

    def close(time: Number, what: str) -> float:
        """A basket may touch a barrier on a day on which it has no fixing."""
        return float(record.on(time) if what == "knocked" else record.needed(time))

    entries = [
        Entry(record.date_at(time).item(), what, close(time, what))  # type: ignore[arg-type]
        for time, what in happened
        if first < time <= 0
    ]
    for time, amount in life.replay.payments:
        if amount and first <= (paid := life.settlement.paid_at(time)) < 0:
            entries.append(Entry(record.date_at(paid).item(), "paid", float(amount)))
    return Ledger(sorted(entries, key=lambda each: each.date))
