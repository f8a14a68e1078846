"""Dates on the command line, which become years once today's date is known."""

import argparse
import datetime
import re
import sys
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from .._market import Dividends
from .._time.lengths import as_years

T = TypeVar("T")
Today = datetime.date | None


class Dated(NamedTuple, Generic[T]):
    """A flag's value that contains a date. `read(today)` parses it once today's date is known."""

    read: Callable[[Today], T]


def parse_date(text: str) -> datetime.date | None:
    """Parse YYYY-MM-DD, the only form accepted, since it is unambiguous and is not a number."""
    match = re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)", text.strip())
    try:
        return datetime.date(*map(int, match.groups())) if match else None
    except ValueError:
        raise ValueError(f"there is no date {text!r}: write it as YYYY-MM-DD") from None


def years_until(date: datetime.date, today: Today) -> float:
    if today is None:
        raise ValueError(f"the date {date} needs today's: give --as-of YYYY-MM-DD")
    return (date - today).days / 365


def resolve(args: argparse.Namespace, today: Today, names: Iterable[str]) -> None:
    """Replace the dates in these flags' values by years from today."""
    for name in names:
        if isinstance(value := getattr(args, name, None), Dated):
            try:
                setattr(args, name, value.read(today))
            except ValueError as error:
                raise ValueError(f"--{name.replace('_', '-')}: {error}") from None


def future_dividends(cash: list[tuple[str, float]], today: Today) -> Dividends | None:
    """The dividends after today. Earlier ones are dropped with a note: the spot is ex-dividend."""
    times, amounts = [], []
    for when, amount in cash:
        date = parse_date(when)
        time = years_until(date, today) if date else as_years(when)
        if time is None:
            raise ValueError(f"--dividends: {when!r} is no time. Write a date as YYYY-MM-DD")
        if time > 0:
            times.append(time)
            amounts.append(amount)
        else:
            print(
                f"hocjax: note: the dividend of {amount:g} at {when} is ignored, as it is dated "
                "today or earlier",
                file=sys.stderr,
            )
    return Dividends(times, amounts) if times else None
