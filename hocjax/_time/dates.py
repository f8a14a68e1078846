"""Calendar dates, as users give them. Inside the library they are `datetime64[D]` arrays."""

import datetime
import re
from typing import Any

import jax
import numpy as np

DAY = np.dtype("datetime64[D]")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST, _LAST = np.datetime64("1900-01-01"), np.datetime64("2199-12-31")
_ISO = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ]\d\d?:\d\d[\d:.+\-Z ]*)?")
# Text that is meant as a date, even if `as_dates` will ask for another spelling.
_MEANT_AS_DATE = re.compile(r"\s*(\d{1,4}[-/. ]\w{1,9}[-/. ]\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4})")


def is_dated(value: Any) -> bool:
    """Whether the value is a date, or a list, array or column with a date in it."""
    if isinstance(value, float | int | jax.Array):
        return False
    if isinstance(value, str):
        return bool(_MEANT_AS_DATE.match(value))
    if isinstance(value, datetime.date):
        return True
    if isinstance(value, list | tuple):
        return any(map(is_dated, value))
    if not hasattr(value, "__array__"):
        return False
    array = np.asarray(value)
    if array.dtype.kind in "OUT":
        return any(
            isinstance(x, str | datetime.date | np.datetime64) and is_dated(x) for x in array.flat
        )
    return array.dtype.kind == "M"


def as_dates(value: Any, name: str = "a date") -> np.ndarray:
    """The dates as a `datetime64[D]` array of the same shape. `name` is for error messages.

    A time of day is dropped. A timestamp with a time zone gives its date in that zone.
    """
    array = np.asarray(value, None if hasattr(value, "__array__") else object)
    if array.dtype.kind == "M":
        dates = _whole_days(array, name)
    elif set(map(type, array.flat)) == {datetime.date}:  # quickly, for years of daily fixings
        ordinals = np.fromiter(map(datetime.date.toordinal, array.flat), np.int64, array.size)
        dates = np.asarray(ordinals - _EPOCH).reshape(array.shape).view(DAY)
    else:
        days = [_days_since_epoch(each, name, array.ndim > 0) for each in array.flat]
        dates = np.array(days, np.int64).reshape(array.shape).view(DAY)
    if np.any(outside := (dates < _FIRST) | (dates > _LAST)):
        raise ValueError(f"{name} must be in the years 1900 to 2199, got {dates[outside][0]}")
    return dates


def _whole_days(array: np.ndarray, name: str) -> np.ndarray:
    if np.any(np.isnat(array)):
        raise ValueError(f"{name} is missing: got NaT")
    if array.size and np.datetime_data(array.dtype)[0] in ("Y", "M"):
        raise ValueError(f"{name} needs its day of the month, got {array.flat[0]}")
    return array.astype(DAY)


def _days_since_epoch(value: Any, name: str, is_listed: bool) -> int:
    if isinstance(value, str):
        value = _from_text(str(value), name)
    if isinstance(value, datetime.date):
        if value != value:  # pandas' NaT is a datetime
            raise ValueError(f"{name} is missing: got NaT")
        return value.toordinal() - _EPOCH
    if isinstance(value, np.datetime64 | np.ndarray) and np.ndim(value) == 0 and is_dated(value):
        return int(as_dates(value, name).astype(np.int64))
    if np.ndim(value):
        raise ValueError(f"{name}: lists of dates must have equal lengths")
    mixed = ". A list holds either dates or numbers, and not both" * is_listed
    raise ValueError(f'{name} must be a date, such as "2026-03-04", got {value!r}{mixed}')


def _from_text(text: str, name: str) -> datetime.date:
    match = _ISO.fullmatch(text.strip())
    if not match:
        raise ValueError(f'{name} must be written YYYY-MM-DD, such as "2026-03-04", got {text!r}')
    try:
        return datetime.date(*map(int, match.groups()))
    except ValueError:
        raise ValueError(f"{name}: there is no date {text!r}. Write it as YYYY-MM-DD") from None
