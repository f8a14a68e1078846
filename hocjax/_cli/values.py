"""Parsers for the flags' values, as argparse `type`s. Those of contracts' terms are in `_terms`."""

import datetime
import functools
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import TypeVar

from .._market import Curve
from .._models import Piecewise
from .._pde.grid import Grid
from .._terms import values
from .._terms.times import Clock, one_time, parse_date, with_dates, years_until
from .._terms.values import Misspelt, expects, finite, parts

T = TypeVar("T")


def for_argparse(read: Callable[[str], T]) -> Callable[[str], T]:
    """argparse would replace a `ValueError`'s message by one that does not say what is allowed."""

    @functools.wraps(read)
    def checked(text: str) -> T:
        try:
            return read(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return checked


number = for_argparse(values.number)
numbers = for_argparse(values.numbers)


def _pairs(items: list[str], clock: Clock) -> tuple[list[float], list[float]]:
    """The years and the values of items TIME:VALUE."""
    pairs = [parts(item, 2) for item in items]
    years = [years_until(one_time(time), clock.today) for time, _ in pairs]
    return years, [finite(value) for _, value in pairs]


@for_argparse
@expects("a number such as 0.04, or VALUE,TIME:VALUE,... such as 0.04,6m:0.09")
@with_dates
def parameter(text: str, clock: Clock) -> float | Piecewise:
    first, *later = text.split(",")
    breaks, pieces = _pairs(later, clock)
    return Piecewise(breaks, [finite(first), *pieces]) if later else finite(first)


@for_argparse
@expects("a decimal such as 0.05, or zero rates TIME:RATE,... such as 6m:0.03,2y:0.04")
@with_dates
def rate(text: str, clock: Clock) -> float | Curve:
    return Curve(*_pairs(text.split(","), clock)) if ":" in text else finite(text)


@for_argparse
@expects("TIME:AMOUNT,... such as 0.25:1.5,9m:1.5,2026-12-18:1.6, or none")
def dividends(text: str) -> list[tuple[str, float]]:
    """Each time as it was written, and its amount."""
    items = [] if text.lower() == "none" else text.split(",")
    amounts = _pairs(items, Clock(datetime.date.min))[1]
    return [(item.split(":")[0].strip(), cash) for item, cash in zip(items, amounts, strict=True)]


@for_argparse
@expects("a date such as 2026-03-04")
def date(text: str) -> datetime.date:
    if found := parse_date(text):
        return found
    raise Misspelt


@for_argparse
@expects("SPOTSxVARIANCESxSTEPS such as 129x33x6")
def grid(text: str) -> Grid:
    if not re.fullmatch(r"[0-9]+(x[0-9]+){2}", text.lower()):
        raise Misspelt
    spots, variances, steps = map(int, text.lower().split("x"))
    return Grid(spots=spots, variances=variances, steps=steps)
