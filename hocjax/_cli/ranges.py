"""FIRST:LAST:STEP, for numbers and for dates. A range never misses its end silently."""

import datetime
import sys
from collections.abc import Callable
from contextvars import ContextVar
from decimal import Decimal

from dateutil.relativedelta import relativedelta

MOST_ENTRIES = 100_000
_ROUNDING = Decimal("1e-6")  # of a step. A range that ends this near to LAST has reached it


def _print_warning(message: str) -> None:
    print(f"hocjax: warning: {message}", file=sys.stderr)


# Who is told of a range that stops short. `read_book` listens too, to add the cell's place.
listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_print_warning)


def _require_order(text: str, holds: bool) -> None:
    if not holds:
        raise ValueError(f"FIRST:LAST:STEP needs FIRST <= LAST and STEP > 0, got {text!r}")


def evenly(text: str, first: float, last: float, step: float) -> list[float]:
    """The entries up to `last`. If the steps reach it, the final entry equals it exactly."""
    _require_order(text, step > 0 and first <= last)
    # In decimal arithmetic 0.1:0.4:0.1 passes through 0.3 exactly.
    start, end, size = (Decimal(repr(value)) for value in (first, last, step))
    if end - start >= MOST_ENTRIES * size:
        raise ValueError(f"a range may have at most {MOST_ENTRIES:,} entries, got {text!r}")
    steps = (end - start) / size
    entries = [float(start + k * size) for k in range(int(steps + _ROUNDING) + 1)]
    return [*entries[:-1], last] if steps - (len(entries) - 1) <= _ROUNDING else entries


def monthly(
    text: str, first: datetime.date, last: datetime.date, months: int
) -> list[datetime.date]:
    """The dates up to `last`, on the day of the month that `first` has.

    A month that is too short gives its last day. If both ends are the last of their months, so is
    every date, as in the end-of-month rule of a swap's schedule.
    """
    _require_order(text, months > 0 and first <= last)
    at_month_ends = all(date == date + relativedelta(day=31) for date in (first, last))
    day = 31 if at_month_ends else first.day
    span = 12 * (last.year - first.year) + last.month - first.month
    dates = (first + relativedelta(months=k, day=day) for k in range(0, span + 1, months))
    return [date for date in dates if date <= last]


def stops_short(text: str, reached: str, *, refuse: bool = False) -> None:
    """Report a range whose steps miss LAST. `reached` is the entry that it ends on."""
    fault = f"the steps of {text!r} miss its end, and stop at {reached}"
    remedy = f"End the range at {reached}, and list any later entry after it"
    if refuse:
        raise ValueError(f"{fault}. {remedy}")
    listener.get()(f"{fault}. {remedy}")
