"""A book's table: which column holds what, and which rows are trades."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Self

from ..._display.tables import on_one_line
from ..._quotes.layout.headers import SIDES
from ..._quotes.table import merged, numbers
from ..._quotes.table.column import (
    Column,
    Unsaved,
    has_digit,
    is_missing,
    is_total,
    listed,
    quoted,
    squashed,
)
from ..._quotes.table.shapes import Sheet, Table
from . import statements
from .headers import ADVICE, LABEL, Headers, is_harmless, says
from .lists import signed

_HARMLESS, _IGNORED = "(harmless)", "(ignored)"  # in place of a name, as is `LABEL`
MOST_TRADES = 10_000
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]|#N/?[ADV]")  # #REF!, #NAME?, #N/A


@dataclasses.dataclass(frozen=True)
class Layout:
    columns: dict[str, Column]  # by our name
    labels: list[Column]  # these say what each row is: a call, a share, American
    harmless: list[Column]  # passed over, since they change no trade
    ignored: list[Column]  # passed over at the user's word
    is_ours: bool  # whether every header has our own name

    @property
    def first(self) -> Column:
        return next(iter([*self.columns.values(), *self.labels]))

    def place(self, row: int) -> str:
        return f"{self.first.noun} {self.first.lines[row]}"

    def cell(self, name: str, row: int) -> str:
        """A cell, or "" if it is empty or there is no such column."""
        cell = self.columns[name].cells[row] if name in self.columns else ""
        return "" if is_missing(cell) else cell

    def only(self, rows: Sequence[int]) -> Self:
        def each(columns: list[Column]) -> list[Column]:
            return [column.only(rows) for column in columns]

        columns = {name: column.only(rows) for name, column in self.columns.items()}
        labels, harmless, ignored = map(each, (self.labels, self.harmless, self.ignored))
        return type(self)(columns, labels, harmless, ignored, self.is_ours)


def _by_content(name: str | None, column: Column) -> str | None:
    """Some headers, such as Type and Side, mean different things to different brokers."""

    words = set(map(squashed, column.distinct)) - {squashed(column.name)}

    def all_say(*labels: str) -> bool:
        return all(any(says("labels", x, cell) for x in labels) for cell in words)

    if name in (LABEL, "quantity") and words and all_say("long", "short"):
        return "side"
    if name == "side" and words and words <= SIDES.keys():
        return LABEL
    if name == LABEL and squashed(column.name) == "type" and all_say("account"):
        return _HARMLESS
    if name == "underlying" and any(
        numbers.is_number(x) and not x.isdigit() for x in column.distinct
    ):
        return _HARMLESS  # its price
    if name == "last" and any(map(has_digit, words)):
        return _HARMLESS  # the last price, and not how a target forward ends
    return name


def _is_empty(column: Column) -> bool:
    return not column.distinct and not any(cell.startswith("#") for cell in column.cells)


def _unknown(headers: Headers, header: str, at: int) -> str:
    if not header:
        return f"column {at + 1} has no header. Give it one, or remove it"
    near, shown = headers.nearest(header), on_one_line(header[:60])
    return (
        f"the column {quoted(header)} is unknown. {f'Is it {near}? ' if near else ''}It might "
        f'change a trade, so say what it holds, as in columns={{"{near or "strike"}": "{shown}"}}, '
        f'or pass it over with ignore=["{shown}"]. A book may have {", ".join(headers.names)}'
    )


def _layout(table: Table, headers: Headers) -> Layout:
    """The columns by meaning. One without a header must be empty, or be the first: an index."""
    place = f"{table.noun} {table.header_line}: " if isinstance(table, Sheet) else ""
    if absent := headers.named.keys() - map(squashed, table.names):
        ours = headers.named[min(absent)]
        raise ValueError(f"{place}the column given for {ours} is not among {listed(table.names)}")
    names = [headers.name_of(header) for header in table.names]
    stated = {x for x, header in zip(names, table.names, strict=True) if headers.is_ours(header)}
    found: dict[str, Column] = {}
    others: dict[str, list[Column]] = {LABEL: [], _HARMLESS: [], _IGNORED: []}
    is_ours, is_a_brokers = True, "symbol" in names and "contract" not in names
    for i, (name, header) in enumerate(zip(names, table.names, strict=True)):
        column, key = table.column(i, MOST_TRADES + 100), squashed(header)
        if not header and (
            not column.distinct or (not i and all(map(str.isdigit, column.distinct)))
        ):
            continue
        if not header and not i and "name" not in stated:
            name = "name"  # a frame's index
        elif header and key in headers.ignored:
            name = _IGNORED
        elif name == "name" and name in stated and not headers.is_ours(header):
            name = _HARMLESS  # an identifier beside the name
        elif key not in headers.named:
            name = _by_content(name, column)
        if name in ("spread", "notional") and is_a_brokers and key not in headers.named:
            name = None  # of the bid and the ask, or of the position
        if name is None and (is_harmless(header, "times" in names) or _is_empty(column)):
            name = _HARMLESS
        if name is None:
            raise ValueError(place + _unknown(headers, header, i))
        is_ours &= name not in others and (squashed(name) == key or not header)
        if name in others:
            others[name].append(column)
        elif (earlier := found.setdefault(name, column)) is not column:
            both = f"{quoted(earlier.name)} and {quoted(header)}"
            raise ValueError(
                f"{place}there are two columns named {name}: {both}. Remove one, or pass it over "
                "with ignore=..."
            )
    if not found:
        raise ValueError(f"the table has no columns. {ADVICE}")
    return Layout(found, others[LABEL], others[_HARMLESS], others[_IGNORED], is_ours)


def _is_no_trade(layout: Layout, row: int) -> bool:
    """Whether a row is empty, a total of the quantities, a comment, or a repeated header."""
    columns = layout.columns | {f"label {i}": x for i, x in enumerate(layout.labels)}
    cells = {name: column.cells[row] for name, column in columns.items()}
    filled = {name: cell for name, cell in cells.items() if not is_missing(cell)}
    first, *_ = cells.values()
    is_header = all(squashed(cell) == squashed(columns[name].name) for name, cell in filled.items())
    if is_header or (first.startswith("#") and len(filled) <= 1):
        # A row of errors or unsaved formulas looks empty, but stands where a trade was meant.
        lost = (isinstance(x, Unsaved) or _SPREADSHEET_ERROR.fullmatch(x) for x in cells.values())
        return not any(lost)
    if all(numbers.is_number(signed(cell)) for cell in filled.values()):
        return any(is_total([column.cells[row]]) for column in layout.harmless + layout.ignored)
    is_sum = all(map(numbers.is_number, map(signed, [*filled.values()][1:])))
    return is_total([*filled.values()]) and is_sum and not filled.keys() & {"kind", "times"}


def _completed(sheet: Sheet, headers: Headers) -> Sheet:
    """The sheet with a cell for each header in each row, and its merged cells filled in.

    People leave out a row's last separators. A name that is merged over several rows goes to the
    first, since names must differ.
    """
    rows = [(line, cells + [""] * (len(sheet.names) - len(cells))) for line, cells in sheet.rows]
    names = [i for i, header in enumerate(sheet.names) if headers.name_of(header) == "name"]
    return merged.filled_down(dataclasses.replace(sheet, rows=rows), skipped=names)


def _require_no_merged_terms(sheet: Sheet, lines: set[int]) -> None:
    """Refuse a trade's value that is merged across columns, since it may be meant for either."""
    rows = dict(sheet.rows)
    for span in sheet.merged:
        headers = [*filter(None, sheet.names[span.left : span.right + 1])]
        if span.top in lines and len(headers) > 1 and rows[span.top][span.left]:
            fault = f"the cells {span.name} are merged across the columns {listed(headers)}"
            raise ValueError(f"{fault}. Unmerge them, and write each term in its own column")


def trades_in(table: Table, headers: Headers) -> Layout:
    """The table's columns, with only the rows that are trades."""
    if isinstance(table, Sheet):
        is_statement = statements.starts_a_section(table.names)
        table = _completed(statements.open_positions(table) if is_statement else table, headers)
    layout = _layout(table, headers)
    size = len(layout.first.cells)
    rows = [row for row in range(size) if not _is_no_trade(layout, row)]
    if len(rows) > MOST_TRADES or size >= MOST_TRADES + 100:
        raise ValueError(f"the book has more than the limit of {MOST_TRADES:,} trades. Split it up")
    if not rows:
        raise ValueError("the table has a header, but no trades")
    layout = layout.only(rows)
    if isinstance(table, Sheet):
        _require_no_merged_terms(table, set(layout.first.lines))
    if (layout.harmless or "symbol" in layout.columns) and "quantity" not in layout.columns:
        fault = f"the table has no column of quantities among {listed(table.names)}"
        raise ValueError(f'{fault}. Add one, or name it with columns={{"quantity": "its header"}}')
    return layout
