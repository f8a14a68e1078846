"""From rows of cells to a table: where the header is, what it means, and which rows are quotes."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice

from . import blocks, matrix, symbols
from .column import Column, Row, Table, has_digit, is_total, listed
from .headers import FIELDS, SIDED, Header, meaning, side_in, unit_in, words
from .numbers import is_number

MAX_ROWS = 1_000_000
HEADER_WITHIN = 100  # rows

_STRIKE = re.compile(r"[\d.,]+")

Named = Mapping[str, str]  # the user's own header for a field


def require_few(rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")


def _is_named(name: str, header: str) -> bool:
    return name == header or (any(map(str.isalnum, name)) and words(name) == words(header))


def find_header(rows: Sequence[Row], named: Named) -> tuple[int, int]:
    """How many fields the likeliest header names, and its place among the rows."""
    best = (0, 0)
    for at, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        cells = cells[:500]
        count = len({header.field for header in map(meaning, cells) if header})
        count += sum(any(_is_named(name, cell) for cell in cells) for name in named.values())
        if "strike" not in named and matrix.starts(rows[at : at + 4]):
            count += 3  # strikes, expiries and volatilities
        if count > best[0]:
            best = (count, at)
    return best


def from_rows(source: Iterable[Row], named: Named, noun: str, separator: str | None) -> Table:
    """From the rows of a text file or a worksheet, which may have titles, notes and totals."""
    rows = list(islice(source, HEADER_WITHIN + MAX_ROWS + 2))
    at = find_header(rows, named)[1]
    preamble, (_, names), body = rows[:at], rows[at], rows[at + 1 :]
    require_few(len(body))
    headers = _meanings(names, named)
    if "strike" not in named and matrix.starts(rows[at : at + 4]):
        columns = matrix.melted(rows[at], body, headers, preamble, noun)
        require_few(len(columns[0].cells))
        return Table(columns, names, preamble, separator)
    assumed = _take_sides(headers, preamble[-1][1] if preamble else [])
    if body and not any(has_digit(cell) for i, cell in enumerate(body[0][1]) if i in headers):
        for i, cell in enumerate(body[0][1]):  # a row of units
            if i in headers:
                headers[i] = headers[i]._replace(unit=headers[i].unit or unit_in(cell))
    body, others = _data_rows(body, names, headers, separator)
    lines = [line for line, _ in body]
    columns = [
        Column(names[i], header, [cells[i] for _, cells in body], lines, noun)
        for i, header in headers.items()
    ]
    present = _fields_within(columns)
    for column in blocks.columns(preamble, others, lines, noun):
        if column.header.field not in present:
            columns = [c for c in columns if c.header.field != column.header.field] + [column]
    return Table(columns, names, preamble, separator, assumed)


def _fields_within(columns: list[Column]) -> set[str]:
    """What the rows say for themselves, and so no heading can."""
    fields = set()
    for column in columns:
        field, side = column.header.field, column.header.side
        if field == "expiry" and not any(map(matrix.is_expiry, column.distinct[:1])):
            continue  # such as "Apr 17", under a heading that has the year
        if column.distinct:
            fields |= {"expiry" if field == "tenor" else field, "kind" if side else field}
            if field == "symbol" and symbols.parse(column.distinct[0]):
                fields |= {"expiry", "kind"}
    return fields


def from_columns(
    names: list[str], cells_of: Callable[[int], list[str]], size: int, named: Named, noun: str
) -> Table:
    """From a data frame or records, whose header is known. Unused columns are never converted."""
    require_few(size)
    if "strike" not in named and matrix.pillars_among(names):
        body = enumerate(map(list, zip(*map(cells_of, range(len(names))), strict=True)))
        rows = [(-1, names), *body]
        if matrix.starts(rows[:4]):
            return from_rows(rows, named, noun, None)
    headers, lines = _meanings(names, named), list(range(size))
    assumed = _take_sides(headers, [])
    columns = [Column(names[i], header, cells_of(i), lines, noun) for i, header in headers.items()]
    return Table(columns, names, sides_assumed=assumed)


def _meanings(names: list[str], named: Named) -> dict[int, Header]:
    headers = {i: h for i, h in enumerate(map(meaning, names)) if h and h.field not in named}
    for field, name in named.items():
        if field not in FIELDS:
            raise ValueError(f"columns must have keys among {', '.join(FIELDS)}; got {field!r}")
        found = [i for i, other in enumerate(names) if _is_named(name, other)]
        if not found:
            raise ValueError(f"columns names {name!r}, but the headers are {listed(names)}")
        for i in found:
            known = meaning(name)
            unit = known.unit if known else unit_in(name)
            headers[i] = Header(field, 0, unit, known.side if known else 0)
    return dict(sorted(headers.items()))


def _take_sides(headers: dict[int, Header], above: list[str]) -> bool:
    """Tell calls from puts by a row such as `Calls,,,Puts,,` or by their side of the strike.

    Returns whether the calls had to be assumed to be on the left.
    """
    tickers = [i for i, header in headers.items() if header.field == "ticker"]
    if len(tickers) == 2 and headers[tickers[0]] == headers[tickers[1]]:  # a call's and a put's
        headers.update(dict.fromkeys(tickers, Header("symbol", rank=99)))
    labels = [side_in(cell) for cell in above]
    labelled = {1, -1} <= set(labels)
    unsided = {i: h for i, h in headers.items() if h.field in SIDED and not h.side}
    strikes = [i for i, header in headers.items() if header.field == "strike"]
    middle = strikes[-1] if strikes else 0
    left = {h for i, h in unsided.items() if i < middle and h.field != "symbol"}
    mirrored = any(header in left for i, header in unsided.items() if i > middle)
    if mirrored and not any(h.side and h.field == "symbol" for h in headers.values()):
        # Merged cells are exported out of place, so only the labels' order counts.
        first = next(filter(None, labels)) if labelled else 1
        both = {h for i, h in unsided.items() if i > middle} & {
            h for i, h in unsided.items() if i < middle
        }
        for i, header in unsided.items():
            if header in both:
                headers[i] = header._replace(side=first if i < middle else -first)
        return not labelled
    if labelled:
        for i, header in unsided.items():
            headers[i] = header._replace(side=next(filter(None, reversed(labels[: i + 1])), 0))
    return False


def _data_rows(
    body: list[Row], names: list[str], headers: dict[int, Header], separator: str | None
) -> tuple[list[Row], list[Row]]:
    """The rows of quotes at full width, and the others: headings, notes, rules and totals."""
    width = len(names)
    while not names[width - 1]:
        width -= 1
    strikes = [i for i, header in headers.items() if header.field == "strike"]
    dated = any(header.field in ("expiry", "tenor", "as_of") for header in headers.values())
    rows: list[Row] = []
    others: list[Row] = []
    for line, cells in body:
        known = [cells[i] for i in headers if i < len(cells)]
        if cells == names or is_total(cells):
            continue
        struck = any(_STRIKE.fullmatch(cells[i]) for i in strikes if i < len(cells))
        sparse = sum(map(bool, known)) < 2
        may_head = sparse or (
            strikes
            and not dated
            and not struck
            and not any(map(is_number, cells[strikes[0] :][:1]))
        )
        if (
            not has_digit("".join(known))
            or (sparse and not struck)
            or (may_head and blocks.is_heading(cells))
        ):
            others.append((line, cells))
            continue
        if separator and any(cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}. "
                f"A cell that holds {separator!r} must be in quotation marks"
            )
        if len(cells) < width:
            if separator and line == body[-1][0] and rows:
                cells = cells[:-1]  # a download that broke off, perhaps within a number
            cells = cells + [""] * (width - len(cells))
        rows.append((line, cells))
    return rows, others
