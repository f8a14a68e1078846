"""A column of text, each cell with the line that it came from."""

import datetime
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

_MISSING = {"", "-", "--", "—", "–", ".", "na", "n/a", "n.a.", "<na>", "nan", "nat", "none", "null"}
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|(sum|average|mean):?", re.IGNORECASE)

Row = tuple[int, list[str]]  # a line number and the cells


class Typed(str):
    """A cell that its source held as a number or a date, so that its decimal mark is a point."""

    __slots__ = ()


class Unsaved(str):
    """A formula whose value the workbook does not store. It counts as missing, as #N/A does."""

    fault: str  # for a message: which cell it is, and the remedy

    @classmethod
    def at(cls, reference: str) -> "Unsaved":
        cell = cls("#formula with no saved value")
        cell.fault = (
            f"cell {reference} is a formula with no saved value. Open the workbook in a "
            "spreadsheet, recalculate it and save it, or write the value in place of the formula"
        )
        return cell


def as_cell(value: object) -> str:
    """A value as text. A list, such as a trade's fixings, gets semicolons between its entries."""
    if value is None or isinstance(value, str):
        return value if isinstance(value, Typed) else (value or "").strip()
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = value.astype("M8[s]")  # finer times would be listed as integers
    if hasattr(value, "tolist") and getattr(value, "ndim", 0) > 0:  # an array or a pandas column
        value = value.tolist()
    if isinstance(value, list | tuple):
        entries = list(map(as_cell, value))
        return (Typed if all(isinstance(x, Typed) for x in entries) else str)("; ".join(entries))
    if isinstance(value, datetime.timedelta):
        return Typed(f"{value / datetime.timedelta(days=1):.12f} days")
    return Typed(value)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, a usual mark for no value, or a spreadsheet's error."""
    return cell.casefold() in _MISSING or (cell[0] == "#" and not cell[1:2].isdigit())


def is_total(cells: list[str]) -> bool:
    return _TOTAL.fullmatch(next(filter(None, cells), "")) is not None


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None


def words(text: str) -> list[str]:
    text = re.sub(r"\.\d+$", "", unicodedata.normalize("NFKC", text))  # pandas' "bid.1"
    return re.findall(r"[^\W_]+|[%#]", text.casefold())


@lru_cache(maxsize=4096)
def squashed(text: str) -> str:
    """In lower case, without spaces or punctuation."""
    return "".join(words(text))


def quoted(text: str) -> str:
    """A source's text, short and with its control characters escaped, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str]) -> str:
    return ", ".join(quoted(name) for name in names[:30] if name)


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    lines: Sequence[int]
    noun: str  # what `lines` counts: "line", "row" or "record"

    @cached_property
    def distinct(self) -> list[str]:
        return [cell for cell in dict.fromkeys(self.cells) if not is_missing(cell)]

    @cached_property
    def typed(self) -> bool:
        return all(isinstance(cell, Typed) for cell in self.distinct)

    def at(self, row: int) -> str:
        line, cell = self.lines[row], self.cells[row]
        return f"{self.noun} {line}, column {quoted(self.name)}: {quoted(cell)}"

    def only(self, rows: Sequence[int]) -> Self:
        cells, lines = [self.cells[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, cells=cells, lines=lines)

    def where(self, cell: str) -> str:
        return self.at(self.cells.index(cell))

    def per_row(self, values: Mapping[str, float]) -> np.ndarray:
        """An array with each row's cell looked up in `values`, and NaN where it is absent."""
        return np.array([values.get(cell, np.nan) for cell in self.cells], dtype=np.float64)

    def choices(self, values: Mapping[str, float], complaint: str) -> np.ndarray:
        """As `per_row`, for words in any case and with any punctuation. Others are refused."""
        chosen = {}
        for cell in self.distinct:
            key = cell.removesuffix(".0") if has_digit(cell) else squashed(cell)
            if key not in values:
                raise ValueError(f"{self.where(cell)} is {complaint}")
            chosen[cell] = values[key]
        return self.per_row(chosen)
