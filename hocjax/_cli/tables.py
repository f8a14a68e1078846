"""Columns of numbers as aligned text, CSV or JSON. A number that does not exist is NaN."""

import csv
import json
import math
import re
from collections.abc import Callable, Iterator
from typing import TextIO, TypeAlias

import numpy as np

from .._display.tables import on_one_line

Columns: TypeAlias = dict[str, np.ndarray]


def _rows(columns: Columns, text: Callable[[str], str]) -> Iterator[dict[str, float | str | None]]:
    def cell(value: float | str) -> float | str | None:
        return text(value) if isinstance(value, str) else value if math.isfinite(value) else None

    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, map(cell, row), strict=True))


def _for_a_spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    That includes text after a semicolon, at which some locales split the cells.
    """
    return re.sub(r"""(^|;)(?=[\s"]*[-=+@])""", r"\1'", on_one_line(text))


def write_csv(columns: Columns, file: TextIO) -> None:
    writer = csv.DictWriter(file, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(_rows(columns, _for_a_spreadsheet))


def write_json(columns: Columns, file: TextIO) -> None:
    rows = ",\n".join(f"  {json.dumps(row)}" for row in _rows(columns, str))
    print("[", rows, "]", sep="\n", file=file)


def _decimals(column: np.ndarray, digits: int) -> int:
    """How many decimals show this many digits of the largest entry."""
    largest = np.max(np.abs(column), where=np.isfinite(column), initial=0)
    return digits - 1 - (math.floor(math.log10(largest)) if largest else 0)


def _number_format(name: str, columns: Columns) -> str:
    fixed = {
        "maturity": ".6g",
        "strike": ".12g",
        "moneyness": ".12g",
        "error": ".1e",
        "simulated_error": ".1e",
        "implied_volatility": ".2%",
    }
    if name in fixed:
        return fixed[name]
    digits = 6 if name in ("price", "simulated") else 4
    decimals = _decimals(columns[name], digits)
    if name == "price":  # add decimals, up to the first digit that the error affects
        extra = min(max(_decimals(columns["error"], 1) - decimals, 0), 4)
        digits, decimals = digits + extra, decimals + extra
    return f"z.{max(decimals, 0)}f" if -6 <= decimals <= digits + 4 else f"z.{digits - 1}e"


def write_text(columns: Columns, file: TextIO) -> None:
    """Columns with no number at all are left out, and an empty line separates smiles."""
    shown = []
    for name, column in columns.items():
        if np.isfinite(column).any():
            style = _number_format(name, columns)
            cells = [format(x, style) if math.isfinite(x) else "-" for x in column.tolist()]
            cells.insert(0, "implied vol" if name == "implied_volatility" else name)
            width = max(map(len, cells))
            shown.append([cell.rjust(width) for cell in cells])
    header, *lines = ("  ".join(cells) for cells in zip(*shown, strict=True))
    print(header, file=file)
    maturity = columns["maturity"]
    smiles = len(set(maturity.tolist())) < len(maturity)
    for row, line in enumerate(lines):
        if smiles and row and maturity[row] != maturity[row - 1]:
            print(file=file)
        print(line, file=file)
