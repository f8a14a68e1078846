"""A trade that was held on an earlier day, restated so that the days since can be replayed."""

import datetime
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from ..._contracts import Instrument, Share
from ..._contracts.replay import first_touch
from ..._history.record import Record
from ..._history.seasoning import as_trade, quanto_of
from ..._time.same import ROUNDING
from ..._time.timed import DAYS_PER_YEAR, Dates, Timed, is_whole_days, moments_at

Part = TypeVar("Part", bound=Timed)


def _parts(part: Timed) -> Iterator[Timed]:
    """A contract, and the nouns inside it."""
    yield part
    for value in vars(part).values():
        yield from _parts(value) if isinstance(value, Timed) else ()


def _times(option: Instrument) -> Iterator[float]:
    """Every time that a contract in years lists."""
    for part in _parts(option):
        for value in (getattr(part, name) for name in part._times):
            yield from () if isinstance(value, Timed | None) else np.ravel(value).tolist()


def _with_dates(part: Part, today: datetime.date) -> Part:
    changes: dict[str, object] = {}
    for name, value in vars(part).items():
        if isinstance(value, Timed):
            changes[name] = _with_dates(value, today)
        elif name in part._times and value is not None:
            changes[name] = Dates(moments_at(today, value))
    return part._with(**changes)


def _is_touched(contract: Instrument, record: Record, elapsed: float) -> bool:
    """Whether a close from the record's day on, and before `elapsed`, is beyond its barrier."""
    knock = contract._in_years(record.today)._term_sheet().knock
    if not knock or knock.watcher.is_on_dates:
        return False
    times = np.arange(round(elapsed * DAYS_PER_YEAR)) / DAYS_PER_YEAR
    return bool(first_touch(knock.watcher, times, record.on(times)) < np.inf)


def _require_no_replay(contract: Instrument, record: Record, elapsed: float) -> None:
    """Which of a user's fields are times is not known, so in years it can only be aged."""
    own, fixed = np.array([*_times(contract)]), np.ravel(contract._term_sheet().times)
    first = np.append(own[own > ROUNDING], fixed).min()
    if first < elapsed - ROUNDING:
        fault = f"its time {first:.6g} falls"
    elif _is_touched(contract, record, elapsed):
        fault = "its barrier is touched"
    else:
        return
    raise ValueError(
        f"{fault} between the two fits. In years, only a built-in contract can be replayed. Give "
        "its times as dates"
    )


def _require_closes(contract: Instrument, elapsed: float) -> None:
    times = np.array([*_times(contract)])
    if len(odd := times[(times < elapsed) & ~is_whole_days(times)]):
        raise ValueError(
            f"its time {odd.min():.6g} falls between the two fits, and is no whole number of days, "
            "so it has no close. Give its times as dates"
        )


def _rebooked(option: Instrument, **changes: object) -> Instrument:
    """With these fields of its `Trade` changed. Any `Quanto` around it stays."""
    trade, quanto = as_trade(option)._with(**changes), quanto_of(option)
    return trade if quanto is None else quanto._with(option=trade)


def replayable(option: Instrument, record: Record, elapsed: float) -> Instrument:
    """The trade with dates, unless it is a user's own in years. `record` is of the earlier day."""
    contract = as_trade(option).contract
    if not elapsed or contract._is_dated() or isinstance(contract, Share):
        return option
    if not any(part._needs_tracing() for part in _parts(contract)):
        _require_closes(contract, elapsed)
        return _rebooked(option, contract=_with_dates(contract, record.today))
    if (knock := contract._term_sheet().knock) and not knock.ends:
        contract = contract._settled(record.closes[record.today])
    _require_no_replay(contract, record, elapsed)
    return _rebooked(option, contract=contract)


def begun(option: Instrument, record: Record, elapsed: float) -> Instrument:
    """For the later day. It was held on the earlier one, so a touch since then counts."""
    trade = as_trade(option)
    if trade.start or not _is_touched(trade.contract, record, elapsed):
        return option
    return _rebooked(option, start=record.today)
