"""Excel workbooks, through openpyxl."""

import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from ..column import Row, Table, Typed, as_cell, listed
from ..decode import require_small
from ..table import HEADER_WITHIN, MAX_ROWS, Named, find_header, from_rows, require_few


def read(content: bytes, named: Named) -> Table:
    """The one sheet that holds quotes. A formula counts as the value that was saved with it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it drops
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        except Exception as error:  # a damaged workbook fails in any way that its XML can
            raise _damaged(error) from None
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        fields = [
            find_header(list(islice(_rows(sheet), HEADER_WITHIN + 3)), named)[0] for sheet in sheets
        ]
        enough = max(2, min(3, max(fields, default=0)))
        tables = [sheet for sheet, count in zip(sheets, fields, strict=True) if count >= enough]
        if not tables:
            raise ValueError(
                f"found no header on the sheets {listed([sheet.title for sheet in sheets])}. "
                "A table needs a strike, an expiry, and prices or implied volatilities. "
                "Name unusual headers with columns=..."
            )
        if len(tables) > 1:
            raise ValueError(
                f"the workbook has tables on the sheets {listed([s.title for s in tables])}. "
                "Keep one of them, or pass pandas.read_excel(path, sheet_name)"
            )
        return from_rows(_rows(tables[0]), named, "row", None)


def _damaged(error: Exception) -> ValueError:
    return ValueError(
        f"the file looks like a workbook, but cannot be read as .xlsx: {str(error)[:200]!r}. "
        "Save it again as .xlsx or CSV"
    )


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, size = sheet.iter_rows(), 0
    for line in range(1, 2 * MAX_ROWS):
        try:
            row = next(rows, None)
        except Exception as error:
            raise _damaged(error) from None
        if row is None:
            return
        cells = list(map(_cell, row))
        # Empty cells and shared strings take no room in the file, but do once read.
        size += 4 * len(cells) + sum(map(len, cells))
        require_small(size // 2, "the sheet unpacks to")
        if any(cells):
            yield line, cells
    require_few(2 * MAX_ROWS)


def _cell(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in cell.number_format:
        is_literal = any(mark in cell.number_format for mark in ('"%', "\\%"))
        return Typed(f"{cell.value * (1 if is_literal else 100):.15g}%")
    return as_cell(cell.value)
