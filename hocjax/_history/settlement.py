"""When a trade's payments are made. Times are in years from today."""

import datetime
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._contracts.sheet import TermSheet
from .._noun import Number, is_traced
from .._time.calendars import Calendar
from .._time.padding import padded
from .._time.timed import DAYS_PER_YEAR, dates_at, years_from


class Settlement(NamedTuple):
    today: datetime.date
    calendar: Calendar
    days: int

    def _advanced(self, times: Number, days: int) -> Number:
        if not days:
            return times
        return years_from(self.today, self.calendar.advance(dates_at(self.today, times), days))

    @functools.lru_cache(maxsize=64)  # noqa: B019  (the trades of a book share a few of these)
    def earliest_unpaid(self, time: float = 0.0) -> float:
        """What is fixed then or later has not been paid before `time`."""
        return float(self._advanced(time, -self.days))

    def paid_at(self, fixed: Number) -> Number:
        """A traced time is that of a past touch. Its result holds only if that is still unpaid."""
        if not is_traced(fixed):
            return self._advanced(fixed, self.days)
        recent = np.arange(round(self.earliest_unpaid() * DAYS_PER_YEAR), 2) / DAYS_PER_YEAR
        return jnp.interp(fixed, recent, np.asarray(self._advanced(recent, self.days)))

    def by_date(self, sheet: TermSheet) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
        """The times to come at which a payment may be fixed, and when each is made.

        They are None if that can happen on no date but the maturity. Their length does not change
        as dates pass.
        """
        lists = [sheet.times] if sheet.pays_early else []
        if sheet.exercise and sheet.exercise.times is not None:
            lists.append(sheet.exercise.times)
        if sheet.knock and sheet.knock.ends and sheet.knock.watcher.is_on_dates:
            lists.append(sheet.knock.watcher.watch)
        if not (self.days and lists):
            return None, None
        every = np.unique(np.concatenate([*map(np.ravel, lists), np.ravel(sheet.times)]))
        fixed = every[every >= 0]
        # The delay is held for half a day after the first date. If that date is today, a delay that
        # began to change at once would be counted in theta.
        fixed, paid = (
            np.asarray(padded(np.insert(each, 1, each[0] + 0.5 / DAYS_PER_YEAR), len(every) + 1))
            for each in (fixed, np.asarray(self.paid_at(fixed)))
        )
        return fixed, paid
