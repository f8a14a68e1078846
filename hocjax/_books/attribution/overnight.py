"""A book on each of two days, with what each trade did and paid in between."""

import dataclasses
import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._contracts import Book, Instrument, Share
from ..._contracts.position import main_contract
from ..._history import Ledger, ledger, seasoned_book
from ..._history.seasoning import as_trade
from ..._market import Curve, Market
from ..._time.closes import Closes
from ..._time.same import ROUNDING
from ..._time.timed import DAYS_PER_YEAR, Dates, Timed, dates_at

Part = TypeVar("Part", bound=Timed)
Result = TypeVar("Result")

_EVENTS = "fixed", "knocked", "ended", "paid"


class Overnight(NamedTuple):
    before: Book  # in years from the earlier day, with each trade's past written in
    after: Book  # and from the later day
    cash: np.ndarray
    events: tuple[str, ...]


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
        if isinstance(value, Timed) and not isinstance(value, Curve):
            changes[name] = _with_dates(value, today)
        elif name in part._times and value is not None:
            changes[name] = Dates(dates_at(today, value))
    return part._with(**changes)


def _replayable(option: Instrument, today: datetime.date, elapsed: float) -> Instrument:
    """A contract in years is given dates if one of its times falls due, so that it is replayed."""
    contract = as_trade(option).contract
    if option._is_dated() or not elapsed or isinstance(contract, Share):
        return option
    own, fixed = np.array([*_times(contract)]), np.ravel(contract._term_sheet().times)
    if not np.any(np.append(own, fixed) <= elapsed + ROUNDING):
        return option
    # Which of a user's fields are times is not known.
    is_users, days = any(x._needs_tracing() for x in _parts(contract)), own * DAYS_PER_YEAR
    if not is_users and np.all(np.abs(days - np.rint(days)) < 1e-6):
        return _with_dates(option, today)
    # A watch that starts at 0 needs no replay, since the earlier spot settles it.
    if (first := np.append(own[own > ROUNDING], fixed).min()) < elapsed - ROUNDING:
        raise ValueError(
            f"its time {first:.6g} falls between the two fits. In years, only a built-in contract "
            "whose times are all whole days can be replayed. Give its times as dates"
        )
    return option


def _aged(option: Instrument, spot: float, elapsed: float) -> Instrument:
    """A contract with dates stays as it is, but a quanto's curve in years moves even then."""
    if not elapsed:
        return option
    return (option if option._is_dated() else option._settled(spot))._after(elapsed)


def _is_touched(standing: Instrument, market: Market) -> bool:
    contract = main_contract(standing)
    return contract._settled(float(market.spot)) is not contract


def _markets(before: Market, after: Market, fixings: Any) -> list[Market]:
    """Once the earlier day is over, its spot stands in for its close if `fixings` has none."""
    assert before.as_of and after.as_of
    closes = Closes({} if fixings is None else fixings)
    if before.as_of < after.as_of:
        closes = closes.with_default(before.as_of, float(before.spot))
    return [dataclasses.replace(market, fixings=closes or None) for market in (before, after)]


def _each_trade(book: Book, task: Callable[[Instrument], Result]) -> dict[str, Result]:
    """`task` of each contract, with the trade's name in an error."""
    found = {}
    for name, (_, option) in book.items():
        try:
            found[name] = task(option)
        except ValueError as error:
            raise ValueError(f"trade {name!r}: {error}") from None
    return found


def overnight(
    book: Book, before: Market, after: Market, fixings: Any, dividends: float
) -> Overnight:
    """`dividends` is the cash that one share was paid in between."""
    first, last = before.as_of, after.as_of
    assert first and last
    elapsed = (last - first).days / DAYS_PER_YEAR
    before, after = _markets(before, after, fixings)

    def changed(book: Book, task: Callable[[Instrument], Instrument]) -> Book:
        return Book({name: (book[name][0], x) for name, x in _each_trade(book, task).items()})

    book = changed(book, lambda option: _replayable(option, first, elapsed))
    earlier = seasoned_book(before, book)[1]
    aged = changed(book, lambda option: _aged(option, float(before.spot), elapsed))
    later = seasoned_book(after, aged)[1]
    ledgers = _each_trade(book, lambda x: ledger(x, after, first) if x._is_dated() else Ledger([]))

    cash, events = [], []
    for name, (quantity, option) in book.items():
        paid, happened = ledgers[name].cash, {each.what for each in ledgers[name].entries}
        if isinstance(as_trade(option).contract, Share) and dividends:
            paid, happened = dividends, {"paid"}
        if _is_touched(later[name][1], after) and not _is_touched(earlier[name][1], before):
            happened.add("knocked")
        cash.append(quantity * paid + 0.0)
        events.append(", ".join(each for each in _EVENTS if each in happened))
    return Overnight(earlier, later, np.array(cash), tuple(events))
