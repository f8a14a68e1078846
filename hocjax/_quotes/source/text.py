"""Delimited text, such as CSV."""

import csv
import io
from collections.abc import Iterator

from ..table.column import Row, quoted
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
    return Sheet.of(_rows(text, best), header, best)


def _short(line: str) -> str:
    if len(line) > _LONGEST_LINE:
        raise csv.Error(f"it is longer than the limit of {_LONGEST_LINE:,} characters")
    return line


def _rows(text: str, separator: str, trial: bool = False) -> Iterator[Row]:
    lines, line = map(_short, io.StringIO(text, newline=None)), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > line and any(cell.count(separator) > 2 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if not trial:  # trial separators may fail. A real fault recurs in the final read
            raise ValueError(f"line {line} is not CSV: {error}") from None
