"""Reading times from text: years, lengths such as 30d, dates, and lists and ranges of them."""

import datetime
import functools
import math
import re
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._time.calendars import Calendar, NoCalendar
from .._time.lengths import LENGTH, in_years
from .._time.schedules import steps
from . import ranges
from .values import Misspelt, expects, finite, parts

T = TypeVar("T")
Today = datetime.date | None
Time = float | datetime.date  # a float is in years from today
BUSINESS_DAYS = re.compile(r"\d+\s*bd", re.I)


class Clock(NamedTuple):
    """What text with a date in it may depend on."""

    today: Today = None
    calendar: Calendar = NoCalendar()
    roll: str = "following"
    keeps_dates: bool = False  # even in a trade that could be stated in years from today


class Dated(NamedTuple, Generic[T]):
    """Text with a date in it. `read(clock)` parses it, once the clock is known."""

    read: Callable[[Clock], T]
    first: datetime.date  # in the text


def parse_date(text: str) -> datetime.date | None:
    """Parse YYYY-MM-DD, the only form accepted, since it is unambiguous and is not a number."""
    match = re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)", text.strip())
    try:
        return datetime.date(*map(int, match.groups())) if match else None
    except ValueError:
        raise ValueError(f"there is no date {text!r}: write it as YYYY-MM-DD") from None


def needs_today(date: datetime.date) -> ValueError:
    return ValueError(f'the date {date} needs today\'s: give as_of="YYYY-MM-DD"')


def years_until(time: Time, today: Today) -> float:
    if not isinstance(time, datetime.date):
        return time
    if today is None:
        raise needs_today(time)
    return (time - today).days / 365


def with_dates(read: Callable[[str, Clock], T]) -> Callable[[str], T | Dated[T]]:
    """Defer text that has a date, as a `Dated`: a later flag or a file may set the clock."""

    def later(text: str, clock: Clock) -> T:
        try:
            return read(text, clock)
        except Misspelt:
            raise ValueError(f"cannot read {text!r}. See --help for its spelling") from None

    def now_or_later(text: str) -> T | Dated[T]:
        first = next(filter(None, map(parse_date, re.split("[,:]", text))), None)
        return Dated(functools.partial(later, text), first) if first else read(text, Clock())

    return now_or_later


def one_time(text: str) -> Time:
    if date := parse_date(text):
        return date
    length = LENGTH.fullmatch(text.strip())
    return in_years(finite(length[1]), length[2]) if length else finite(text)


def _date_at(time: Time, today: Today) -> datetime.date:
    if isinstance(time, datetime.date):
        return time
    if today is None:
        raise ValueError('a range from a date to a time needs today\'s: give as_of="YYYY-MM-DD"')
    if abs(time) > 1000:
        raise ValueError(f"a range of dates must end within 1,000 years, got {time:g}")
    return today + datetime.timedelta(math.floor(round(365 * time, 6)))


def _unit(step: str) -> str:
    """The unit in which a step is a round number: "d" for days and weeks, "m" or "y"."""
    length = LENGTH.fullmatch(step.strip())
    return length[2][0].lower().replace("w", "d") if length else "y"


def _period(step: str) -> str | None:
    """The step as `schedule` takes it, if it is a whole number of days or months."""
    if BUSINESS_DAYS.fullmatch(step.strip()):
        return step
    years = one_time(step)
    if isinstance(years, datetime.date):
        raise Misspelt
    unit = "d" if _unit(step) == "d" else "m"
    count = round(years / in_years(1, unit), 6)
    return f"{count:.0f}{unit}" if count.is_integer() and 0 < count < 1e6 else None


def _range(text: str, clock: Clock) -> list[Time]:
    """FIRST:LAST:STEP. From a date, a whole step gives the dates of `schedule`.

    A range that misses a final date is refused, since that date is usually the maturity.
    """
    *ends, step = parts(text, 3)
    (first, last), period = map(one_time, ends), _period(step)
    ends_on_a_date = isinstance(last, datetime.date)
    if isinstance(first, datetime.date) and period:
        last = _date_at(last, clock.today)
        ranges.require_order(text, first <= last)
        dates, missed = steps(
            np.datetime64(first), np.datetime64(last), period, clock.calendar, clock.roll
        )
        if missed is not None:
            ranges.stops_short(text, str(missed), refuse=ends_on_a_date)
        return dates.tolist()
    if BUSINESS_DAYS.fullmatch(step.strip()):
        raise ValueError(f"a range in business days must start on a date, got {text!r}")
    # Counted in the step's own unit, 1m:6m:1m ends exactly on 0.5.
    unit = _unit(step)
    counts = [
        years_until(x, clock.today) / in_years(1, unit) for x in (first, last, one_time(step))
    ]
    counts = [round(count, 9) for count in counts] if LENGTH.fullmatch(step.strip()) else counts
    entries = ranges.evenly(text, *counts)
    if entries[-1] != counts[1]:
        reached = f"{entries[-1]:.9g}{unit}"
        if ends_on_a_date:
            reached = str(_date_at(in_years(entries[-1], unit), clock.today))
        ranges.stops_short(text, reached, refuse=ends_on_a_date)
    return [in_years(count, unit) for count in entries]


@expects("numbers of years or times such as 0.5,30d,6m,2026-12-18, or a range such as 1m:6m:1m")
@with_dates
def times(text: str, clock: Clock) -> list[Time]:
    values = []
    for item in text.split(","):
        values += _range(item, clock) if ":" in item else [one_time(item)]
    return values


@expects("a time such as 0.5, 30d, 6m or 2026-12-18")
@with_dates
def time(text: str, clock: Clock) -> Time:
    return one_time(text)


@expects("START:END such as 3m:9m")
@with_dates
def window(text: str, clock: Clock) -> list[Time]:
    return list(map(one_time, parts(text, 2)))
