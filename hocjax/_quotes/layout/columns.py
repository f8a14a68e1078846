"""What each column of a table holds, from its header or its cells, and which rows are quotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..source import frames, read_table
from ..table import merged
from ..table.column import Column, Row, has_digit, is_total, listed, squashed, words
from ..table.dates import date_within, is_date
from ..table.numbers import is_number
from ..table.shapes import FrameTable, Sheet, Table, Vocabulary, require_few
from . import beside, matrix, nested, orientation, symbols, titles, transposed
from .headers import FIELDS, SIDED, Header, Named, QuoteColumn, field_of, meaning, side_in, unit_in

_ADVICE = "A table needs strikes, expiries and prices. Name unusual headers with columns=..."
_TIMED = symbols.SPELLINGS["words"]["about_time"]
_SAMPLE = 200  # cells that are inspected in a column with an unknown header


class ColumnLayout(NamedTuple):
    columns: list[QuoteColumn]
    table: Table
    sides_assumed: bool = False  # the calls are unlabelled, and assumed to be on the left
    axes_assumed: bool = False  # either axis of a matrix could be its strikes
    curve: Sequence[str] = ()  # the headers of a curve beside the options, which is not read


def read_layout(
    source: object, named: Named, encoding: str | None, sheet: str | int | None, spot: float | None
) -> ColumnLayout:
    if isinstance(source, tuple | list) and any(map(frames.is_frame, source)) and sheet is None:
        table: Table = nested.joined(source, named)
    else:
        vocabulary = Vocabulary(partial(_count_fields, named), _ADVICE)
        records = partial(nested.option_records, named)
        table = read_table(source, vocabulary, encoding, sheet, records)
    may_be_matrix = "strike" not in named
    if isinstance(table, FrameTable) and (
        (may_be_matrix and matrix.pillars_among(table.names))
        or orientation.expiries_among(table.names)
    ):
        cells = zip(*(table.column(i).cells for i in range(len(table.names))), strict=True)
        table = Sheet([], -1, table.names, list(enumerate(map(list, cells))), table.noun)
    if isinstance(table, FrameTable):
        return _plain(table, _meanings(table.names, named), [], named)
    table = merged.filled_down(table)
    strikes_down, assumed = orientation.of(table, named, spot)
    if strikes_down:
        table, lines = transposed.turned(table)
        layout = _matrix(table, {field: name for field, name in named.items() if field != "strike"})
        columns = transposed.with_lines(layout.columns, lines)
        return layout._replace(columns=columns, axes_assumed=assumed)
    if may_be_matrix and matrix.starts([(0, table.names), *table.rows[:3]]):
        return _matrix(table, named)._replace(axes_assumed=assumed)

    above, header = table.titles[-1][1] if table.titles else [], table.names
    table = replace(table, names=_two_row_header(above, header, named))
    headers = _meanings(table.names, named)
    under = {i: c for _, row in table.rows[:1] for i, c in enumerate(row) if i in headers}
    if not any(map(has_digit, under.values())):  # a row of units
        for i, cell in under.items():
            headers[i] = headers[i]._replace(unit=headers[i].unit or unit_in(cell))
    quotes, between = _quote_rows([row for row in table.rows if row[1] != header], headers)
    layout = _plain(replace(table, rows=quotes), headers, above, named)
    return layout._replace(columns=titles.with_headings(layout.columns, table.titles, between))


def _matrix(sheet: Sheet, named: Named) -> ColumnLayout:
    sheet, headers = matrix.with_expiries(sheet, _meanings(sheet.names, named))
    columns = matrix.melted(sheet, _with_unknown(sheet, headers))
    require_few(len(columns[0].cells))
    return ColumnLayout(columns, sheet)


def _plain(
    table: Table, headers: dict[int, Header], above: list[str], named: Named
) -> ColumnLayout:
    headers = _by_symbols(table, _with_unknown(table, headers), named)
    curve = beside.curve_columns(table, headers)
    headers = {i: header for i, header in headers.items() if i not in curve}
    assumed = _take_sides(headers, above)
    columns = [QuoteColumn(**vars(table.column(i)), header=h) for i, h in headers.items()]
    return ColumnLayout(columns, table, assumed, curve=[table.names[i] for i in curve])


def _by_symbols(table: Table, headers: dict[int, Header], named: Named) -> dict[int, Header]:
    """If the user names a column of symbols as the expiry, strike or kind, the symbols give it."""
    for field in named.keys() & {"expiry", "strike", "kind"}:
        for i in [i for i, name in enumerate(table.names) if _is_named(named[field], name)]:
            if _content(table.column(i, _SAMPLE)) == "symbol":
                headers = {j: h for j, h in headers.items() if field_of(table.names[j]) != field}
                headers[i] = Header("symbol", side=side_in(table.names[i]))
    return headers


def _is_named(name: str, header: str) -> bool:
    return name == header or (any(map(str.isalnum, name)) and words(name) == words(header))


def _count_fields(named: Named, rows: Sequence[Row], at: int) -> int:
    cells = _two_row_header(rows[at - 1][1][:500] if at else [], rows[at][1][:500], named)
    count = len(set(map(field_of, cells)) - {""})
    count += sum(any(_is_named(name, cell) for cell in cells) for name in named.values())
    is_matrix = "strike" not in named and matrix.starts(rows[at : at + 4])
    is_matrix = is_matrix or orientation.starts_with_expiries(rows[at : at + 4])
    return count + 3 * is_matrix  # strikes, expiries and volatilities


def _two_row_header(above: list[str], names: list[str], named: Named) -> list[str]:
    """Fill gaps in a header from the row above, where a shared name such as `Strike` may be."""
    if has_digit("".join(above)) or all(map(is_number, filter(None, names))):
        return names
    names = names + [""] * (len(above) - len(names))
    for i, cell in enumerate(above):
        if field_of(cell) not in ("", *SIDED) or any(_is_named(n, cell) for n in named.values()):
            names[i] = names[i] or cell
    return names


def _meanings(names: list[str], named: Named) -> dict[int, Header]:
    headers = {i: h for i, h in enumerate(map(meaning, names)) if h and h.field not in named}
    for field, name in named.items():
        if field not in FIELDS:
            raise ValueError(f"columns must have keys among {', '.join(FIELDS)}; got {field!r}")
        found = [i for i, other in enumerate(names) if _is_named(name, other)]
        if not found:
            raise ValueError(f"columns names {name!r}, but the headers are {listed(names)}")
        known = meaning(name) or Header(field, unit=unit_in(name))
        headers |= dict.fromkeys(found, known._replace(field=field, rank=0))
    return headers


def _with_unknown(table: Table, headers: dict[int, Header]) -> dict[int, Header]:
    """Add the columns with unknown headers whose cells show them to be dates, symbols or text."""
    unknown = (i for i in range(min(len(table.names), 500)) if i not in headers)
    found = {i: Header(f, rank=99) for i in unknown if (f := _content(table.column(i, _SAMPLE)))}
    return dict(sorted((headers | found).items()))


def _content(column: Column) -> str:
    cells, name = column.distinct, squashed(column.name)
    if not cells or len(cells[0]) > 80:
        return ""
    if all(map(is_date, cells)):  # but a serial date, such as 46085, could also be a volume
        is_count = is_number(cells[0]) and not date_within(cells[0])
        return "" if is_count and not re.search(_TIMED, name) else "other_dates"
    if all(map(symbols.parse, cells)):
        return "symbol"
    return "" if any(map(is_number, cells)) else "other_text"


def _take_sides(headers: dict[int, Header], above: list[str]) -> bool:
    """Tell the calls' columns from the puts'. Returns whether their order had to be assumed.

    The order comes from a row such as `Calls,,,Puts,,` above, or from Cboe's two columns of
    symbols headed `Calls` and `Puts`.
    """
    tickers = [i for i, header in headers.items() if header.field == "ticker"]
    if len(tickers) == 2 and headers[tickers[0]] == headers[tickers[1]]:  # a call's and a put's
        headers.update(dict.fromkeys(tickers, Header("symbol", rank=98)))
    labels = [side_in(cell) for cell in above]
    labelled = {1, -1} <= set(labels)
    order = [h.side for h in headers.values() if h.field == "symbol" and h.side]
    unsided = {i: h for i, h in headers.items() if h.field in SIDED and not h.side}
    middle = max((i for i, header in headers.items() if header.field == "strike"), default=0)
    left = {h for i, h in unsided.items() if i < middle and h.field != "symbol"}
    if sorted(order) == [-1, 1] or any(h in left for i, h in unsided.items() if i > middle):
        # Merged cells are exported out of place, so only the labels' order counts.
        first = next(filter(None, order + labels * labelled), 1)
        counts, seen = Counter(unsided.values()), Counter[Header]()
        for i, header in unsided.items():
            seen[header] += 1
            if counts[header] % 2 == 0:
                in_first_half = 2 * seen[header] <= counts[header]
                headers[i] = header._replace(side=first if in_first_half else -first)
        return not (labelled or order)
    for i, header in unsided.items() if labelled else ():
        headers[i] = header._replace(side=next(filter(None, reversed(labels[: i + 1])), 0))
    return False


def _quote_rows(body: list[Row], headers: dict[int, Header]) -> tuple[list[Row], list[Row]]:
    """The rows of quotes, and the others: headings, notes and rules. Totals are dropped."""
    strikes = [i for i, header in headers.items() if header.field == "strike"]
    dated = any(header.field in ("expiry", "tenor", "as_of") for header in headers.values())
    quotes: list[Row] = []
    others: list[Row] = []
    for line, cells in body:
        known = [cells[i] for i in headers if i < len(cells) and cells[i]]
        is_quote = has_digit("".join(known))
        if is_quote and (len(known) < 2 or (strikes and not dated)):  # it could be a heading
            struck = any(is_number(cells[i]) for i in strikes if i < len(cells))
            is_quote = struck or (len(known) > 1 and not titles.is_heading(cells))
        if not is_total(cells):
            (quotes if is_quote else others).append((line, cells))
    return quotes, others
