"""Nouns whose times may be calendar dates.

A date is a constant of the pytree, and no leaf. So a dated noun passes through `jit`, `vmap` and
`grad`, and it is known which of its dates have passed. Pricing first turns every date into years.
"""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from .._noun import Noun, Number, as_number
from .dates import as_dates, is_dated

DAYS_PER_YEAR = 365
_FIRST_DAY = datetime.date(1, 1, 1)


@jax.tree_util.register_static
class Dates:
    """A field that was given as dates. `np.asarray` gives them as `datetime64[D]`."""

    def __init__(self, dates: np.ndarray) -> None:
        self._dates = np.array(dates)
        self._dates.flags.writeable = False
        self.shape, self.ndim = self._dates.shape, self._dates.ndim

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._dates, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._dates)

    def __getitem__(self, index: Any) -> "Dates":
        return Dates(self._dates[index])

    def __eq__(self, other: object) -> bool:
        return is_dated(other) and np.array_equal(self._dates, as_dates(other))

    def __hash__(self) -> int:
        return hash(self._dates.tobytes())

    def __str__(self) -> str:
        return repr(self) if self.ndim else str(self._dates)

    def __repr__(self) -> str:
        return " ".join(np.array2string(self._dates, separator=", ", threshold=8).split())


def days_from(today: datetime.date, dates: Dates | np.ndarray) -> np.ndarray:
    return np.asarray((np.asarray(dates) - np.datetime64(today, "D")) / np.timedelta64(1, "D"))


def years_from(today: datetime.date, dates: Dates | np.ndarray) -> Number:
    years = days_from(today, dates) / DAYS_PER_YEAR
    return years if years.ndim else float(years)


def dates_at(today: datetime.date, years: Number) -> np.ndarray:
    """The inverse of `years_from`."""
    days = np.rint(np.asarray(years, float) * DAYS_PER_YEAR).astype("timedelta64[D]")
    return np.asarray(np.datetime64(today, "D") + days)


def is_whole_days(years: Number) -> np.ndarray:
    days = np.asarray(years, float) * DAYS_PER_YEAR
    return np.abs(days - np.rint(days)) < 1e-6


def moments_at(today: datetime.date, years: Number) -> np.ndarray:
    """Like `dates_at`, but a part of a day is kept, to the microsecond."""
    part = np.rint(np.asarray(years, float) * DAYS_PER_YEAR * 86_400e6).astype("timedelta64[us]")
    return np.where(is_whole_days(years), dates_at(today, years), np.datetime64(today, "D") + part)


def one_date(name: str, value: object) -> datetime.date:
    dates = as_dates(value, name)
    if dates.ndim:
        raise ValueError(f"{name} must be one date, got an array of shape {dates.shape}")
    return dates.item()


def as_time(name: str, value: object) -> Number | Dates:
    """A user's years or dates."""
    if isinstance(value, Dates):
        return value
    if is_dated(value):
        if isinstance(value, list | tuple) and Dates in set(map(type, value)):
            value = [np.asarray(x)[()] if isinstance(x, Dates) else x for x in value]
        return Dates(as_dates(value, name))
    try:
        return as_number(name, value)
    except ValueError as error:
        raise ValueError(f'{error}. A time is in years, or a date such as "2026-03-04"') from None


def _is_dates(node: object) -> bool:
    return isinstance(node, Dates)


class Timed(Noun):
    """A noun with times. They are all in years, or all dates."""

    _times: ClassVar[tuple[str, ...]] = ()  # the fields that are times

    def _takes_dates(self, name: str) -> bool:
        """Whether a field that is not listed in `_times` may be given as dates."""
        return False

    def _store_field(self, name: str, value: object) -> None:
        is_absent = value is None and name in self._optional
        is_time = name in self._times or (is_dated(value) and self._takes_dates(name))
        if is_time and not (is_absent or isinstance(value, self._nouns_for(name))):
            self.__dict__[name] = as_time(f"{type(self).__name__}: {name}", value)
        else:
            super()._store_field(name, value)

    def _is_dated(self) -> bool:
        return any(map(_is_dates, jax.tree.leaves(self, _is_dates)))

    def _with_dates_as(self, numbers: Callable[[Dates], Number]) -> Self:
        return jax.tree.map(lambda x: numbers(x) if _is_dates(x) else x, self, is_leaf=_is_dates)

    def _in_years(self, today: datetime.date) -> Self:
        """A copy with its dates as years from today, unchecked. Past ones are negative."""
        return self._with_dates_as(lambda dates: years_from(today, dates))

    def _times_in_years(self) -> Iterator[str]:
        """The names of its times that are numbers, and of those of the nouns inside it."""
        for name, value in vars(self).items():
            if isinstance(value, Timed):
                yield from value._times_in_years()
            elif name in self._times and not isinstance(value, Dates | None):
                yield name

    def _validate(self) -> None:
        """Dates are checked as the numbers of their days, which an error shows as dates again."""
        if not self._is_dated():
            return super()._validate()
        if name := next(self._times_in_years(), None):
            raise ValueError(
                f"{type(self).__name__}: its times must be all dates or all in years, but it has "
                f"dates, and {name} is in years"
            )
        try:
            self._with_dates_as(_day_numbers)._validate()
        except ValueError as error:
            own = [x for x in jax.tree.leaves(self, _is_dates) if _is_dates(x)]
            days = {f"{_day_numbers(x):g}": str(x) for each in own for x in np.ravel(each)}
            raise ValueError(re.sub(r"\d+", lambda x: days.get(x[0], x[0]), str(error))) from None


def _day_numbers(dates: Dates) -> Number:
    days = days_from(_FIRST_DAY, dates)
    return days if days.ndim else float(days)
