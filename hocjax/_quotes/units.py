"""Percent or fraction, days or years: what a bare number means, or the option that says."""

import re

import numpy as np

from .._times import LENGTH, PER_YEAR, in_years
from .column import Column
from .dates import day
from .numbers import is_number, number, numbers
from .percent import VOLATILITY, Quantity

_OVERNIGHT = ("on", "o/n")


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
    column: Column, mark: str, unit: str | None, quantity: Quantity, telling: np.ndarray | bool
) -> tuple[np.ndarray, str | None]:
    """Volatilities or rates as fractions, and the unit if the `telling` cells' size settled it."""
    values, signed = numbers(column, mark), _signed(column)
    size = np.where(signed | np.logical_not(telling), 0.0, np.abs(np.nan_to_num(values)))
    bare, inferred = size[size > 0], None
    unit = unit or ("percent" if column.header.unit == "percent" else None)
    if unit is None and bare.size:
        unit = inferred = quantity.unit(bare)
        # Rates do cross 1%. Volatilities on both sides of 1 are more likely in two units.
        if unit is None or (quantity is VOLATILITY and unit == "percent" and bare.min() <= 1):
            raise _ask_percent(column, values, int(size.argmax()), quantity.option)
    return np.where(signed | (unit == "percent"), values / 100, values), inferred


def _length(cell: str) -> re.Match[str] | None:
    return LENGTH.fullmatch("1d" if cell.casefold() in _OVERNIGHT else cell)


def is_length(cell: str) -> bool:
    """Whether a cell is a length of time with its unit, such as 6M."""
    return _length(cell) is not None


def is_duration(column: Column) -> bool:
    """Whether an expiry column holds lengths of time, and not dates."""
    first = next(iter(column.distinct), "")
    return is_length(first) or (is_number(first) and day(first, "dmy") is None)


def years(column: Column, mark: str, unit: str | None) -> tuple[np.ndarray, str | None]:
    """Lengths of time in years, and the unit if their size had to settle it."""
    tenors = {cell: _length(cell) for cell in column.distinct}
    if any(tenors.values()):
        return column.spread({c: _tenor(column, c, m, mark) for c, m in tenors.items()}), None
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
            cell = column.cells[int(np.nanargmax(values))]
            raise ValueError(
                f"{column.where(cell)} could be days, months or years. "
                'Say which, with expiry_unit="days", "months" or "years"'
            )
    return values / PER_YEAR[unit], inferred


def _tenor(column: Column, cell: str, match: re.Match[str] | None, mark: str) -> float:
    count = number(match[1], "." if column.typed else mark) if match else None
    if match is None or count is None:
        raise ValueError(f"{column.where(cell)} is not a length of time such as 30d, 6m or 2y")
    return in_years(count, match[2])
