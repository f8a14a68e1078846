"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
from collections.abc import Iterator

import openpyxl
from openpyxl.cell import Cell
from openpyxl.worksheet.worksheet import Worksheet

from ..table.column import Row, Typed, as_cell, listed
from ..table.shapes import MAX_ROWS, Sheet, Vocabulary, require_few
from .decode import require_small

# In a number format, "x" and \x show x as it is. _x and *x are padding, and [x] is a colour.
_FORMAT_PART = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]|%')


def read(content: bytes, vocabulary: Vocabulary, wanted: str | int | None) -> Sheet:
    """The wanted sheet, or the only one with a table. A formula counts as its saved value."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it drops
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        except Exception as error:  # a damaged workbook fails in any way that its XML can
            raise _damaged(error) from None
        sheets = {s.title: s for s in book.worksheets if s.sheet_state == "visible"}
        if wanted is not None:
            keys, every = {wanted, str(wanted).casefold()}, enumerate(book.worksheets)
            sheets = {s.title: s for i, s in every if keys & {i, s.title.casefold()}}
            if not sheets:
                raise ValueError(f"sheet must be one of {listed(book.sheetnames)}, got {wanted!r}")
        found = {name: vocabulary.find_header(_rows(sheet)) for name, sheet in sheets.items()}
        enough = 3 if any(count >= 3 for count, _ in found.values()) else 2
        names = [name for name, (count, _) in found.items() if count >= enough]
        if not names:
            fault = f"found no header on the sheets {listed([*found])}"
            raise ValueError(f"{fault}. {vocabulary.advice}")
        if len(names) > 1:
            fault = f"the workbook has tables on the sheets {listed(names)}"
            raise ValueError(f'{fault}. Choose one, as in sheet="{listed(names[:1])[1:-1]}"')
        return Sheet.of(_rows(sheets[names[0]]), found[names[0]][1])


def _damaged(error: Exception) -> ValueError:
    fault = f"the file looks like a workbook, but cannot be read as .xlsx: {str(error)[:200]!r}"
    return ValueError(f"{fault}. Save it again as .xlsx or CSV")


def _rows(sheet: Worksheet) -> Iterator[Row]:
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


def _cell(cell: Cell) -> str:
    """A number has a percent sign if Excel shows one. Only a bare % multiplies it by 100."""
    if type(cell.value) in (int, float) and "%" in cell.number_format:
        parts = _FORMAT_PART.findall(cell.number_format)
        if any("%" in part and part[0] not in "_*[" for part in parts):
            return Typed(f"{cell.value * (100 if '%' in parts else 1):.15g}%")
    return as_cell(cell.value)
