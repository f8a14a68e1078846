"""`Record`: a market's closes, as one trade reads them. Its times are in years from today."""

import datetime
from typing import NamedTuple

import numpy as np

from .._contracts.sheet import Condition
from .._noun import Number, is_traced, numpy_for, show
from .._time.calendars import Calendar, calendar_of
from .._time.closes import Closes
from .._time.timed import DAYS_PER_YEAR, dates_at, years_from

# Two spots that differ by more than this factor are taken to be in different units. An old close
# is allowed more.
WIDEST_MOVE = 3.0
# With no calendar, so many weekdays in a row may have no close, and count as holidays.
_LONGEST_HOLIDAY = 4


class Record(NamedTuple):
    owner: str  # the contract's class, for error messages
    today: datetime.date
    closes: Closes

    def date_at(self, time: Number) -> np.ndarray:
        return dates_at(self.today, time)

    def on(self, times: Number) -> np.ndarray:
        """The closes at these times, with NaN where there is none."""
        days = np.asarray(times) * DAYS_PER_YEAR
        if np.any(np.abs(days - np.rint(days)) > 1e-3):
            raise ValueError(
                f"{self.owner}: each of its past dates must be a whole number of days ago, to have "
                f"a fixing, got {show(-days)}"
            )
        return self.closes.on(self.date_at(times))

    def needed(self, times: Number) -> np.ndarray:
        """Like `on`, but a missing close is refused."""
        closes = self.on(times)
        if (is_missing := self.closes.lacks(self.date_at(times))).any():
            raise self.missing(self.date_at(times)[is_missing], "it needs the fixing of")
        return closes

    def missing(self, dates: np.ndarray, what: str, advice: str = "") -> ValueError:
        others = f" and of {dates.size - 1:,} more" * (dates.size > 1)
        lack = "which fixings lacks" if self.closes else "but no fixings were given"
        first = np.sort(dates)[0]
        advice = self.closes.why_not_on(first) + advice
        return ValueError(f"{self.owner}: {what} {first}{others}, {lack}{advice}")

    def since(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The times of the closes from then up to today, and those closes."""
        times = np.asarray(years_from(self.today, self.closes.dates))
        within = (times >= time) & (times <= 0)
        return times[within], self.closes.closes[within]

    def require_every_day(self, first: float, last: float, calendar: Calendar | None) -> None:
        """Refuse a history with a gap, in which a continuous barrier may have been touched."""
        days = self.date_at(first) + np.arange(round((last - first) * DAYS_PER_YEAR) + 1).astype(
            "m8[D]"
        )
        days = days[calendar_of(calendar).is_business_day(days)]
        is_missing = self.closes.lacks(days)
        advice = ""
        if calendar is None and not is_missing.all():
            runs = np.cumsum(~is_missing)
            is_missing &= np.bincount(runs, is_missing)[runs] > _LONGEST_HOLIDAY
            advice = ". If those days were holidays, give the Trade its calendar"
        if is_missing.any():
            raise self.missing(days[is_missing], "its barrier needs the close of", advice)

    def is_in_the_unit_of(self, spot: Number) -> Condition:
        """Whether the latest close is near any of the spots. Concrete ones that are not raise."""
        place = np.searchsorted(self.closes.dates, np.datetime64(self.today), "right") - 1
        if place < 0 or not (np.size(spot) and self.closes.is_of_one_asset):
            return True
        date, close = self.closes.dates[place], float(self.closes.closes[place])
        factor = WIDEST_MOVE * float(np.exp(np.sqrt(-years_from(self.today, date))))
        is_near = numpy_for(spot).any((spot < close * factor) & (spot > close / factor))
        if not is_traced((spot, is_near)) and not is_near:
            raise ValueError(
                f"{self.owner}: the fixing of {date} is {close:g} and the spot is {show(spot)}, so "
                "they seem to be in different units, or of different underlyings"
            )
        return is_near
