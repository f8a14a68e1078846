"""`read_book`: one trade in each row, with the contract flags of `hocjax price` as columns."""

import argparse
import dataclasses
import datetime
import difflib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._cli import contracts, values
from .._cli.dates import Dated, Today
from .._contracts import Book, Instrument
from .._noun import broadcast_shape
from .._quotes.raw import one_of
from .._quotes.source import read_table
from .._quotes.table import dates, numbers
from .._quotes.table.column import Column, Row, Typed, is_missing, is_total, quoted, squashed
from .._quotes.table.shapes import Sheet, Table, Vocabulary
from .cells import Spelling, signed, yes_or_no

MOST_TRADES = 10_000
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]|#N/?[ADV]")  # #REF!, #NAME?, #N/A
_LONGEST = 100  # years. A larger number in a column of times is a mistake, such as a count of days

_FLAGS = contracts.flags()
_COLUMNS = {squashed(name): name for name in ("name", "quantity", *_FLAGS)}
_TIMES = [
    k for k, x in _FLAGS.items() if x.get("type") in (values.time, values.times, values.window)
]
_LISTS = [k for k, x in _FLAGS.items() if x.get("type") in (values.numbers, values.bounds)]
# `hocjax price` has defaults for these terms, but a book must state them.
_REQUIRED = ("kind", "strike", "maturity", "moneyness")


def _known_columns(rows: Sequence[Row], at: int) -> int:
    """How many of the cells in row `at` name a book's column. This identifies the header row."""
    return len({squashed(cell) for cell in rows[at][1]} & _COLUMNS.keys())


_VOCABULARY = Vocabulary(
    _known_columns, "A book has columns such as name, quantity, contract, kind, strike and maturity"
)


def _columns(table: Table) -> dict[str, Column]:
    """The columns by flag name. One without a header must be empty, or be the first: an index."""
    place = f"{table.noun} {table.header_line}: " if isinstance(table, Sheet) else ""
    found: dict[str, Column] = {}
    for i, header in enumerate(table.names):
        column, name = table.column(i, MOST_TRADES + 100), _COLUMNS.get(squashed(header))
        if not header and (
            not column.distinct or (not i and all(map(str.isdigit, column.distinct)))
        ):
            continue
        if not header and not i and "name" not in map(squashed, table.names):
            name = "name"  # a frame's index
        if name is None:
            near = difflib.get_close_matches(squashed(header), _COLUMNS, 1)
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
        raise ValueError(f"the table has no columns. {_VOCABULARY.advice}")
    return found


def _spelling(
    table: Table, columns: dict[str, Column], decimal: str | None, date_order: str | None
) -> Spelling:
    """Infer the decimal mark and the date order, unless they are given.

    Only cells that hold a single number can reveal the decimal mark, since lists have commas too.
    """

    def single(name: str) -> Column:
        column, may_list = columns[name], name in (*_LISTS, *_TIMES) and name not in _REQUIRED
        # In a file separated by semicolons or tabs, a comma is more likely a decimal mark than a
        # list separator.
        has_lists = may_list and separator in (",", None)
        cells = [
            "" if (has_lists and "," in x) or (name in _TIMES and dates.is_date(x)) else signed(x)
            for x in column.cells
        ]
        return dataclasses.replace(column, cells=cells)

    separator = table.separator if isinstance(table, Sheet) else None
    numeric = [x for x in columns if x == "quantity" or "type" in _FLAGS.get(x, ())]
    mark = decimal or numbers.decimal_mark(map(single, numeric), separator)
    return Spelling(
        mark, date_order or dates.date_order(columns[x] for x in _TIMES if x in columns)
    )


def _value(name: str, cell: str, spelling: Spelling, today: Today) -> object:
    """Parse a cell to the value that its flag would have on the command line."""
    spelling = spelling._replace(mark=".") if isinstance(cell, Typed) else spelling
    flag = _FLAGS.get(name, {"type": values.number})
    if "choices" in flag:
        choices = {squashed(each): each for each in flag["choices"]}
        if squashed(cell) not in choices:
            raise ValueError(f"expected one of {', '.join(flag['choices'])}")
        return choices[squashed(cell)]
    if "type" not in flag:
        return yes_or_no(cell)
    if name not in _TIMES:
        return flag["type"](spelling.numbers(cell) if name in _LISTS else spelling.number(cell))
    times = flag["type"](spelling.times(cell))
    if isinstance(times, Dated) and today is None:
        raise ValueError('a date needs today\'s: give as_of="YYYY-MM-DD"')
    times = times.read(today) if isinstance(times, Dated) else times
    if np.max(times) > _LONGEST:
        raise ValueError("a bare number is in years. Write days as 180d, or give a date")
    return times


def _only(option: Instrument) -> Instrument:
    """The contract with scalar terms. The command line builds arrays even for a single option."""
    inner = {k: _only(x) for k, x in vars(option).items() if isinstance(x, Instrument)}
    arrays = {k: np.asarray(x) for k, x in option._arrays().items() if k in vars(option)}
    own = {k: x.item() for k, x in arrays.items() if x.ndim}
    return option._with(**inner, **own)


def _contract(terms: dict[str, object]) -> Instrument:
    args = argparse.Namespace(**{"contract": "european"} | terms)
    option = contracts.contract(args, spot=1.0)
    has = vars(getattr(option, "option", option))
    defaulted = (x for x in _REQUIRED if x not in terms and has.get(x) is not None)
    if missing := [x for x in defaulted if contracts.takes(args.contract, x)]:
        raise ValueError(f"contract {args.contract} needs {', '.join(missing)}")
    if (count := int(np.prod(broadcast_shape(**option._arrays())))) > 1:
        raise ValueError(f"a row is one trade, but this lists {count} options. Give each a row")
    return _only(option)


def _trade(
    columns: dict[str, Column], row: int, spelling: Spelling, today: Today
) -> tuple[float, Instrument]:
    terms: dict[str, object] = {}
    for name, column in columns.items():
        cell, choices = column.cells[row], _FLAGS.get(name, {}).get("choices", ())
        # A spreadsheet error such as #REF! stands where a value was meant, so it is not empty.
        is_empty = is_missing(cell) and not cell.startswith("#") and cell.lower() not in choices
        if name == "name" or (is_empty and name not in ("quantity", "contract")):
            continue
        try:
            if is_empty:
                raise ValueError("every trade needs one")
            if (value := _value(name, cell, spelling, today)) is not False:
                terms[name] = value
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise ValueError(f"{column.at(row)}: {error}") from None
    quantity = terms.pop("quantity", 1.0)
    assert isinstance(quantity, float)
    try:
        return quantity, _contract(terms)
    except ValueError as error:
        place = f"{column.noun} {column.lines[row]}"
        raise ValueError(f"{place}: {contracts.as_columns(str(error))}") from None


def _is_no_trade(cells: dict[str, str], columns: dict[str, Column]) -> bool:
    """Whether a row is empty, a total of the quantities, a comment, or a repeated header."""
    filled = {name: cell for name, cell in cells.items() if not is_missing(cell)}
    first, *_ = cells.values()
    is_header = all(squashed(cell) == squashed(columns[name].name) for name, cell in filled.items())
    if is_header or (first.startswith("#") and len(filled) <= 1):
        # A row of spreadsheet errors looks empty, but stands where a trade was meant.
        return not any(map(_SPREADSHEET_ERROR.fullmatch, cells.values()))
    is_sum = all(map(numbers.is_number, map(signed, [*filled.values()][1:])))
    return is_total([*filled.values()]) and is_sum and not filled.keys() & {"kind", "times"}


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
    table = read_table(source, _VOCABULARY, encoding, sheet)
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

    spelling, trades = _spelling(table, columns, decimal, date_order), {}
    for row in rows:
        place = f"{first.noun} {first.lines[row]}"
        cell = columns["name"].cells[row] if "name" in columns else ""
        name = unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ") or place
        if name in trades:
            raise ValueError(f"{place}: the name {quoted(name)} is taken by an earlier trade")
        trades[name] = _trade(columns, row, spelling, today)
    return Book(trades)
