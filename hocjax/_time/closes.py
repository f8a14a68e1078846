"""`Closes`: a market's history of fixings."""

import copy
import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .dates import DAY, as_dates, is_dated


class Closes(Mapping[datetime.date, float]):
    """The spot's close by date, oldest first. It is immutable and hashable, as a constant must be.

    Args:
        fixings: A mapping or a pandas Series. A NaN stands for a day with no close.
    """

    is_of_one_asset = True

    def __init__(self, fixings: Any) -> None:
        if not hasattr(fixings, "items") or hasattr(fixings, "columns"):
            raise ValueError(
                "fixings must map dates to closes, as a dict or a pandas Series, got a "
                f"{type(fixings).__name__}. For a file or a table, use read_fixings"
            )
        days, given = zip(*fixings.items(), strict=True) if len(fixings) else ((), ())
        dates = as_dates(list(days), "fixings: a key") if days else np.zeros(0, DAY)
        closes = np.array([*map(_close, dates, given)], float)
        order = np.argsort(dates, kind="stable")
        order = order[~np.isnan(closes[order])]
        dates, closes = dates[order], closes[order]
        is_repeat = dates[1:] == dates[:-1]
        for i in np.flatnonzero(is_repeat & (closes[1:] != closes[:-1])):
            raise ValueError(
                f"fixings: {dates[i]} has two closes, {closes[i]:.10g} and {closes[i + 1]:.10g}"
            )
        self.dates, first = np.unique(dates, return_index=True)
        self.closes = closes[first]
        self.dates.flags.writeable = self.closes.flags.writeable = False

    def on(self, dates: np.ndarray) -> np.ndarray:
        """The closes on these dates, with NaN where there is none."""
        if not len(self):
            return np.full(np.shape(dates), np.nan)
        places = np.minimum(np.searchsorted(self.dates, dates), len(self) - 1)
        return np.where(self.dates[places] == dates, self.closes[places], np.nan)

    def __getitem__(self, date: Any) -> float:
        if not is_dated(date) or np.isnan(close := self.on(as_dates(date))):
            raise KeyError(date)
        return float(close)

    def __iter__(self) -> Iterator[datetime.date]:
        return iter(self.dates.tolist())

    def __len__(self) -> int:
        return len(self.dates)

    def with_default(self, date: datetime.date, close: float) -> "Closes":
        """With this close on the date, unless it has one."""
        if date in self:
            return self
        more, place = copy.copy(self), np.searchsorted(self.dates, np.datetime64(date))
        more.dates = np.insert(self.dates, place, np.datetime64(date))
        more.closes = np.insert(self.closes, place, close)
        return more

    def lacks(self, dates: np.ndarray) -> np.ndarray:
        """Where there is no close that could serve as a fixing."""
        return np.isnan(self.on(dates))

    def why_not_on(self, date: np.datetime64) -> str:
        """A sentence to add to the error for a missing close, if there is more to say."""
        return ""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Closes):
            return super().__eq__(other)
        return np.array_equal(self.dates, other.dates) and np.array_equal(self.closes, other.closes)

    def __hash__(self) -> int:
        return hash(self.closes.tobytes())

    def __repr__(self) -> str:
        if len(self) <= 2:
            return repr({str(date): close for date, close in self.items()})
        return f"<{len(self):,} closes from {self.dates[0]} to {self.dates[-1]}>"


def _close(date: np.datetime64, value: Any) -> float:
    try:
        close = np.nan if value is None else -1.0 if isinstance(value, str | bool) else float(value)
    except TypeError:  # as for a traced number: a history is a constant
        close = -1.0
    if close <= 0 or close == np.inf:
        raise ValueError(
            f"fixings: the close on {date} must be a positive, concrete number, got {value!r}"
        )
    return close
