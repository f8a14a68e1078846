"""`read_book`: one trade in each row, with the contract flags of `hocjax price` as columns."""

import argparse
import datetime
import unicodedata
import warnings

import numpy as np

from .._cli import contracts, ranges, values
from .._cli.dates import Dated, Today
from .._contracts import Book, Instrument
from .._noun import broadcast_shape
from .._quotes.raw import one_of
from .._quotes.source import read_table
from .._quotes.table import dates
from .._quotes.table.column import Typed, Unsaved, is_missing, quoted, squashed
from .._quotes.table.shapes import Sheet
from . import conventions
from .cells import Spelling, yes_or_no
from .columns import FLAGS, LEVELS, LISTS, REQUIRED, TIMES, VOCABULARY, Columns, trades_in

_LONGEST = 100  # years. A larger number in a column of times is a mistake, such as a count of days


def _value(name: str, cell: str, spelling: Spelling, today: Today) -> object:
    """Parse a cell to the value that its flag would have on the command line."""
    spelling = spelling._replace(mark=".") if isinstance(cell, Typed) else spelling
    flag = FLAGS.get(name, {"type": values.number})
    if "choices" in flag:
        choices = {squashed(each): each for each in flag["choices"]}
        if squashed(cell) not in choices:
            raise ValueError(f"expected one of {', '.join(flag['choices'])}")
        return choices[squashed(cell)]
    if "type" not in flag:
        return yes_or_no(cell)
    if name in LISTS:
        return flag["type"](spelling.numbers(cell, are_levels=name in LEVELS))
    if name not in TIMES:
        return flag["type"](spelling.number(cell))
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
    defaulted = (x for x in REQUIRED if x not in terms and has.get(x) is not None)
    if missing := [x for x in defaulted if contracts.takes(args.contract, x)]:
        raise ValueError(f"contract {args.contract} needs {', '.join(missing)}")
    if (count := int(np.prod(broadcast_shape(**option._arrays())))) > 1:
        raise ValueError(f"a row is one trade, but this lists {count} options. Give each a row")
    return _only(option)


def _trade(
    columns: Columns, row: int, spelling: Spelling, today: Today, notes: list[str]
) -> tuple[float, Instrument]:
    """A row's quantity and contract. What deserves a warning is added to `notes`."""
    terms: dict[str, object] = {}
    for name, column in columns.items():
        cell, choices = column.cells[row], FLAGS.get(name, {}).get("choices", ())
        # A spreadsheet error such as #REF! stands where a value was meant, so it is not empty.
        is_empty = is_missing(cell) and not cell.startswith("#") and cell.lower() not in choices
        if name == "name" or (is_empty and name not in ("quantity", "contract")):
            continue
        if isinstance(cell, Unsaved):
            raise ValueError(cell.fault)
        heard: list[str] = []
        listening = ranges.listener.set(heard.append)
        try:
            if is_empty:
                raise ValueError("every trade needs one")
            if (value := _value(name, cell, spelling, today)) is not False:
                terms[name] = value
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise ValueError(f"{column.at(row)}: {error}") from None
        finally:
            ranges.listener.reset(listening)
        notes += [f"{column.at(row)}: {note}" for note in heard]
    quantity = terms.pop("quantity", 1.0)
    assert isinstance(quantity, float)
    try:
        return quantity, _contract(terms)
    except ValueError as error:
        place = f"{column.noun} {column.lines[row]}"
        raise ValueError(f"{place}: {contracts.as_columns(str(error))}") from None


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
    for row, line in enumerate(first.lines):
        place = f"{first.noun} {line}"
        name = _name(columns["name"].cells[row] if "name" in columns else "", notes) or place
        if name in trades:
            raise ValueError(f"{place}: the name {quoted(name)} is taken by an earlier trade")
        trades[name] = _trade(columns, row, spelling, today, notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Book(trades)
