"""Excel workbooks, through openpyxl."""

import dataclasses
import io
import re
import warnings
import zipfile
from collections.abc import Iterator

import openpyxl
from openpyxl.cell import Cell
from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.worksheet.worksheet import Worksheet
from openpyxl.xml.functions import iterparse

from ..table.column import Row, Typed, Unsaved, as_cell, listed
from ..table.shapes import MAX_ROWS, Sheet, Span, Vocabulary, require_few
from .decode import require_small

# In a number format, "x" and \x show x as it is. _x and *x are padding, and [x] is a colour.
_FORMAT_PART = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]|%')

Places = dict[int, list[int]]  # some columns of each row, both counted from 1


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
        sheet = sheets[names[0]]
        try:
            unsaved, merged = _formulas_and_merges(sheet, _awaits_calculation(content))
        except Exception as error:
            raise _damaged(error) from None
        # Rows of unsaved formulas count now, so the header's place among the rows may have moved.
        header = vocabulary.find_header(_rows(sheet, unsaved))[1] if unsaved else found[names[0]][1]
        return dataclasses.replace(Sheet.of(_rows(sheet, unsaved), header), merged=merged)


def _awaits_calculation(content: bytes) -> bool:
    """Whether the workbook asks to be calculated when opened, as one written by a program does."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _formulas_and_merges(sheet: Worksheet, uncalculated: bool) -> tuple[Places, list[Span]]:
    """The formulas with no saved value, and the merged cells. openpyxl streams neither.

    A program such as XlsxWriter saves 0 in place of each value that it has not calculated.
    """
    with sheet._get_source() as source:
        xml = source.read()
    unsaved: Places = {}
    merged: list[Span] = []
    if not re.search(rb"[<:](f[ />]|mergeCell )", xml):
        return unsaved, merged
    line = 0
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            left, top, right, bottom = range_boundaries(element.get("ref"))
            merged.append(Span(element.get("ref"), top, bottom, left - 1, right - 1))
        elif tag == "row":
            line, column = int(element.get("r", line + 1)), 0
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                value = cell.findtext("{*}v")
                is_text = cell.get("t") in ("str", "inlineStr")  # which may well be empty
                is_lost = not (value or is_text) or (uncalculated and value == "0")
                if is_lost and cell.find("{*}f") is not None:
                    unsaved.setdefault(line, []).append(column)
            element.clear()
    return unsaved, merged


def _damaged(error: Exception) -> ValueError:
    fault = f"the file looks like a workbook, but cannot be read as .xlsx: {str(error)[:200]!r}"
    return ValueError(f"{fault}. Save it again as .xlsx or CSV")


def _rows(sheet: Worksheet, unsaved: Places | None = None) -> Iterator[Row]:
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
        for column in (unsaved or {}).get(line, ()):
            cells[column - 1] = Unsaved.at(f"{get_column_letter(column)}{line}")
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
