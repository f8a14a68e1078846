"""`read_fixings`: from a price history, as websites and brokers export it, to closes by date."""

import dataclasses
import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np

from .layout.symbols import SPELLINGS
from .raw import one_of
from .source import read_table
from .table import dates, numbers
from .table.column import Column, Row, Unsaved, is_missing, is_total, listed, quoted, squashed
from .table.shapes import Sheet, Table, Vocabulary

_WORDS = SPELLINGS["history"]
_ADVICE = 'A price history has columns such as Date and Close. Name another with column="..."'
_LONGEST = 80  # characters. A longer text is a sentence, not a header
_SEVERAL_WEEKS = 15  # closes


def _says(meaning: str, text: str) -> bool:
    return re.fullmatch(_WORDS[meaning], squashed(text)) is not None


def _rank(header: str) -> int | None:
    """0 for the likeliest header of a close, and None for one that is no close's."""
    name = squashed(header)
    if _says("no_close", header):
        return None
    return next((i for i, x in enumerate(_WORDS["close"]) if re.fullmatch(x, name)), None)


def _vocabulary(column: str | None) -> Vocabulary:
    def is_header(cell: str) -> bool:
        is_known = _says("date", cell) or _says("no_close", cell) or _rank(cell) is not None
        return is_known and len(cell) <= _LONGEST

    def known(rows: Sequence[Row], at: int) -> int:
        """Dates below a row count for it, and a date in it shows that it is a title or a day."""
        cells = rows[at][1]
        named = [x for x in cells if x == column or is_header(x)]
        below = (x for _, row in rows[at + 1 : at + 4] for x in row)
        if any(map(dates.is_date, cells)) or not named or len(cells) < 2:
            return 0
        return len(named) + any(map(dates.is_date, below))

    return Vocabulary(known, _ADVICE)


def _with_short_rows_filled(sheet: Sheet) -> Sheet:
    """Exports leave out a row's last cells. A last row may instead be a download that broke off."""
    widths = [len(cells) for _, cells in sheet.rows]
    is_whole = sheet.ends_its_line or not widths or widths[-1] in widths[:-1]
    if not is_whole and widths[-1] < len(sheet.names):
        return sheet
    rows = [(line, cells + [""] * (len(sheet.names) - len(cells))) for line, cells in sheet.rows]
    return dataclasses.replace(sheet, rows=rows)


def _date_column(table: Table) -> int:
    named = [i for i, header in enumerate(table.names) if _says("date", header)]
    # A frame's index may have no header, and yfinance writes "Price" above its dates.
    for i in [*named, 0]:
        if any(map(dates.is_date, table.column(i, 20).distinct)):
            return i
    raise ValueError(f"found no column of dates among {listed(table.names)}. Name it Date")


def _close_column(table: Table, date: int, column: str | None) -> int:
    others = {i: header for i, header in enumerate(table.names) if header and i != date}
    if column is not None:
        found = [i for i, header in others.items() if header == column]
        found = found or [i for i, x in others.items() if squashed(x) == squashed(column)]
        if not found:
            raise ValueError(
                f"there is no column {column!r} beside the dates, only {listed([*others.values()])}"
            )
    else:
        ranks = {i: rank for i, header in others.items() if (rank := _rank(header)) is not None}
        found = [i for i, rank in ranks.items() if rank == min(ranks.values())]
        if not found and len(others) == 1:  # named for the underlying, as in Date,SP500
            found = [i for i, header in others.items() if not _says("no_close", header)]
    if len(found) == 1:
        return found[0]
    if found:
        fault = f"the columns {listed([others[i] for i in found])} may each be the close"
        raise ValueError(f'{fault}. Keep one, or name it with column="..."')
    if adjusted := [header for header in others.values() if _says("adjusted", header)]:
        raise ValueError(
            f"the only close is the adjusted one, {quoted(adjusted[0])}, but contracts fix on the "
            f'price as it traded. If the two are the same, give column="{adjusted[0]}"'
        )
    raise ValueError(f"found no close among the columns {listed(table.names)}. {_ADVICE}")


def _has_a_close(days: Column, closes: Column, row: int) -> bool:
    """False for a day with no close, a dividend's row, a heading, a note or a total."""
    day, close = days.cells[row], closes.cells[row]
    for cell in (day, close):
        if isinstance(cell, Unsaved):
            raise ValueError(cell.fault)
    if is_missing(close) or is_total([day]) or _says("event", close):
        return False
    if is_missing(day) and numbers.is_number(close):
        raise ValueError(f"{closes.at(row)} has no date. Add it, or remove the row")
    return numbers.is_number(close) or dates.is_date(day)


def _require_one_underlying(columns: list[Column]) -> None:
    for column in columns:
        if _says("ticker", column.name) and len(column.distinct) > 1:
            fault = (
                f"column {quoted(column.name)} has several underlyings, {listed(column.distinct)}"
            )
            raise ValueError(f"{fault}. Keep the rows of one")


def _by_date(days: Column, order: str, closes: Column, mark: str) -> dict[datetime.date, float]:
    ordinals, values = dates.days(days, order).astype(int).tolist(), numbers.numbers(closes, mark)
    rows: dict[int, int] = {}
    for row, ordinal in enumerate(ordinals):
        if not values[row] > 0 or "%" in closes.cells[row]:
            raise ValueError(f"{closes.at(row)} is no price. Mend the cell, or empty it")
        if values[earlier := rows.setdefault(ordinal, row)] != values[row]:
            fault = (
                f"{dates.iso(ordinal)} has two closes, {closes.at(earlier)} and {closes.at(row)}"
            )
            raise ValueError(f"{fault}. A history has one row for each day")
    return {datetime.date.fromordinal(day): float(values[rows[day]]) for day in sorted(rows)}


def _warn_of_doubts(table: Table, close: int, fixings: dict[datetime.date, float]) -> None:
    if (
        isinstance(table, Sheet)
        and len(table.rows) > 1
        and len(table.rows[-1][1]) == close + 1 < len(table.names)
    ):
        line = table.rows[-1][0]
        warnings.warn(f"line {line} is left out, as the file breaks off in its close", stacklevel=3)
    weekdays = np.bincount([date.weekday() for date in fixings], minlength=7)
    if len(fixings) >= _SEVERAL_WEEKS and weekdays[[0, 6]].all() and not weekdays[4]:
        warnings.warn(
            "the history has Sundays and no Fridays. Unless the market's week is so, its dates are "
            "a day early, as when a local midnight is written in UTC",
            stacklevel=3,
        )


def read_fixings(
    source: object,
    *,
    column: str | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[datetime.date, float]:
    """Read a price history as closes by date, oldest first, for `Market(fixings=...)`.

    The exports of Yahoo, Nasdaq, Investing.com and Stooq are read as downloaded, and so is any
    table with a date and a close. A day whose close is empty or "null" is left out.

    Args:
        source: Whatever `read_quotes` opens: delimited text, JSON, .xlsx, Parquet or a frame.
        column: The header of the prices. By default it is the close, and never an adjusted close.
        sheet, date_order, decimal, encoding: As for `read_quotes`.

    Raises:
        ValueError: For a date with two closes, a close that is no positive number, or dates or
            numbers that can be read in two ways. It names the line.
    """
    date_order = one_of("date_order", date_order, dates.ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    if not isinstance(column, str | None):
        raise ValueError(f'column must be a header, such as "Close", got {column!r}')
    if hasattr(type(source), "to_frame"):  # a pandas Series
        source = source.to_frame()  # type: ignore[attr-defined]
    table = read_table(source, _vocabulary(column), encoding, sheet)
    table = _with_short_rows_filled(table) if isinstance(table, Sheet) else table
    if not table.names or not table.column(0).cells:
        raise ValueError("the table has a header, but no closes")
    date = _date_column(table)
    close = _close_column(table, date, column)

    columns = [table.column(i) for i in range(len(table.names))]
    days, closes = columns[date], columns[close]
    rows = [row for row in range(len(days.cells)) if _has_a_close(days, closes, row)]
    if not rows:
        raise ValueError(f"column {quoted(closes.name)} has no closes")
    columns = [each.only(rows) for each in columns]
    days, closes = columns[date], columns[close]
    _require_one_underlying(columns)
    # The day's other prices may settle whether 4,400 has a decimal comma.
    evidence = [closes, *(each for each in columns if _says("no_close", each.name))]
    mark = decimal or numbers.decimal_mark(evidence, getattr(table, "separator", None))
    fixings = _by_date(days, date_order or dates.date_order([days]), closes, mark)
    _warn_of_doubts(table, close, fixings)
    return fixings
