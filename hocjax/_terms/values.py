"""Reading numbers and lists of them from text. A mistake raises a `ValueError`."""

import functools
import math
import re
from collections.abc import Callable
from typing import TypeVar

from . import ranges

T = TypeVar("T")


class Misspelt(Exception):
    """The text does not have the expected form. `expects` adds what that form is."""


def expects(spelling: str) -> Callable[[Callable[[str], T]], Callable[[str], T]]:
    """Decorate a parser, so that its errors give `spelling` as the expected form."""

    def decorate(read: Callable[[str], T]) -> Callable[[str], T]:
        @functools.wraps(read)
        def checked(text: str) -> T:
            try:
                return read(text)
            except Misspelt:
                raise ValueError(f"expected {spelling}, got {text!r}") from None

        return checked

    return decorate


def finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Misspelt from None
    if not math.isfinite(value):
        raise Misspelt
    return value


def parts(text: str, count: int) -> list[str]:
    found = text.split(":")
    if len(found) != count:
        raise Misspelt
    return found


def _finite_or_infinite(text: str) -> float:
    return float(text) if re.fullmatch(r"\s*[+-]?inf(inity)?\s*", text, re.I) else finite(text)


def _range(text: str) -> list[float]:
    first, last, step = map(finite, parts(text, 3))
    entries = ranges.evenly(text, first, last, step)
    if entries[-1] != last:
        ranges.stops_short(text, f"{entries[-1]:.12g}")
    return entries


def _list(text: str, read: Callable[[str], float]) -> list[float]:
    values = []
    for item in text.split(","):
        values += _range(item) if ":" in item else [read(item)]
    return values


@expects("a finite number such as 0.05")
def number(text: str) -> float:
    return finite(text)


@expects("a number such as 0.05, inf or -inf")
def bound(text: str) -> float:
    return _finite_or_infinite(text)


@expects("numbers such as 90,100,110 or a range FIRST:LAST:STEP such as 80:120:5")
def numbers(text: str) -> list[float]:
    return _list(text, finite)


@expects("numbers such as inf,100,95 or a range FIRST:LAST:STEP such as 80:120:5")
def bounds(text: str) -> list[float]:
    return _list(text, _finite_or_infinite)
