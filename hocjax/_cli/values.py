"""Parsers for the flags' numbers, times, lists, schedules and grids, as argparse `type`s."""

import datetime
import functools
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import TypeVar

from .._market import Curve
from .._models import Piecewise
from .._pde.grid import Grid
from .._time.lengths import LENGTH, in_years
from . import ranges
from .dates import Dated, Today, parse_date, years_until

T = TypeVar("T")

MOST_OPTIONS = 100_000


class _Misspelt(Exception):
    """The text does not have the expected form. `_expects` adds what that form is."""


def _expects(spelling: str) -> Callable[[Callable[[str], T]], Callable[[str], T]]:
    """Decorate a parser so that its errors reach the user, with `spelling` as the expected form.

    argparse would replace a `ValueError`'s message by one that does not say what is allowed.
    """

    def decorate(read: Callable[[str], T]) -> Callable[[str], T]:
        @functools.wraps(read)
        def checked(text: str) -> T:
            try:
                return read(text)
            except _Misspelt:
                raise ArgumentTypeError(f"expected {spelling}, got {text!r}") from None
            except ValueError as error:
                raise ArgumentTypeError(str(error)) from None

        return checked

    return decorate


def _float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise _Misspelt from None
    if not math.isfinite(value):
        raise _Misspelt
    return value


def _float_or_infinity(text: str) -> float:
    return float(text) if re.fullmatch(r"\s*[+-]?inf(inity)?\s*", text, re.I) else _float(text)


def _with_dates(read: Callable[[str, Today], T]) -> Callable[[str], T | Dated[T]]:
    """Defer a value that contains a date, as a `Dated`: a later flag or a file may set today."""

    def later(text: str, today: Today) -> T:
        try:
            return read(text, today)
        except _Misspelt:
            raise ValueError(f"cannot read {text!r}. See --help for its spelling") from None

    def now_or_later(text: str) -> T | Dated[T]:
        has_dates = any(map(parse_date, re.split("[,:]", text)))
        return Dated(functools.partial(later, text)) if has_dates else read(text, None)

    return now_or_later


def _time(text: str, today: Today) -> float:
    if date := parse_date(text):
        return years_until(date, today)
    length = LENGTH.fullmatch(text.strip())
    return in_years(_float(length[1]), length[2]) if length else _float(text)


def _parts(text: str, count: int) -> list[str]:
    parts = text.split(":")
    if len(parts) != count:
        raise _Misspelt
    return parts


def _schedule(items: list[str], today: Today) -> tuple[list[float], list[float]]:
    pairs = [_parts(item, 2) for item in items]
    return [_time(time, today) for time, _ in pairs], [_float(value) for _, value in pairs]


def _range_of_numbers(text: str) -> list[float]:
    first, last, step = map(_float, _parts(text, 3))
    entries = ranges.evenly(text, first, last, step)
    if entries[-1] != last:
        ranges.stops_short(text, f"{entries[-1]:.12g}")
    return entries


def _range_of_times(text: str, today: Today) -> list[float]:
    """FIRST:LAST:STEP. From a date, a step of whole months follows the calendar.

    A range that misses a final date is refused, since that date is usually the maturity.
    """
    parts = _parts(text, 3)
    first_date, last_date, step_date = map(parse_date, parts)
    if step_date:
        raise _Misspelt
    first, last, step = (_time(part, today) for part in parts)

    def date_at(years: float) -> datetime.date:
        assert today is not None  # or `_time` would have refused the range's date
        if abs(years) > 1000:
            raise ValueError(f"a range of dates must end within 1,000 years, got {text!r}")
        return today + datetime.timedelta(math.floor(round(365 * years, 6)))

    length = LENGTH.fullmatch(parts[2].strip())
    unit = length[2][0].lower().replace("w", "d") if length else "y"
    if first_date and unit != "d" and (months := round(12 * step, 6)).is_integer():
        days = ranges.monthly(text, first_date, date_at(last), int(months))
        if days[-1] != date_at(last):
            ranges.stops_short(text, str(days[-1]), refuse=bool(last_date))
        return [years_until(day, today) for day in days]
    # Counted in the step's own unit, 1m:6m:1m ends exactly on 0.5.
    counts = [time / in_years(1, unit) for time in (first, last, step)]
    counts = [round(count, 9) for count in counts] if length else counts
    entries = ranges.evenly(text, *counts)
    if entries[-1] != counts[1]:
        reached = date_at(in_years(entries[-1], unit)) if last_date else f"{entries[-1]:.9g}{unit}"
        ranges.stops_short(text, str(reached), refuse=bool(last_date))
    return [in_years(count, unit) for count in entries]


@_expects("a finite number such as 0.05")
def number(text: str) -> float:
    return _float(text)


@_expects("a number such as 0.05, inf or -inf")
def bound(text: str) -> float:
    return _float_or_infinity(text)


def _list(text: str, read: Callable[[str], float]) -> list[float]:
    values = []
    for item in text.split(","):
        values += _range_of_numbers(item) if ":" in item else [read(item)]
    return values


@_expects("numbers such as 90,100,110 or a range FIRST:LAST:STEP such as 80:120:5")
def numbers(text: str) -> list[float]:
    return _list(text, _float)


@_expects("numbers such as inf,100,95 or a range FIRST:LAST:STEP such as 80:120:5")
def bounds(text: str) -> list[float]:
    return _list(text, _float_or_infinity)


@_expects("numbers of years or times such as 0.5,30d,6m,2026-12-18, or a range such as 1m:6m:1m")
@_with_dates
def times(text: str, today: Today) -> list[float]:
    values = []
    for item in text.split(","):
        values += _range_of_times(item, today) if ":" in item else [_time(item, today)]
    if today and min(values) < 0:
        raise ValueError(f"times must not be before today, {today}, got {text!r}")
    return values


@_expects("a time such as 0.5, 30d, 6m or 2026-12-18")
@_with_dates
def time(text: str, today: Today) -> float:
    return _time(text, today)


@_expects("START:END such as 3m:9m")
@_with_dates
def window(text: str, today: Today) -> list[float]:
    return [_time(part, today) for part in _parts(text, 2)]


@_expects("a number such as 0.04, or VALUE,TIME:VALUE,... such as 0.04,6m:0.09")
@_with_dates
def parameter(text: str, today: Today) -> float | Piecewise:
    first, *later = text.split(",")
    breaks, values = _schedule(later, today)
    return Piecewise(breaks, [_float(first), *values]) if later else _float(first)


@_expects("a decimal such as 0.05, or zero rates TIME:RATE,... such as 6m:0.03,2y:0.04")
@_with_dates
def rate(text: str, today: Today) -> float | Curve:
    return Curve(*_schedule(text.split(","), today)) if ":" in text else _float(text)


@_expects("TIME:AMOUNT,... such as 0.25:1.5,9m:1.5,2026-12-18:1.6, or none")
def dividends(text: str) -> list[tuple[str, float]]:
    """Each time as it was written, and its amount."""
    items = [] if text.lower() == "none" else text.split(",")
    amounts = _schedule(items, datetime.date.min)[1]
    return [(item.split(":")[0].strip(), cash) for item, cash in zip(items, amounts, strict=True)]


@_expects("a date such as 2026-03-04")
def date(text: str) -> datetime.date:
    if found := parse_date(text):
        return found
    raise _Misspelt


@_expects("SPOTSxVARIANCESxSTEPS such as 129x33x6")
def grid(text: str) -> Grid:
    if not re.fullmatch(r"[0-9]+(x[0-9]+){2}", text.lower()):
        raise _Misspelt
    spots, variances, steps = map(int, text.lower().split("x"))
    return Grid(spots=spots, variances=variances, steps=steps)
