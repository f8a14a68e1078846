"""`Life`: what has happened to a trade so far, from its term sheet and a market's closes."""

import datetime
from typing import NamedTuple

import numpy as np

from .._contracts import Instrument, Trade, Window
from .._contracts.past import Past
from .._contracts.replay import Replay, first_touch, replayed
from .._contracts.sheet import Condition, TermSheet, where
from .._contracts.watch import Watcher
from .._market import Market
from .._noun import Number, broadcast_shape, elementwise, is_traced
from .._stage import untraced
from .._time.calendars import calendar_of
from .._time.closes import Closes
from .._time.same import is_by
from .._time.timed import DAYS_PER_YEAR, years_from
from .record import Record
from .settlement import Settlement

_NO_CLOSES = Closes({})


class Life(NamedTuple):
    """Its times are in years from today, so those that have passed are negative."""

    contract: Instrument
    sheet: TermSheet
    record: Record
    settlement: Settlement
    past: Past  # without the spots, which only a contract that is still alive needs
    passed: int  # how many of the term sheet's dates
    replay: Replay
    is_dated: bool
    is_sound: Condition  # false where traced numbers would have been refused, were they concrete


def life_of(trade: Trade, market: Market, unpaid_at: float = 0.0) -> Life | None:
    """None if the trade had made its last payment before `unpaid_at`. It then needs no fixings."""
    today, name = market.as_of, type(trade.contract).__name__
    if trade.start and trade.start > today:
        raise ValueError(f"Trade: start must not be after as_of ({today}), got {trade.start}")
    record = Record(name, today, market.fixings or _NO_CLOSES)
    settlement = Settlement(today, calendar_of(trade.calendar), trade.settlement)
    is_dated, contract = trade.contract._is_dated(), trade.contract._in_years(today)
    sheet = contract._term_sheet()
    # In a contract that is stated in years, a time of 0 is today's spot, and nothing has passed.
    past = Past(today_is_fixed=is_dated and today in record.closes, spots=np.zeros(0))
    passed = 0
    if is_dated:
        sheet = sheet._replace(times=_concrete(name, sheet.times))
        earliest = settlement.earliest_unpaid(unpaid_at)
        if np.all(sheet.times[..., -1] < earliest):
            return None
        passed = _dates_passed(record, sheet, past, earliest)

    touch: Number = np.inf
    is_sound: Condition = True
    reads_closes = bool(passed)
    if sheet.knock:
        times, spots = _observations(record, sheet.knock.watcher, past, trade.start)
        if sheet.knock.watcher.watch is None and trade.start is None:
            is_sound = _never_beyond(record, sheet, times, spots)
            times, spots = times[times == 0], spots[times == 0]
        touch = first_touch(sheet.knock.watcher, times, spots)
        reads_closes |= bool(len(times)) or is_sound is not True
    if reads_closes:
        is_sound = elementwise("logical_and", is_sound, record.is_in_the_unit_of(market.spot))

    # A built-in contract that pays only at the end takes its past as a list of spots, all at once.
    is_users = contract._needs_tracing()
    must_step = sheet.pays_early or is_users or passed == sheet.times.shape[-1]
    if passed and is_users and broadcast_shape(**contract._arrays()):
        raise ValueError(
            f"{name}: its methods see one option at a time, so one that has begun cannot have "
            "arrays for terms. Put the options in a Book"
        )
    count = passed if must_step else 0
    replay = replayed(sheet, count, lambda index: record.needed(sheet.times[..., index]), touch)
    life = Life(contract, sheet, record, settlement, past, passed, replay, is_dated, is_sound)
    if sheet.knock:
        _require_every_observation(life, trade, settlement.earliest_unpaid(unpaid_at))
    return life


def _concrete(name: str, times: Number) -> np.ndarray:
    if is_traced(times := untraced(times)):
        raise ValueError(
            f"{name}: its dates depend on a traced number, so it is not known which have passed. "
            "Give every time as a date"
        )
    return np.asarray(times, float)


def _dates_passed(record: Record, sheet: TermSheet, past: Past, earliest_unpaid: float) -> int:
    """How many dates the term sheet's rule has to run. Those of a backward contract drop out."""
    if sheet.rule is not None:
        counts = np.sum(sheet.times <= 0 if past.today_is_fixed else sheet.times < 0, axis=-1)
        if counts.min() < counts.max():
            raise ValueError(
                f"{record.owner}: on {record.today} a date has passed for some of these options "
                "and not for others. Put them in a Book"
            )
        return int(counts.max())
    if (is_unpaid := (sheet.times >= earliest_unpaid) & (sheet.times < 0)).any():
        raise ValueError(
            f"{record.owner}: what it fixed on {record.date_at(sheet.times[is_unpaid][0])} is "
            "needed, but on_date runs backward and cannot be replayed. Write it as a PathContract"
        )
    return 0


def _opening(record: Record, watcher: Watcher, start: datetime.date | None) -> Number:
    """When a continuous watch began, or −inf if that is not known."""
    if isinstance(watcher.watch, Window):
        return 0.0 if is_traced(watcher.watch) else watcher.watch.start
    return -np.inf if start is None else years_from(record.today, np.asarray(np.datetime64(start)))


def _observations(
    record: Record, watcher: Watcher, past: Past, start: datetime.date | None
) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the barrier has been watched, and the closes then. Those may be NaN."""
    if not watcher.is_on_dates:
        return record.since(float(np.min(_opening(record, watcher, start))))
    passed = past.passed("watch", watcher.watch)
    times = np.asarray(watcher.watch[:passed]) if passed else np.zeros(0)
    return times, record.on(times)


def _never_beyond(
    record: Record, sheet: TermSheet, times: np.ndarray, spots: np.ndarray
) -> Condition:
    """Without a start, a past close beyond the barrier may be a touch, or older than the trade."""
    assert sheet.knock
    if not (is_past := times < 0).any():
        return True
    touch = first_touch(sheet.knock.watcher, times[is_past], spots[is_past])
    is_beyond = is_by(touch, sheet.times[..., -1])
    if not is_traced(is_beyond) and is_beyond.any():
        raise ValueError(
            f"{record.owner}: the close of {record.date_at(np.min(touch))} is on or beyond its "
            "barrier, and it is not known whether the trade had begun. Give its trade date, as in "
            "Trade(contract, start=...)"
        )
    return ~is_beyond


def _require_every_observation(life: Life, trade: Trade, unpaid_from: float) -> None:
    """Refuse a missing close while the contract was alive, unless an earlier touch changes nothing.

    It would change when a rebate is paid, which matters until the first known touch's is paid.
    """
    record, touch, knock = life.record, life.replay.touch, life.sheet.knock
    assert knock
    watcher, is_timed = knock.watcher, knock.ends and (is_traced(knock.cash) or np.any(knock.cash))
    matters_from = -np.inf if watcher.is_on_dates else unpaid_from if is_timed else np.inf
    until: Number = where(touch >= matters_from, touch, -np.inf)
    until = where(touch < np.inf, until, life.replay.ended)
    until = 0.0 if is_traced(until) else until
    if watcher.is_on_dates:
        times, _ = _observations(record, watcher, life.past, None)
        record.needed(times[times <= np.max(until)])
        return
    first = float(np.min(_opening(record, watcher, trade.start)))
    if -np.inf < first < 0:
        closing = watcher.watch.end if watcher.watch else life.sheet.times[..., -1]
        until = until if is_traced(closing) else np.minimum(until, closing)
        if first <= (last := min(float(np.max(until)), -1 / DAYS_PER_YEAR)):
            record.require_every_day(first, last, trade.calendar)
