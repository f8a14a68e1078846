"""How `hocjax price` spells numbers, lists, schedules and grids. Each is an argparse `type`."""

import functools
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from .._market import Curve, Dividends
from .._models import Piecewise
from .._pde.grid import Grid

MOST_OPTIONS = 100_000


class _Misspelt(Exception):
    pass


def _expects(spelling: str) -> Callable[[Callable[[str], Any]], Callable[[str], Any]]:
    """argparse would replace a `ValueError`'s message by one that does not say what is allowed."""

    def decorate(read: Callable[[str], Any]) -> Callable[[str], Any]:
        @functools.wraps(read)
        def checked(text: str) -> Any:
            try:
                return read(text)
            except _Misspelt:
                raise ArgumentTypeError(f"expected {spelling}, got {text!r}") from None
            except ValueError as error:
                raise ArgumentTypeError(str(error)) from None

        return checked

    return decorate


def _float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise _Misspelt from None
    if not math.isfinite(value):
        raise _Misspelt
    return value


def _joined(text: str, count: int) -> list[float]:
    parts = text.split(":")
    if len(parts) != count:
        raise _Misspelt
    return [_float(part) for part in parts]


def _dated(items: list[str]) -> tuple[list[float], list[float]]:
    pairs = [_joined(item, 2) for item in items]
    return [time for time, _ in pairs], [value for _, value in pairs]


def _range(text: str) -> list[float]:
    # In decimal arithmetic 0.1:0.3:0.1 ends on 0.3 exactly.
    first, last, step = (Decimal(repr(value)) for value in _joined(text, 3))
    if step <= 0 or last < first:
        raise ValueError(f"FIRST:LAST:STEP needs FIRST <= LAST and STEP > 0, got {text!r}")
    if last - first >= MOST_OPTIONS * step:
        raise ValueError(f"a range may have at most {MOST_OPTIONS:,} entries, got {text!r}")
    return [float(first + k * step) for k in range(int((last - first) / step) + 1)]


@_expects("a finite number such as 0.05")
def number(text: str) -> float:
    return _float(text)


@_expects("numbers such as 90,100,110 or a range FIRST:LAST:STEP such as 80:120:5; times in years")
def numbers(text: str) -> list[float]:
    items = text.split(",")
    return [value for item in items for value in (_range(item) if ":" in item else [_float(item)])]


@_expects("a number such as 0.04, or VALUE,TIME:VALUE,... such as 0.04,0.5:0.09")
def parameter(text: str) -> float | Piecewise:
    first, *later = text.split(",")
    times, values = _dated(later)
    return Piecewise(times, [_float(first), *values]) if later else _float(first)


@_expects("a decimal such as 0.05, or zero rates TIME:RATE,... such as 0.5:0.03,2:0.04")
def rate(text: str) -> float | Curve:
    return Curve(*_dated(text.split(","))) if ":" in text else _float(text)


@_expects("TIME:AMOUNT,... such as 0.25:1.5,0.75:1.5, or none")
def dividends(text: str) -> Dividends | None:
    return None if text.lower() == "none" else Dividends(*_dated(text.split(",")))


@_expects("SPOTSxVARIANCESxSTEPS such as 129x33x6")
def grid(text: str) -> Grid:
    if not re.fullmatch(r"[0-9]+(x[0-9]+){2}", text.lower()):
        raise _Misspelt
    spots, variances, steps = map(int, text.lower().split("x"))
    return Grid(spots=spots, variances=variances, steps=steps)
