"""Business days. Markets' holidays come from the `holidays` package."""

import dataclasses
import datetime
import difflib
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from .dates import DAY, as_dates, is_dated

# Our names of the conventions, and NumPy's.
ROLLS: dict[str, Literal["following", "modifiedfollowing", "preceding"]] = {
    "following": "following",
    "modified following": "modifiedfollowing",
    "preceding": "preceding",
}
# Names that desks use, for markets that the package knows by a code.
_CODES = {"TARGET": "ECB", "LONDON": "LSE", "XETRA": "XETR", "NASDAQ": "XNAS"}
_FIRST_YEAR = 1953  # until the year before, New York traded on Saturdays


class Calendar:
    """Says which days are business days. Dates go in and come out as `datetime64[D]` arrays."""

    def _days(self) -> np.busdaycalendar:
        raise NotImplementedError

    def _covered(self, dates: np.ndarray) -> np.ndarray:
        """The dates as an array. Raises if the calendar does not know their holidays."""
        return np.asarray(dates, DAY)

    def is_business_day(self, dates: np.ndarray) -> np.ndarray:
        return np.asarray(np.is_busday(self._covered(dates), busdaycal=self._days()))

    def advance(self, dates: np.ndarray, business_days: int | np.ndarray) -> np.ndarray:
        """The dates so many business days later, or earlier. With 0 a date stays, holiday or not.

        One business day after a Saturday is the Monday.
        """
        dates, days = self._covered(dates), self._days()
        later = np.busday_offset(dates, business_days, "preceding", busdaycal=days)
        earlier = np.busday_offset(dates, business_days, "following", busdaycal=days)
        sign = np.sign(business_days)
        return self._covered(np.where(sign > 0, later, np.where(sign < 0, earlier, dates)))

    def roll(self, dates: np.ndarray, convention: str = "following") -> np.ndarray:
        """The dates, with each that is no business day moved to one."""
        rule = _rule(convention)
        return self._covered(
            np.busday_offset(self._covered(dates), 0, rule, busdaycal=self._days())
        )


@dataclasses.dataclass(frozen=True)
class NoCalendar(Calendar):
    """A business day is a weekday, and no date is rolled."""

    def _days(self) -> np.busdaycalendar:
        return _weekdays_without(())

    def roll(self, dates: np.ndarray, convention: str = "following") -> np.ndarray:
        _rule(convention)
        return self._covered(dates)


@dataclasses.dataclass(frozen=True)
class ListedHolidays(Calendar):
    """Weekends, and the user's own holidays."""

    holidays: tuple[datetime.date, ...]

    def _days(self) -> np.busdaycalendar:
        return _weekdays_without(self.holidays)

    def __repr__(self) -> str:
        return repr([str(date) for date in self.holidays])


@dataclasses.dataclass(frozen=True)
class MarketCalendar(Calendar):
    """The days on which a market is open."""

    name: str

    def _days(self) -> np.busdaycalendar:
        return _market(self.name)[0]

    def _covered(self, dates: np.ndarray) -> np.ndarray:
        dates, years = np.asarray(dates, DAY), _market(self.name)[1]
        first, end = np.datetime64(f"{years.start}-01-01"), np.datetime64(f"{years.stop}-01-01")
        if np.any(outside := (dates < first) | (dates >= end)):
            raise ValueError(
                f"the calendar {self.name} covers the years {years[0]} to {years[-1]}, and not "
                f"{dates[outside][0]}. Give a list of holidays as the calendar"
            )
        return dates

    def __repr__(self) -> str:
        return repr(self.name)


def calendar_of(calendar: Any) -> Calendar:
    """The calendar that a user means by None, a market's name or a list of holidays."""
    if calendar is None:
        return NoCalendar()
    if isinstance(calendar, Calendar):
        return calendar
    if isinstance(calendar, str) and not is_dated(calendar):
        name = calendar.strip().upper()
        _market(name)
        return MarketCalendar(name)
    if hasattr(calendar, "expand"):
        # Such an object fills in a year only once it is asked about it, so it may look empty.
        raise ValueError(
            "calendar must be a market's name or a list of holidays. For an object of the holidays "
            "package, make it with years=... and pass list() of it"
        )
    listed = list(calendar) if isinstance(calendar, set | frozenset | dict) else calendar
    return ListedHolidays(tuple(np.unique(as_dates(listed, "a calendar's holiday")).tolist()))


def _rule(convention: str) -> Literal["following", "modifiedfollowing", "preceding"]:
    if not isinstance(convention, str) or convention not in ROLLS:
        raise ValueError(f"roll must be one of {', '.join(map(repr, ROLLS))}, got {convention!r}")
    return ROLLS[convention]


@lru_cache(maxsize=64)
def _weekdays_without(holidays: tuple[datetime.date, ...]) -> np.busdaycalendar:
    return np.busdaycalendar(holidays=np.array(holidays, DAY))


@lru_cache(maxsize=64)
def _market(name: str) -> tuple[np.busdaycalendar, range]:
    """A market's business days, and the years for which they are known."""
    import holidays

    code = _CODES.get(name, name)
    known = holidays.list_supported_financial()
    if code not in known:
        names = [*_CODES, *known]
        nearest = difflib.get_close_matches(name, names, 1, 0.75)
        hint = f"Did you mean {nearest[0]}? " if nearest else ""
        raise ValueError(
            f"there is no calendar {name!r}. {hint}Give a list of holidays, or one of: "
            + ", ".join(sorted(names))
        )
    market = holidays.financial_holidays(code)
    years = range(max(market.start_year, _FIRST_YEAR), market.end_year + 1)
    closed = holidays.financial_holidays(code, years=years)
    week = (datetime.date.fromisocalendar(years[0], 2, weekday) for weekday in range(1, 8))
    is_open = [not closed.is_weekend(date) for date in week]
    return np.busdaycalendar(is_open, np.array(list(closed), DAY)), years
