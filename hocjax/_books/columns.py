"""A book's table: which column holds which term, and which rows are trades."""

import dataclasses
import difflib
import re
from collections.abc import Sequence

from .._quotes.table import merged, numbers
from .._quotes.table.column import (
    Column,
    Row,
    Unsaved,
    is_missing,
    is_total,
    listed,
    quoted,
    squashed,
)
from .._quotes.table.shapes import Sheet, Table, Vocabulary
from .._terms.recipes import RECIPES
from .._terms.table import TERMS, Term
from .._terms.values import number
from .lists import signed

MOST_TRADES = 10_000
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]|#N/?[ADV]")  # #REF!, #NAME?, #N/A

FLAGS = {
    "quantity": Term("", number),
    "contract": Term("", choices=tuple(RECIPES)),
    **TERMS,
}
TIMES = [name for name, term in TERMS.items() if term.is_time]
LISTS = [name for name, term in TERMS.items() if term.is_list_of_numbers]
REQUIRED = ("kind", "strike", "maturity", "moneyness")
_COLUMNS = {squashed(name): name for name in ("name", *FLAGS)}

Columns = dict[str, Column]  # by flag name


def _known_columns(rows: Sequence[Row], at: int) -> int:
    """How many of the cells in row `at` name a book's column. This identifies the header row."""
    return len({squashed(cell) for cell in rows[at][1]} & _COLUMNS.keys())


VOCABULARY = Vocabulary(
    _known_columns, "A book has columns such as name, quantity, contract, kind, strike and maturity"
)


def _columns(table: Table) -> Columns:
    """The columns by flag name. One without a header must be empty, or be the first: an index."""
    place = f"{table.noun} {table.header_line}: " if isinstance(table, Sheet) else ""
    found: Columns = {}
    for i, header in enumerate(table.names):
        column, name = table.column(i, MOST_TRADES + 100), _COLUMNS.get(squashed(header))
        if not header and (
            not column.distinct or (not i and all(map(str.isdigit, column.distinct)))
        ):
            continue
        if not header and not i and "name" not in map(squashed, table.names):
            name = "name"  # a frame's index
        if name is None:
            near = difflib.get_close_matches(squashed(header), _COLUMNS, 1, cutoff=0.7)
            hint = f"Is it {_COLUMNS[near[0]]}? " if near else ""
            what = (
                f"the column {quoted(header)} is unknown"
                if header
                else f"column {i + 1} has no header"
            )
            raise ValueError(
                f"{place}{what}. {hint}Remove it, or name it one of {', '.join(_COLUMNS.values())}"
            )
        if name in found:
            raise ValueError(f"{place}there are two columns named {name}. Remove one")
        found[name] = column
    if not found:
        raise ValueError(f"the table has no columns. {VOCABULARY.advice}")
    return found


def _is_no_trade(cells: dict[str, str], columns: Columns) -> bool:
    """Whether a row is empty, a total of the quantities, a comment, or a repeated header."""
    filled = {name: cell for name, cell in cells.items() if not is_missing(cell)}
    first, *_ = cells.values()
    is_header = all(squashed(cell) == squashed(columns[name].name) for name, cell in filled.items())
    if is_header or (first.startswith("#") and len(filled) <= 1):
        # A row of errors or unsaved formulas looks empty, but stands where a trade was meant.
        lost = (isinstance(x, Unsaved) or _SPREADSHEET_ERROR.fullmatch(x) for x in cells.values())
        return not any(lost)
    is_sum = all(map(numbers.is_number, map(signed, [*filled.values()][1:])))
    return is_total([*filled.values()]) and is_sum and not filled.keys() & {"kind", "times"}


def _completed(sheet: Sheet) -> Sheet:
    """The sheet with a cell for each header in each row, and its merged cells filled in.

    People leave out a row's last separators. A name that is merged over several rows goes to the
    first, since names must differ.
    """
    rows = [(line, cells + [""] * (len(sheet.names) - len(cells))) for line, cells in sheet.rows]
    names = [i for i, header in enumerate(sheet.names) if squashed(header) == "name"]
    return merged.filled_down(dataclasses.replace(sheet, rows=rows), skipped=names)


def _require_no_merged_terms(sheet: Sheet, lines: set[int]) -> None:
    """Refuse a trade's value that is merged across columns, since it may be meant for either."""
    rows = dict(sheet.rows)
    for span in sheet.merged:
        headers = [*filter(None, sheet.names[span.left : span.right + 1])]
        if span.top in lines and len(headers) > 1 and rows[span.top][span.left]:
            fault = f"the cells {span.name} are merged across the columns {listed(headers)}"
            raise ValueError(f"{fault}. Unmerge them, and write each term in its own column")


def trades_in(table: Table) -> Columns:
    """The table's columns, with only the rows that are trades."""
    table = _completed(table) if isinstance(table, Sheet) else table
    columns = _columns(table)
    first = next(iter(columns.values()))
    rows = [
        row
        for row in range(len(first.cells))
        if not _is_no_trade({name: x.cells[row] for name, x in columns.items()}, columns)
    ]
    if len(rows) > MOST_TRADES or len(first.cells) >= MOST_TRADES + 100:
        raise ValueError(f"the book has more than the limit of {MOST_TRADES:,} trades. Split it up")
    if not rows:
        raise ValueError("the table has a header, but no trades")
    lines = [first.lines[row] for row in rows]
    if isinstance(table, Sheet):
        _require_no_merged_terms(table, set(lines))
    return {
        name: dataclasses.replace(x, cells=[x.cells[row] for row in rows], lines=lines)
        for name, x in columns.items()
    }
