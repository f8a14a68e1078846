"""From text or a data frame to named columns of cells."""

import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .headers import SIDED, SPELLINGS, Header, meaning, side_in, unit_in, words

MAX_ROWS = 1_000_000
_HEADER_WITHIN = 100  # rows
_DIGIT = re.compile(r"\d")
_STRIKE = re.compile(r"[\d.,]+")
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|(sum|average|mean):?", re.IGNORECASE)
_MISSING = {"", "-", "--", "—", "–", ".", "na", "n/a", "n.a.", "<na>", "nan", "nat", "none", "null"}

Row = tuple[int, list[str]]  # a line number and the cells


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, a usual mark for no value, or a spreadsheet's error."""
    return cell.casefold() in _MISSING or (cell[0] == "#" and not cell[1:2].isdigit())


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass
class Column:
    name: str
    header: Header
    cells: list[str]
    lines: list[int]
    noun: str  # what `lines` counts: "line", or "row" in a frame
    typed: bool = False  # the cells were numbers already, so their decimal mark is a point

    def where(self, cell: str) -> str:
        line = self.lines[self.cells.index(cell)]
        return f"{self.noun} {line}, column {quoted(self.name)}: {quoted(cell)}"

    def distinct(self) -> list[str]:
        return [cell for cell in dict.fromkeys(self.cells) if not is_missing(cell)]

    def spread(self, values: Mapping[str, float]) -> np.ndarray:
        """Each cell's entry in `values`, or NaN."""
        return np.array([values.get(cell, np.nan) for cell in self.cells], dtype=np.float64)


@dataclass
class Table:
    columns: list[Column]  # those with a known header
    names: list[str]  # every header
    preamble: list[Row]  # the rows above the header
    separator: str | None = None


def from_text(text: str, named: Mapping[str, str]) -> Table:
    if not text.strip():
        raise ValueError("the file is empty")
    separator, at = _find_header(text, named)
    rows = list(itertools.islice(_rows(text, separator), at + MAX_ROWS + 2))
    preamble, (_, names), body = rows[:at], rows[at], rows[at + 1 :]
    _require_few(len(body))
    headers = _meanings(names, named)
    if preamble:
        _take_sides(headers, preamble[-1][1])
    if body and not any(_DIGIT.search(cell) for i, cell in enumerate(body[0][1]) if i in headers):
        for i, cell in enumerate(body[0][1]):  # a row of units
            if i in headers:
                headers[i] = headers[i]._replace(unit=headers[i].unit or unit_in(cell))
    body = _data_rows(body, names, headers, separator)
    lines = [line for line, _ in body]
    columns = [
        Column(names[i], header, [cells[i] for _, cells in body], lines, "line")
        for i, header in headers.items()
    ]
    return Table(columns, names, preamble, separator)


def from_frame(frame: Any, named: Mapping[str, str]) -> Table:
    _require_few(len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    lines = list(range(len(frame)))
    columns = []
    for i, header in _meanings(names, named).items():
        values = frame.iloc[:, i].tolist()
        typed = not any(isinstance(value, str) for value in values)
        columns.append(Column(names[i], header, list(map(_as_cell, values)), lines, "row", typed))
    return Table(columns, names, [])


def _as_cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.12f} days"
    return str(value).strip()


def _require_few(rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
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


def _find_header(text: str, named: Mapping[str, str]) -> tuple[str, int]:
    """The separator, and the row that names the most fields with it."""
    head = text[:200_000]
    best, most = (",", 0), 0
    for separator in ",;\t| ":
        if separator == " " and most > 1:  # the words of a title are not columns
            break
        try:
            for at, (_, cells) in zip(range(_HEADER_WITHIN), _rows(head, separator), strict=False):
                count = len({h.field for h in map(meaning, cells[:500]) if h})
                count += sum(words(name) in map(words, cells) for name in named.values())
                if count > most:
                    best, most = (separator, at), count
        except ValueError:
            continue  # a wrong separator; the right one's fault is met again in the full reading
    if most < 2:
        raise ValueError(
            f"found no header in the first {_HEADER_WITHIN} rows, which start "
            f"{quoted(text.strip().splitlines()[0])}. A table needs a strike, an expiry, and "
            "prices or implied volatilities. Name unusual headers with columns=..."
        )
    return best


def _meanings(names: list[str], named: Mapping[str, str]) -> dict[int, Header]:
    headers = {i: h for i, h in enumerate(map(meaning, names)) if h and h.field not in named}
    for field, name in named.items():
        if field not in SPELLINGS:
            raise ValueError(f"columns must have keys among {', '.join(SPELLINGS)}; got {field!r}")
        found = [i for i, other in enumerate(names) if words(other) == words(name)]
        if not found:
            raise ValueError(f"columns names {name!r}, but the headers are {listed(names)}")
        for i in found:
            known = meaning(name)
            unit = known.unit if known else unit_in(name)
            headers[i] = Header(field, 0, unit, known.side if known else 0)
    return dict(sorted(headers.items()))


def listed(names: list[str]) -> str:
    return ", ".join(quoted(name) for name in names[:30] if name)


def _take_sides(headers: dict[int, Header], above: list[str]) -> None:
    """Apply a row such as `Calls,,,Puts,,` to the headers below it."""
    sides = [side_in(cell) for cell in above]
    if {1, -1} <= set(sides):
        for i, header in headers.items():
            if header.field in SIDED and not header.side:
                side = next(filter(None, reversed(sides[: i + 1])), 0)
                headers[i] = header._replace(side=side)


def _data_rows(
    body: list[Row], names: list[str], headers: dict[int, Header], separator: str
) -> list[Row]:
    """The rows of quotes at full width, without notes, rules, totals or repeats of the header."""
    width = len(names)
    while not names[width - 1]:
        width -= 1
    strikes = [i for i, header in headers.items() if header.field == "strike"]
    rows: list[Row] = []
    for line, cells in body:
        known = [cells[i] for i in headers if i < len(cells)]
        if cells == names or not _DIGIT.search("".join(known)):
            continue
        if sum(map(bool, known)) < 2 and not any(
            _STRIKE.fullmatch(cells[i]) for i in strikes if i < len(cells)
        ):
            continue
        if _SUMMARY.fullmatch(next(filter(None, cells))):
            continue
        if any(cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}. "
                f"A cell that holds {separator!r} must be in quotation marks"
            )
        if len(cells) < width:
            if line == body[-1][0] and rows:  # a download that broke off, perhaps within a number
                cells = cells[:-1]
            cells = cells + [""] * (width - len(cells))
        rows.append((line, cells))
    return rows
