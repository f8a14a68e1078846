"""Parsing dates to ordinals. All of a table's dates have the same order of day, month and year."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from .clock import COUNT, DAY, TIME, clock
from .column import Column

When = datetime.date | str
ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC = re.compile(r"(\d{1,4})[-/. 年]\s*(\d{1,2})[-/. 月]\s*(\d{1,4})[.日]?")
_WITHIN = re.compile(
    r"(?<![\dA-Za-z])(\d{1,4}[-/.年]\d\d?[-/.月]\d{1,4}|\d\d?[- ]?[A-Za-z]{3,9}\.?[- ,]*\d\d(\d\d)?"
    r"|[A-Za-z]{3,9}\.?[- ]\d\d?(st|nd|rd|th)?[- ,']+\d\d(\d\d)?|20\d{6})(?!\d)"
)
_SPREADSHEET_ZERO = datetime.date(1899, 12, 30).toordinal()
_UNIX_ZERO = datetime.date(1970, 1, 1).toordinal()


def day(cell: str, order: str) -> int | None:
    """The cell's date as an ordinal, if it has one in this order. A time of day is dropped."""
    return _day(TIME.sub("", unicodedata.normalize("NFKC", cell)).strip(), order)


def is_date(cell: str) -> bool:
    return any(day(cell, order) for order in ORDERS)


def date_within(text: str) -> str | None:
    """The first date in a line of text, as in `Expiry: 17 Apr 2026 (44 days)`."""
    return next((match[0] for match in _WITHIN.finditer(text[:200]) if is_date(match[0])), None)


def iso(ordinal: float) -> str:
    return datetime.date.fromordinal(int(ordinal)).isoformat()


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> int | None:
    try:
        if match := COUNT.fullmatch(text):
            return _from_count(match[1])
        if match := _NUMERIC.fullmatch(text):
            parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=True))
            year = int(parts["y"])
            if len(parts["y"]) == 2:
                year += 2000 if year < 80 else 1900
            return _ordinal(year, int(parts["m"]), int(parts["d"]))
        return _from_words(text, order)
    except (ValueError, OverflowError):
        return None


def _ordinal(year: int, month: int, day: int) -> int | None:
    return datetime.date(year, month, day).toordinal() if 1900 <= year < 2200 else None


def _from_count(digits: str) -> int | None:
    """20260304, a spreadsheet's serial number, or Unix time."""
    if len(digits) == 8:
        return _ordinal(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    if len(digits) == 5:
        return _SPREADSHEET_ZERO + int(digits) if int(digits) > 25_000 else None
    return _UNIX_ZERO + int(digits[:10]) // DAY


def _from_words(text: str, order: str) -> int | None:
    if len(text) > 60 or not (re.search("[A-Za-z]{3}", text) and re.search(r"\d", text)):
        return None
    from dateutil import parser

    # dateutil fills in what the text lacks, so two different defaults show an incomplete date.
    first, second = (
        parser.parse(text, default=default, ignoretz=True, yearfirst=order == "ymd")
        for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))
    )
    return _ordinal(first.year, first.month, first.day) if first == second else None


def date_order(columns: Iterable[Column]) -> str:
    """The order of day, month and year that fits all the dates. Raises if that is ambiguous."""
    orders = list(ORDERS)
    doubtful = []
    for column in columns:
        for text, cell in {TIME.sub("", cell): cell for cell in column.distinct}.items():
            if not _NUMERIC.fullmatch(unicodedata.normalize("NFKC", text).strip()):
                continue
            days = {order: day(cell, order) for order in ORDERS}
            possible = [order for order in orders if days[order]]
            if not possible and any(days.values()):
                fault = f"{column.where(cell)} has day and month in another order"
                raise ValueError(f"{fault} than the dates before it. Write all dates the same way")
            orders = possible or orders
            doubtful.append((column, cell, days))
    for column, cell, days in doubtful:
        if len({days[order] for order in orders}) > 1:
            readings = (f'{iso(days[order] or 1)} with date_order="{order}"' for order in orders)
            fault = f"{column.where(cell)} is {' and '.join(readings)}"
            raise ValueError(f"{fault}, and no other date settles which")
    return orders[0]


def days(column: Column, order: str) -> np.ndarray:
    values = {}
    for cell in column.distinct:
        value = day(cell, order)
        if value is None:
            other = next((other for other in ORDERS if day(cell, other)), None)
            advice = f'unless date_order="{other}"' if other else "such as 2026-03-04 or 4 Mar 2026"
            raise ValueError(f"{column.where(cell)} is not a date {advice}")
        values[cell] = value
    return column.per_row(values)


def utc_days(column: Column, order: str) -> np.ndarray:
    """As `days`, but a time with an offset counts in UTC, where a US session has a single date."""
    times = {c: t for c in column.distinct if (t := clock(c)) and type(t.zone) is datetime.timezone}
    shifts = {cell: time.on(_UNIX_ZERO) // DAY - _UNIX_ZERO for cell, time in times.items()}
    return days(column, order) + np.nan_to_num(column.per_row(shifts))


def given_day(date: object, order: str | None, name: str = "as_of") -> int:
    """The ordinal of a date that the user passed as the argument `name`."""
    readings = {day(str(date), each) for each in ([order] if order else ORDERS[:2])}
    found = [reading for reading in readings if reading]
    if len(found) != 1:
        fault = f'{name} must be a date that can be read in one way only, such as "2026-03-04"'
        raise ValueError(f"{fault}, got {date!r}")
    return found[0]
