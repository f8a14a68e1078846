"""Numbers as people write them. A table has one decimal mark, which its cells must settle."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from .column import Column

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", **dict.fromkeys("$€£¥₹%")})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d\d\d)+|[1-9]\d?({group}\d\d)+{group}\d\d\d)"
    return re.compile(rf"[+-]?({whole}({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?|[+-]?(?i:inf(inity)?)")


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def number(cell: str, mark: str) -> float | None:
    """The cell's value with this decimal mark, if it has one."""
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    return float(text.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(text) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(columns: Iterable[Column], separator: str | None) -> str:
    """The mark of the first cell that can be read in one way only."""
    doubtful = []
    for column in columns:
        for cell in () if column.typed else column.distinct:
            if "." in cell or "," in cell:
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point is not None and (separator != "," or "," in cell):
                    doubtful.append((column, cell, point, comma))
    for column, cell, point, comma in doubtful:
        fault = f'{column.where(cell)} is {point:g} with decimal="." and {comma:g} with decimal=","'
        raise ValueError(f"{fault}, and no other cell settles which")
    return "."


def numbers(column: Column, mark: str) -> np.ndarray:
    """The column's values, NaN where there is none. Percent signs are left to the caller."""
    mark = "." if column.typed else mark
    values = {}
    for cell in column.distinct:
        value = number(cell, mark)
        if value is None and is_number(cell):
            fault = f'{column.where(cell)} cannot be read with decimal="{mark}", as the rest is'
            raise ValueError(f"{fault}. All the table's numbers must have the same decimal mark")
        if value is None:
            raise ValueError(f"{column.where(cell)} is not a number. Mend the cell, or empty it")
        if np.isfinite(value):
            values[cell] = value
    return column.per_row(values)
