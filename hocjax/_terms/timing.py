"""From a trade's times as they were written to those that its contract takes."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

from .recipes import Terms
from .table import Term
from .times import Clock, Dated, Time, Today, times, years_until

# Given a term's name, a context that adds the term's flag or cell to an error.
Blame = Callable[[str], AbstractContextManager[None]]


def _in_years(term: Term, value: Time | list[Time], today: Today) -> float | list[float]:
    if not isinstance(value, list):
        return years_until(value, today)
    years = [years_until(time, today) for time in value]
    if term.read is times and min(years) < 0:
        raise ValueError(f"times must not be before today, {today}")
    return years


def timed(terms: Terms, table: Mapping[str, Term], clock: Clock, blame: Blame) -> Terms:
    """The terms, with their dates as years from today."""
    found = dict(terms)
    for name, value in terms.items():
        if isinstance(value, Dated):
            with blame(name):
                found[name] = _in_years(table[name], value.read(clock), clock.today)
    return found
