"""The two kinds of table: a `Sheet` of free-form rows, and a `FrameTable` of named columns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

from .column import Column, Row

MAX_ROWS = 1_000_000
HEADER_WITHIN = 100  # rows


def require_few(rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")


class Vocabulary(NamedTuple):
    """The headers that a reader knows, used to find the header row, the separator and the sheet."""

    known: Callable[[Sequence[Row], int], int]  # counts the known headers in the row at an index
    advice: str  # for the error if no row has two known headers

    def find_header(self, source: Iterable[Row]) -> tuple[int, int]:
        """How many known headers the likeliest row has, and its place."""
        rows = list(islice(source, HEADER_WITHIN + 3))
        counts = [self.known(rows, at) for at in range(min(len(rows), HEADER_WITHIN))] or [0]
        return max(counts), counts.index(max(counts))


@dataclass(frozen=True)
class FrameTable:
    """A data frame, Parquet or JSON. Cells become text only when their column is asked for."""

    names: list[str]
    cells: Callable[[int, int], list[str]]  # takes a column's index and the most cells wanted
    size: int
    noun: str = "row"

    def column(self, i: int, most: int = MAX_ROWS) -> Column:
        require_few(self.size)
        return Column(self.names[i], self.cells(i, most), range(min(most, self.size)), self.noun)


class Span(NamedTuple):
    """Merged cells. Rows count from 1 and columns from 0, and both ends are included."""

    name: str  # such as "G2:G3"
    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Sheet:
    """Delimited text or a worksheet, whose rows may include headings, notes and totals."""

    titles: list[Row]  # the rows above the header
    header_line: int
    names: list[str]
    rows: list[Row]
    noun: str
    separator: str | None = None
    merged: Sequence[Span] = ()
    ends_its_line: bool = True  # text that does not may have broken off

    @classmethod
    def of(cls, source: Iterable[Row], at: int, separator: str | None = None) -> Self:
        rows = list(islice(source, at + MAX_ROWS + 2))
        (line, names), body = rows[at], rows[at + 1 :]
        require_few(len(body))
        if separator and _lacks_first_cell(names, body):
            names = ["", *names]
        return cls(rows[:at], line, names, body, "line" if separator else "row", separator)

    def column(self, i: int, most: int = MAX_ROWS) -> Column:
        rows = self._full_rows[:most]
        return Column(self.names[i], [row[i] for _, row in rows], [n for n, _ in rows], self.noun)

    @cached_property
    def _full_rows(self) -> list[Row]:
        width, rows = _width(self.names), list(self.rows)
        for at, (line, cells) in enumerate(rows):
            if self.separator and any(cells[width:]):
                fault = f"line {line} has {_width(cells)} cells, but the header has {width}"
                remedy = f"put a cell that holds {self.separator!r} in quotation marks"
                raise ValueError(f"{fault}. Add any header that is missing, or {remedy}")
            if self.separator and len(cells) < width and 0 < at == len(rows) - 1:
                cells = cells[:-1]  # a download that broke off, perhaps within a number
            if len(cells) < len(self.names):
                rows[at] = line, cells + [""] * (len(self.names) - len(cells))
        return rows


Table = FrameTable | Sheet


def _width(cells: list[str]) -> int:
    return max(i + 1 for i, cell in enumerate(cells) if cell)


def _lacks_first_cell(names: list[str], body: list[Row]) -> bool:
    """Whether the rows are one cell longer, and start with a blank or a row number, as R's do."""
    longer, width = [cells for _, cells in body if len(cells) == len(names) + 1], _width(names)
    firsts = [cells[0] for cells in longer]
    numbered = len(firsts) > 2 and all(map(str.isdigit, firsts)) and len({*firsts}) == len(firsts)
    unnamed = not any(firsts) or (numbered and firsts[0] in ("0", "1"))
    return 2 * len(longer) > len(body) and unnamed and any(any(row[width:]) for row in longer)
