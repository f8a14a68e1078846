"""From a trade's times as they were written to those that its contract takes."""

import datetime
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from .._contracts import Basket, Instrument, Quanto, Trade
from .._time.calendars import NoCalendar
from .recipes import Recipe, Terms
from .table import BASKET, BOOKING, GROUPS, Term
from .times import Clock, Dated, Time, Today, years_until

# Given a term's name, a context that adds the term's flag or cell to an error.
Blame = Callable[[str], AbstractContextManager[None]]


class Written(NamedTuple):
    terms: Terms  # the contract's
    booking: Terms  # the keywords of `Trade`
    quanto: Terms  # those of `Quanto`, if it is one
    basket: Terms  # and those of `Basket`

    def booked(self, contract: Instrument) -> Instrument:
        contract = Basket(contract, **self.basket) if self.basket else contract
        contract = Quanto(contract, **self.quanto) if self.quanto else contract
        return Trade(contract, **self.booking) if self.booking else contract


def _each(value: Time | list[Time]) -> list[Time]:
    return value if isinstance(value, list) else [value]


def _in_years(value: Time, today: Today) -> float:
    if isinstance(value, datetime.date) and today and value < today:
        raise ValueError(
            f"times must not be before today, {today}, unless all of a trade's times are dates"
        )
    return years_until(value, today)


def _keeps_dates(times: list[Time], booking: Terms, clock: Clock) -> bool:
    """A contract has dates or years, and not both. Only dates can be replayed and settled."""
    dates = [time for time in times if isinstance(time, datetime.date)]
    if len(dates) < len(times):
        return False
    today = clock.today
    return clock.keeps_dates or today is None or bool(booking) or any(x < today for x in dates)


def _quanto(given: Terms, blame: Blame) -> Terms:
    """The keywords of `Quanto`, from terms whose names also say that they are a quanto's."""
    if missing := [name for name in (*GROUPS["quanto"],)[:3] if given and name not in given]:
        with blame(next(iter(given))):
            raise ValueError(f"a quanto also needs {' and '.join(missing)}")
    keywords = {"quanto_rate": "rate", "fx_correlation": "correlation"}
    return {keywords.get(name, name): value for name, value in given.items()}


def written(
    given: Terms, recipe: Recipe, table: Mapping[str, Term], clock: Clock, blame: Blame
) -> Written:
    """Divide a trade's terms, and settle its times: all as dates, or all in years from today."""
    terms = dict(given)
    # A contract's own term comes first, as a forward start's `start` does.
    booking = {k: terms.pop(k) for k in BOOKING if k in terms and k not in recipe.takes}
    quanto = _quanto({k: booking.pop(k) for k in GROUPS["quanto"] if k in booking}, blame)
    basket = {k: booking.pop(k) for k in BASKET if k in booking}
    if basket and "initial" not in basket:
        with blame(next(iter(basket))):
            raise ValueError("a basket also needs initial, as in DAX=4468; SPX=989")
    calendar, roll = booking.pop("calendar", clock.calendar), booking.pop("roll", clock.roll)
    clock = clock._replace(calendar=calendar, roll=roll)
    if calendar != NoCalendar():
        booking["calendar"] = calendar
    elif roll != Clock().roll:
        with blame("roll"):
            raise ValueError("no date is rolled without a calendar. Give one")

    for part in (terms, booking):
        for name in [name for name, value in part.items() if isinstance(value, Dated)]:
            with blame(name):
                part[name] = part[name].read(clock)
    names = [name for name in terms if table[name].is_time]
    if not _keeps_dates([time for name in names for time in _each(terms[name])], booking, clock):
        for name in names:
            with blame(name):
                years = [_in_years(time, clock.today) for time in _each(terms[name])]
            terms[name] = years if isinstance(terms[name], list) else years[0]
    return Written(terms, booking, quanto, basket)


def has_expired(option: Instrument, today: datetime.date) -> bool:
    """Whether its maturity is a past date, which may be a slip of the pen."""
    return option._is_dated() and bool(np.min(option._in_years(today).maturity) < 0)
