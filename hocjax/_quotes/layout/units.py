"""The units of bare numbers, percent or fraction and days or years: stated, or else inferred."""

import re

import numpy as np

from ..._time.lengths import LENGTH, PER_YEAR, in_years
from ..percent import VOLATILITY, Quantity
from ..table.dates import day
from ..table.numbers import is_number, number, numbers
from .headers import QuoteColumn


def _has_percent_sign(column: QuoteColumn) -> np.ndarray:
    return np.array(["%" in cell or "％" in cell for cell in column.cells], dtype=bool)


def amounts(column: QuoteColumn, mark: str) -> np.ndarray:
    """Strikes and prices, which are never percentages."""
    if column.header.unit == "percent" or _has_percent_sign(column).any():
        fault = f"column {column.name!r} is in percent"
        raise ValueError(f"{fault}, but must be in the currency of the spot")
    return numbers(column, mark)


def fractions(column: QuoteColumn, mark: str, unit: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Volatilities or rates as fractions, and which are bare numbers whose unit nothing states."""
    values = numbers(column, mark)
    percent = _has_percent_sign(column) | ((unit or column.header.unit) == "percent")
    return np.where(percent, values / 100, values), ~percent & (abs(values) > 0) & (unit is None)


def which_unit(column: QuoteColumn, values: np.ndarray, quantity: Quantity) -> str:
    at, option = int(np.nanargmax(abs(values))), quantity.option
    percent = f'{values[at]:g}% with {option}="percent"'
    return f'{column.at(at)} is {percent} and {100 * values[at]:g}% with {option}="fraction"'


def volatilities(
    column: QuoteColumn, mark: str, unit: str | None, telling: np.ndarray | bool
) -> tuple[np.ndarray, str | None]:
    """Volatilities as fractions, and the unit inferred from the size of the `telling` cells."""
    values, bare = fractions(column, mark, unit)
    sizes = abs(values[bare & telling])
    inferred = VOLATILITY.unit(sizes)
    if inferred is None or (inferred == "percent" and sizes.min() <= 1):  # perhaps in two units
        raise ValueError(which_unit(column, values * (bare & telling), VOLATILITY))
    return np.where(bare & (inferred == "percent"), values / 100, values), inferred


def _length(cell: str) -> re.Match[str] | None:
    return LENGTH.fullmatch("1d" if cell.casefold() in ("on", "o/n") else cell)  # overnight


def is_length(cell: str) -> bool:
    """Whether a cell is a length of time with its unit, such as 6M."""
    return _length(cell) is not None


def is_duration(cell: str) -> bool:
    """Whether an expiry is a tenor, with or without its unit, and not a date."""
    return is_length(cell) or (is_number(cell) and day(cell, "dmy") is None)


def years(column: QuoteColumn, mark: str, unit: str | None) -> tuple[np.ndarray, str | None]:
    """Tenors in years, and their unit if it had to be inferred from their size."""
    tenors = {cell: _length(cell) for cell in column.distinct}
    if any(tenors.values()):
        return column.per_row({c: _tenor(column, c, m, mark) for c, m in tenors.items()}), None
    values, inferred = numbers(column, mark), None
    unit = unit or (column.header.unit if column.header.unit in PER_YEAR else None)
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
            fault = f"{column.at(int(np.nanargmax(values)))} could be days, months or years"
            raise ValueError(f'{fault}. Say which, with expiry_unit="days", "months" or "years"')
    return values / PER_YEAR[unit], inferred


def _tenor(column: QuoteColumn, cell: str, match: re.Match[str] | None, mark: str) -> float:
    count = number(match[1], "." if column.typed else mark) if match else None
    if match is None or count is None:
        raise ValueError(f"{column.where(cell)} is not a length of time such as 30d, 6m or 2y")
    return in_years(count, match[2])
