"""Facts outside the columns: in titles above the header, and in headings between blocks of rows."""

import bisect
import re
from collections.abc import Iterator
from itertools import pairwise

from ..table.clock import TIME
from ..table.column import Row, has_digit, words
from ..table.dates import date_within, day, is_date
from ..table.numbers import is_number
from . import matrix, symbols
from .headers import SIDES, WORDS, Header, QuoteColumn, field_of, meaning

Columns = list[QuoteColumn]
Statement = tuple[int, Header, str, str]  # a line, and a fact's meaning, label and value
_MOST_CELLS = 4  # in a heading
_LABELLED = re.compile(r"([^:=：]+)[:=：]\s*(.*)")


def is_heading(cells: list[str]) -> bool:
    """Whether a row has a date and little else. A quote that lacks its strike has more numbers."""
    filled = list(filter(None, cells))
    is_short = len(filled) <= _MOST_CELLS and sum(is_number(c) and "." in c for c in filled) < 2
    return is_short and date_within(", ".join(filled)) is not None


def _says(cells: list[str]) -> dict[str, str]:
    """The fields that a heading states, as in `Calls for April 17, 2026`."""
    text, said = ", ".join(filter(None, cells)), {}
    if date := date_within(text):
        label = field_of(text.partition(date)[0])
        said["as_of" if label == "as_of" or re.search(r"(?i)\bas of\b", text) else "expiry"] = date
    sides = {SIDES[word] for word in words(text) if word in SIDES and word not in WORDS["initials"]}
    if len(sides) == 1 and (date or len(words(text)) <= 2):
        said["kind"] = "call" if sides == {1} else "put"
    return said


def with_headings(columns: Columns, titles: list[Row], between: list[Row]) -> Columns:
    """Add a column for each field that headings state, unless the rows state it themselves."""
    lines, within = columns[0].lines, {field for c in columns for field in _fields_within(c)}
    if not lines or not between:
        return columns
    headings = [(line, _says(cells)) for line, cells in titles + between if line < lines[-1]]
    for field in sorted({"expiry", "as_of", "kind"} - within):
        starts = [line for line, said in headings if field in said]
        if starts and starts[-1] >= between[0][0] and starts[0] < lines[0]:
            values = [said[field] for _, said in headings if field in said]
            cells = [values[bisect.bisect(starts, line) - 1] for line in lines]
            stated = QuoteColumn("the headings", cells, lines, columns[0].noun, Header(field))
            columns = [column for column in columns if column.field != field] + [stated]
    return columns


def _fields_within(column: QuoteColumn) -> list[str]:
    first = column.distinct[:1]
    if not first or (column.field == "expiry" and not matrix.is_expiry(first[0])):
        return []  # such as "Apr 17", under a heading that has the year
    if column.field == "symbol" and symbols.parse(first[0]):
        return ["expiry", "kind"]
    return ["expiry" if column.field == "tenor" else "kind" if column.header.side else column.field]


def statements(titles: list[Row]) -> Iterator[Statement]:
    for (line, row), (next_line, below) in pairwise([*titles, (0, [])]):
        cells = [cell for cell in row if cell]
        if len(cells) > 1 and re.fullmatch(r"\S+ \(.+\)", cells[0]) and is_number(cells[1]):
            yield line, Header("spot"), "spot", cells[1]  # SPX (S&P 500 INDEX),1290.59,+7.24
        if "@" in cells[0] and day(cells[0], "mdy"):
            yield line, Header("as_of"), "date", cells[0]  # Jan 24 2011 @ 14:03 ET
        for cell, following in pairwise([*cells, ""]):
            if match := _LABELLED.fullmatch(cell):
                yield from _fact(line, match[1], match[2] or following, following)
            elif not is_number(cells[0]) and field_of(cell) not in ("symbol", "ticker"):
                yield from _fact(line, cell, following)  # a row of values has no labels
        if len(cells) > 1 and not has_digit("".join(cells)):  # labels, with their values below
            for name, value in zip(row, below, strict=False):
                yield from _fact(next_line, name, value)
        if date := date_within(text := ", ".join(cells)):
            time = TIME.match(text.partition(date)[2])
            yield line, Header("other_dates"), text, date + (time[0] if time else "")
        if match := re.search(r"(?i:quotes?|chains?|options?) for ([\^$]?[A-Z.]{1,6})\b", text):
            yield line, Header("ticker"), text, match[1]


def _fact(line: int, name: str, value: str, rest: str = "") -> Iterator[Statement]:
    header = Header("spot") if words(name) == ["last"] else meaning(name) or Header("")
    names_underlying = header.field in ("symbol", "ticker") or words(name) == ["underlying"]
    if header.field in ("spot", "forward", "rate", "dividend_yield") and is_number(value):
        yield line, header, name, value
    elif value and names_underlying and not header.side:
        yield line, Header("ticker"), name, value
    elif header.field in ("as_of", "expiry"):
        for text in filter(is_date, (value, f"{value}, {rest}")):  # an unquoted "May 25, 2025"
            yield line, header, name, text
