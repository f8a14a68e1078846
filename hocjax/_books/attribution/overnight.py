"""A book on each of two days, with what each trade did and paid in between."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..._contracts import Book, Instrument, Share
from ..._contracts.position import main_contract
from ..._history import Ledger, ledger, seasoned_book
from ..._history.record import Record
from ..._history.seasoning import as_trade
from ..._market import Market
from ..._time.closes import Closes
from ..._time.timed import DAYS_PER_YEAR
from .dating import begun, replayable

Result = TypeVar("Result")

_EVENTS = "fixed", "knocked", "ended", "paid"


class Overnight(NamedTuple):
    before: Book  # in years from the earlier day, with each trade's past written in
    after: Book  # and from the later day
    cash: np.ndarray
    events: tuple[str, ...]
    revived: list[str]  # the trades whose barrier the earlier spot touched, but no close


def _aged(option: Instrument, elapsed: float) -> Instrument:
    """A contract with dates stays as it is, but a quanto's curve in years moves even then."""
    return option._after(elapsed) if elapsed else option


def _is_touched(standing: Instrument, market: Market) -> bool:
    contract = main_contract(standing)
    return contract._settled(float(market.spot)) is not contract


def with_earlier_close(before: Market, after: Market) -> tuple[Market, Market]:
    """Once the earlier day is over, its spot stands in for its close if the fixings have none."""
    assert before.as_of and after.as_of
    closes = before.fixings or Closes({})
    if before.as_of < after.as_of:
        closes = closes.with_default(before.as_of, float(before.spot))
    return before._with(fixings=closes or None), after._with(fixings=closes or None)


def _each_trade(book: Book, task: Callable[[Instrument], Result]) -> dict[str, Result]:
    """`task` of each contract, with the trade's name in an error."""
    found = {}
    for name, (_, option) in book.items():
        try:
            found[name] = task(option)
        except ValueError as error:
            raise ValueError(f"trade {name!r}: {error}") from None
    return found


def overnight(book: Book, before: Market, after: Market, dividends: float) -> Overnight:
    """The markets are `with_earlier_close`. `dividends` is what one share was paid in between."""
    first, last = before.as_of, after.as_of
    assert first and last
    elapsed = (last - first).days / DAYS_PER_YEAR

    def changed(book: Book, task: Callable[[Instrument], Instrument]) -> Book:
        return Book({name: (book[name][0], x) for name, x in _each_trade(book, task).items()})

    record = Record("explain", first, before.fixings or Closes({}))
    book = changed(book, lambda option: replayable(option, record, elapsed))
    earlier = seasoned_book(before, book)[1]
    book = changed(book, lambda option: begun(option, record, elapsed))
    later = seasoned_book(after, changed(book, lambda option: _aged(option, elapsed)))[1]
    ledgers = _each_trade(book, lambda x: ledger(x, after, first) if x._is_dated() else Ledger([]))

    cash, events, revived = [], [], []
    for name, (quantity, option) in book.items():
        paid, happened = ledgers[name].cash, {each.what for each in ledgers[name].entries}
        if isinstance(as_trade(option).contract, Share) and dividends:
            paid, happened = dividends, {"paid"}
        was, now = _is_touched(earlier[name][1], before), _is_touched(later[name][1], after)
        if now and not was:
            happened.add("knocked")
        elif was and not now and not happened & {"knocked", "ended"}:
            revived.append(name)
        cash.append(quantity * paid + 0.0)
        events.append(", ".join(each for each in _EVENTS if each in happened))
    return Overnight(earlier, later, np.array(cash), tuple(events), revived)
