"""`read_book`: one trade in each row, written as its terms or as a broker lists it."""

import datetime
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..._contracts import Book, Instrument
from ..._quotes.raw import one_of
from ..._quotes.source import read_table
from ..._quotes.table import dates
from ..._quotes.table.column import Typed, Unsaved, is_missing, listed, quoted
from ..._terms.times import Clock
from ..._terms.timing import has_expired
from ..._time.calendars import calendar_of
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
    underlying: str | Sequence[str] | None = None,
    calendar: Any = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Book:
    """Read a `Book` of up to 10,000 trades, one a row, from a file or a data frame.

    The columns are `name`, `quantity` and the contract's flags of `hocjax price`, such as
    `contract`, `kind`, `strike`, `maturity` and `upper`. Values are spelled as for those flags, and
    a term that a trade does not have is left empty. Without a column for it, a trade is named for
    its line, its quantity is 1, and its contract is "european". A row with `start`, `settlement`,
    `calendar`, `spread` or `underlying` becomes a `Trade`. One with `initial` levels, as in
    "DAX=4468; SPX=989", is a `Basket`, and may have `of` and `weights`.

    The positions that Interactive Brokers, Schwab, Fidelity and tastytrade export are read as
    downloaded. Print the book to check its sizes and styles, and to see what was passed over.

    Args:
        source: Whatever `read_quotes` opens: delimited text, JSON, .xlsx, Parquet or a frame.
        as_of: Leave it out to keep dates as dates, so that the book serves on any day. With it, a
            contract whose dates all lie ahead is stated in years from that day. A row that mixes
            dates and years needs it.
        columns: Headers that are not recognised, as in `{"quantity": "Nominal"}`.
        ignore: Headers of columns to pass over.
        contracts: Your own classes by name, as in `{"note": CallableNote}`. The column `contract`
            may then name them, and their fields are columns.
        underlying: Whose positions to read, of several in the table, as in "SPX". With a list of
            names, each of a broker's positions becomes a `Trade` on one of them.
        calendar: As for `schedule`, for the rows that have none in a column `calendar`.
        sheet, date_order, decimal, encoding: As for `read_quotes`.

    Raises:
        ValueError: For an unknown column or contract, or a term that is missing, cannot be read or
            does not apply. It names the line.
    """
    date_order = one_of("date_order", date_order, dates.ORDERS)
    today = None if as_of is None else datetime.date.fromordinal(dates.given_day(as_of, date_order))
    clock = Clock(today, calendar_of(calendar))
    return book_on(
        clock, source, columns, ignore, contracts, underlying, sheet, date_order, decimal, encoding
    )


def book_on(
    clock: Clock,
    source: object,
    columns: object = None,
    ignore: object = (),
    contracts: object = None,
    underlying: object = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    known: Sequence[str] = (),
) -> Book:
    """`read_book` with its clock made. A command's keeps dates, though it knows today's.

    With `known`, the names of a command's fits, each trade is booked on its own underlying.
    """
    decimal = one_of("decimal", decimal, (".", ","))
    recipes = recipes_with(contracts)
    terms = book_terms(recipes)
    headers = Headers.of(terms, columns, ignore)

    table = read_table(source, headers.vocabulary, encoding, sheet)
    if isinstance(underlying, list | tuple):
        wanted = [*map(str, underlying)]
        known = known or wanted
    else:
        wanted = [] if underlying is None else [str(underlying)]
    positions = positions_in(trades_in(table, headers), recipes, wanted, known)
    separator = getattr(table, "separator", None)
    spellings = conventions.infer(positions.layout, terms, separator, decimal, date_order)

    warned: list[str] = []
    reader = RowReader(positions, recipes, spellings, clock, warned)
    trades = {name: reader.trade(row) for row, name in enumerate(_names(positions.layout, warned))}
    for message in warned:
        warnings.warn(message, stacklevel=3)
    today, notes = clock.today, positions.notes
    if expired := [name for name, (_, x) in trades.items() if today and has_expired(x, today)]:
        notes.append(f"Expired, and worth only what they have yet to pay: {listed(expired)}.")
    return Book(trades)._noted(notes)
