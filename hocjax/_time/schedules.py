"""`schedule`: evenly spaced calendar dates."""

import re
from typing import Any

import numpy as np

from .calendars import Calendar, calendar_of
from .dates import DAY, as_dates

_PERIOD = re.compile(
    r"(\d{1,6})\s*(bd|business ?days?|d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.I
)
_A_DAY, _A_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def schedule(
    start: Any, end: Any, every: str, *, calendar: Any = None, roll: str = "following"
) -> np.ndarray:
    """The dates from `start` to `end`, with both ends, as a `datetime64[D]` array.

    Args:
        start, end: A `date`, a `datetime64`, a pandas timestamp or ISO text. Give them as they are
            before any roll. The steps must land on `end`.
        every: A whole number of business days, days, weeks, months or years: "1bd", "10d", "1w",
            "3m" or "1y". Months are counted from `start`, and one that is too short gives its last
            day. If both ends are the last days of their months, so is every date.
        calendar: A market's name, such as "NYSE", "TARGET" or "London", or a list of holidays.
            With none, no date is rolled, and a business day is a weekday.
        roll: Where a date goes that is no business day: "following", "modified following" or
            "preceding". Dates that roll to the same day count once.

    Examples:
        >>> import hocjax as hj
        >>> print(hj.schedule("2026-01-03", "2026-07-03", "3m", calendar="NYSE"))
        ['2026-01-05' '2026-04-06' '2026-07-06']
    """
    first, last = _one_date("start", start), _one_date("end", end)
    if first > last:
        raise ValueError(f"schedule: start must not be after end, got {first} and {last}")
    dates, missed = steps(first, last, every, calendar_of(calendar), roll)
    if missed is not None:
        raise ValueError(
            f"schedule: steps of {every!r} from {first} miss the end, {last}, and stop at "
            f"{missed}. End it there, and append any later date"
        )
    return dates


def steps(
    first: np.datetime64, last: np.datetime64, every: str, calendar: Calendar, roll: str
) -> tuple[np.ndarray, np.datetime64 | None]:
    """The rolled dates up to `last`. If they miss it, also where they stop, before its roll."""
    match = _PERIOD.fullmatch(every.strip()) if isinstance(every, str) else None
    if not match or not int(match[1]):
        raise ValueError(
            f'schedule: every must be a whole period such as "1bd", "1w" or "3m", got {every!r}'
        )
    count, unit = int(match[1]), match[2][0].lower()
    if unit == "b":
        first, last = calendar.roll(np.array([first, last]), roll)
        later = np.arange(first + _A_DAY, last + _A_DAY, _A_DAY)
        dates = np.append(first, later[calendar.is_business_day(later)])[::count]
    elif unit in "dw":
        dates = np.arange(first, last + _A_DAY, count * (7 if unit == "w" else 1) * _A_DAY)
    else:
        dates = _monthly(first, last, count * (12 if unit == "y" else 1))
    rolled = calendar.roll(dates, roll)
    is_new = np.append(True, rolled[1:] != rolled[:-1])
    return rolled[is_new], None if dates[-1] == last else dates[-1]


def _one_date(name: str, value: Any) -> np.datetime64:
    date = as_dates(value, f"schedule: {name}")
    if date.ndim:
        raise ValueError(f"schedule: {name} must be one date, got {date.size}")
    return date.flat[0]


def _monthly(first: np.datetime64, last: np.datetime64, step: int) -> np.ndarray:
    ends = np.array([first, last])
    end_months = ends.astype("M8[M]")
    months = np.arange(end_months[0], end_months[1] + _A_MONTH, step * _A_MONTH)
    month_ends = (months + _A_MONTH).astype(DAY) - _A_DAY
    if np.all((ends + _A_DAY).astype("M8[M]") != end_months):
        return month_ends
    dates = np.minimum(months.astype(DAY) + (first - months[0]), month_ends)
    return dates[dates <= last]
