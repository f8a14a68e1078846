"""Percent or fraction, days or years: what a bare number means, or the option that says."""

import re

import numpy as np

from .dates import day
from .numbers import is_number, number, numbers
from .table import Column

_PER_YEAR = {"days": 365.0, "weeks": 365 / 7, "months": 12.0, "years": 1.0}
_TENOR = re.compile(r"([-\d.,]+)\s*(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)", re.I)


def _signed(column: Column) -> np.ndarray:
    return np.array(["%" in cell or "％" in cell for cell in column.cells], dtype=bool)


def amounts(column: Column, mark: str) -> np.ndarray:
    """Strikes and prices, which are never percentages."""
    if column.header.unit == "percent" or _signed(column).any():
        raise ValueError(
            f"column {column.name!r} is in percent, but must be in the currency of the spot"
        )
    return numbers(column, mark)


def _ask_percent(column: Column, values: np.ndarray, at: int, option: str) -> ValueError:
    value = values[at]
    return ValueError(
        f'{column.where(column.cells[at])} is {value:g}% with {option}="percent" '
        f'and {100 * value:g}% with {option}="fraction". Say which'
    )


def fractions(
    column: Column, mark: str, unit: str | None, option: str
) -> tuple[np.ndarray, str | None]:
    """Volatilities or rates as fractions, and the unit if their size had to settle it."""
    values, signed = numbers(column, mark), _signed(column)
    size = np.where(signed, 0.0, np.abs(np.nan_to_num(values)))
    bare, inferred = size[size > 0], None
    unit = unit or ("percent" if column.header.unit == "percent" else None)
    if unit is None and bare.size:
        if option == "volatility_unit":
            small, large = bare.max() <= 1, bare.min() > 1 and np.median(bare) > 5
        else:
            small, large = bare.max() <= 0.2, bare.max() >= 1
        if not (small or large):
            raise _ask_percent(column, values, int(size.argmax()), option)
        unit = inferred = "fraction" if small else "percent"
    return np.where(signed | (unit == "percent"), values / 100, values), inferred


def is_duration(column: Column) -> bool:
    """Whether an expiry column holds lengths of time, and not dates."""
    first = next(iter(column.distinct()), "")
    return bool(_TENOR.fullmatch(first)) or (is_number(first) and day(first, "dmy") is None)


def years(column: Column, mark: str, unit: str | None) -> tuple[np.ndarray, str | None]:
    """Lengths of time in years, and the unit if their size had to settle it."""
    tenors = {cell: _TENOR.fullmatch(cell) for cell in column.distinct()}
    if any(tenors.values()):
        return column.spread({c: _tenor(column, c, m, mark) for c, m in tenors.items()}), None
    values, inferred = numbers(column, mark), None
    unit = unit or (column.header.unit if column.header.unit in _PER_YEAR else None)
    known = values[np.isfinite(values)]
    if not known.size:
        return values, None
    if unit is None:
        like_months = known.min() <= 12 and known.max() <= 600 and not any(known[known > 12] % 3)
        if known.max() > 50 and not like_months:
            unit = inferred = "days"
        elif np.any(known % 1) and np.median(known) <= 5:
            unit = inferred = "years"
        else:
            cell = column.cells[int(np.nanargmax(values))]
            raise ValueError(
                f"{column.where(cell)} could be days, months or years. "
                'Say which, with expiry_unit="days", "months" or "years"'
            )
    return values / _PER_YEAR[unit], inferred


def _tenor(column: Column, cell: str, match: re.Match[str] | None, mark: str) -> float:
    count = number(match[1], "." if column.typed else mark) if match else None
    if match is None or count is None:
        raise ValueError(f"{column.where(cell)} is not a length of time such as 30d, 6m or 2y")
    return count / next(n for unit, n in _PER_YEAR.items() if unit[0] == match[2][0].lower())
