"""`read_book`: one trade in each row, written as its terms or as a broker lists it."""

import datetime
import unicodedata
import warnings
from collections.abc import Iterable, Mapping

from ..._contracts import Book, Instrument
from ..._quotes.raw import one_of
from ..._quotes.source import read_table
from ..._quotes.table import dates
from ..._quotes.table.column import Typed, Unsaved, is_missing, quoted
from ..._terms.times import Clock
from . import conventions
from .columns import Layout, trades_in
from .headers import Headers
from .own import recipes_with
from .positions import positions_in
from .rows import RowReader, book_terms


def _text(cell: str, warned: list[str]) -> str:
    """A trade's name, or "" if it has none. A frame's NaN is none, but the text "NA" is a name."""
    if isinstance(cell, Unsaved):
        warned.append(cell.fault)
    if isinstance(cell, Typed | Unsaved) and is_missing(cell):
        return ""
    return unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ")


def _names(layout: Layout, warned: list[str]) -> list[str]:
    """Each trade's name, or else its symbol, or else its line."""
    names: dict[str, None] = {}
    for row in range(len(layout.first.cells)):
        place, symbol = layout.place(row), " ".join(layout.cell("symbol", row).split())
        given = layout.columns["name"].cells[row] if "name" in layout.columns else ""
        name = _text(given, warned) or _text(symbol, warned) or place
        if name in names and symbol:  # the same position in another account, or another lot
            name = f"{name} ({place})"
        if name in names:
            raise ValueError(f"{place}: the name {quoted(name)} is taken by an earlier trade")
        names[name] = None
    return list(names)


def read_book(
    source: object,
    *,
    as_of: datetime.date | str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    contracts: Mapping[str, type[Instrument]] | None = None,
    underlying: str | None = None,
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

    The positions that Interactive Brokers, Schwab, Fidelity and tastytrade export are read as
    downloaded. Print the book to check its sizes and styles, and to see what was passed over.

    Args:
        source: Whatever `read_quotes` opens: delimited text, JSON, .xlsx, Parquet or a frame.
        as_of: Today, from which dates count. Usually it is `fit.quotes.as_of`.
        columns: Headers that are not recognised, as in `{"quantity": "Nominal"}`.
        ignore: Headers of columns to pass over.
        contracts: Your own classes by name, as in `{"note": CallableNote}`. The column `contract`
            may then name them, and their fields are columns.
        underlying: Whose positions to read, of several in the table, as in "SPX".
        sheet, date_order, decimal, encoding: As for `read_quotes`.

    Raises:
        ValueError: For an unknown column or contract, or a term that is missing, cannot be read or
            does not apply. It names the line.
    """
    date_order = one_of("date_order", date_order, dates.ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    today = None if as_of is None else datetime.date.fromordinal(dates.given_day(as_of, date_order))
    recipes = recipes_with(contracts)
    terms = book_terms(recipes)
    headers = Headers.of(terms, columns, ignore)

    table = read_table(source, headers.vocabulary, encoding, sheet)
    wanted = None if underlying is None else str(underlying)
    positions = positions_in(trades_in(table, headers), recipes, wanted)
    separator = getattr(table, "separator", None)
    spelling = conventions.infer(positions.layout, terms, separator, decimal, date_order)

    warned: list[str] = []
    reader = RowReader(positions, recipes, spelling, Clock(today), warned)
    trades = {name: reader.trade(row) for row, name in enumerate(_names(positions.layout, warned))}
    for message in warned:
        warnings.warn(message, stacklevel=2)
    return Book(trades)._noted(positions.notes)
