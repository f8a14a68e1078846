"""Delimited text, such as CSV."""

import contextlib
import csv
import io
from collections.abc import Iterator
from itertools import islice

from ..column import Row, Table, quoted
from ..table import HEADER_WITHIN, Named, find_header, from_rows

_LONGEST_LINE = 1_000_000  # characters; each separator in it becomes a cell in memory


def read(text: str, named: Named) -> Table:
    if not text.strip():
        raise ValueError("the file is empty")
    separator = _separator(text[:200_000], named)
    return from_rows(_rows(text, separator), named, "line", separator)


def _lines(text: str) -> Iterator[str]:
    for line in io.StringIO(text, newline=None):
        if len(line) > _LONGEST_LINE:
            raise csv.Error(f"it is longer than the limit of {_LONGEST_LINE:,} characters")
        yield line


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(cell.count(separator) > 2 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} is not CSV: {error}") from None


def _separator(head: str, named: Named) -> str:
    """The one with which some row names the most fields."""
    best, most = ",", 0
    for separator in ",;\t| ":
        if separator == " " and most > 1:  # the words of a title are not columns
            break
        rows: list[Row] = []
        # A wrong separator may fail. The right one's fault is met again in the full reading.
        with contextlib.suppress(ValueError):
            rows.extend(islice(_rows(head, separator), HEADER_WITHIN + 3))
        if (count := find_header(rows, named)[0]) > most:
            best, most = separator, count
    if most < 2:
        raise ValueError(
            f"found no header in the first {HEADER_WITHIN} rows, which start "
            f"{quoted(head.strip().partition(chr(10))[0].strip())}. A table needs a strike, an "
            "expiry, and prices or implied volatilities. Name unusual headers with columns=..."
        )
    return best
