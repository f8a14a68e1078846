"""`read_book`: one trade in each row, with the contract flags of `hocjax price` as columns."""

import datetime
import unicodedata
import warnings

from .._contracts import Book
from .._quotes.raw import one_of
from .._quotes.source import read_table
from .._quotes.table import dates
from .._quotes.table.column import Typed, Unsaved, is_missing, quoted
from .._quotes.table.shapes import Sheet
from .._terms.times import Clock
from . import conventions
from .columns import VOCABULARY, trades_in
from .rows import RowReader


def _name(cell: str, notes: list[str]) -> str:
    """A trade's name, or "" if it has none. A frame's NaN is none, but the text "NA" is a name."""
    if isinstance(cell, Unsaved):
        notes.append(cell.fault)
    if isinstance(cell, Typed | Unsaved) and is_missing(cell):
        return ""
    return unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ")


def read_book(
    source: object,
    *,
    as_of: datetime.date | str | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Book:
    """Read a `Book` of up to 10,000 trades, one a row, from a file or a data frame.

    The columns are `name`, `quantity` and the contract's flags of `hocjax price`, such as
    `contract`, `kind`, `strike`, `maturity` and `upper`. Values are spelled as for those flags, and
    a term that a trade does not have is left empty. Without a column for it, a trade is named for
    its line, its quantity is 1, and its contract is "european".

    Args:
        source: Whatever `read_quotes` opens: delimited text, JSON, .xlsx, Parquet or a frame.
        as_of: Today, from which dates count. Usually it is `fit.quotes.as_of`.
        sheet, date_order, decimal, encoding: As for `read_quotes`.

    Raises:
        ValueError: For an unknown column or contract, or a term that is missing, cannot be read or
            does not apply. It names the line.
    """
    date_order = one_of("date_order", date_order, dates.ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    today = None if as_of is None else datetime.date.fromordinal(dates.given_day(as_of, date_order))
    table = read_table(source, VOCABULARY, encoding, sheet)
    columns = trades_in(table)
    separator = table.separator if isinstance(table, Sheet) else None
    spelling = conventions.infer(columns, separator, decimal, date_order)

    first, trades, notes = next(iter(columns.values())), {}, list[str]()
    reader = RowReader(columns, spelling, Clock(today), notes)
    for row, line in enumerate(first.lines):
        place = f"{first.noun} {line}"
        name = _name(columns["name"].cells[row] if "name" in columns else "", notes) or place
        if name in trades:
            raise ValueError(f"{place}: the name {quoted(name)} is taken by an earlier trade")
        trades[name] = reader.trade(row)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Book(trades)
