"""Delimited text, such as CSV."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

from ..table.column import Row, quoted
from ..table.numbers import is_number
from ..table.shapes import Sheet, Vocabulary

_LONGEST_LINE = 1_000_000  # characters; each separator in it becomes a cell in memory


def read(text: str, vocabulary: Vocabulary) -> Sheet:
    """Parse with whichever separator gives a row with the most known headers."""
    if not text.strip():
        raise ValueError("the file is empty")
    best, most, header = ",", 0, 0
    for separator in ",;\t| ":
        count, at = vocabulary.find_header(_rows(text[:200_000], separator, trial=True))
        if count > most and (separator != " " or most < 2):  # a title's words are not columns
            best, most, header = separator, count, at
    if most < 2:
        start = quoted(text.lstrip()[:100].splitlines()[0])
        raise ValueError(f"found no header in the first rows, from {start}. {vocabulary.advice}")
    return replace(Sheet.of(_rows(text, best), header, best), ends_its_line=text[-1] in "\r\n")


def _short(line: str) -> str:
    if len(line) > _LONGEST_LINE:
        raise csv.Error(f"it is longer than the limit of {_LONGEST_LINE:,} characters")
    return line


def _swallows_rows(lines: list[str], separator: str) -> bool:
    """Whether a stray quotation mark has joined these lines, and not a cell with a line break.

    Either the quoting is malformed, or each line looks like a whole row: they have equally many
    cells, and their numbers in the same places.
    """
    unpadded = (re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line) for line in lines)
    try:
        list(csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    rows = [line.replace('"', "").strip("\n").split(separator) for line in lines if line.strip()]
    kinds = ({is_number(x) for x in cells if x.strip()} for cells in zip(*rows, strict=False))
    return len(set(map(len, rows))) == 1 and all(len(each) < 2 for each in kinds)


def _rows(text: str, separator: str, trial: bool = False) -> Iterator[Row]:
    taken: list[str] = []  # the lines of the row that is being read

    def lines() -> Iterator[str]:
        for each in io.StringIO(text, newline=None):
            taken.append(_short(each))
            yield each

    line = 1
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            is_suspect = len(taken) > 1 and any(cell.count(separator) > 2 for cell in row)
            if is_suspect and _swallows_rows(taken, separator):
                raise csv.Error("a quotation mark is not closed")
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line += len(taken)
            taken.clear()
    except csv.Error as error:
        if not trial:  # trial separators may fail. A real fault recurs in the final read
            raise ValueError(f"line {line} is not CSV: {error}") from None
