"""Normalise a table to one option per row and one column per field, such as "strike" or "bid"."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, compress

import numpy as np

from ..table.clock import TIME, clock
from ..table.column import Typed, Unsaved, is_missing, listed, quoted, squashed, words
from ..table.dates import date_order
from ..table.numbers import decimal_mark, is_number, number
from ..table.shapes import Sheet
from . import symbols, titles
from .columns import ColumnLayout
from .headers import SIDES, WORDS, Header, QuoteColumn, meaning, side_in
from .units import is_duration

_PRICES = ("bid", "ask", "price", "implied_volatility")
_NUMERIC = (*_PRICES, "strike", "forward", "spot", "discount", "rate", "dividend_yield", "tenor")
_KIND = f"({'|'.join(SIDES)})"
_STRIKE_WITH_KIND = re.compile(rf"{_KIND}?[ -]?(\$?\d[\d.,' ]*?)[ -]?{_KIND}?", re.IGNORECASE)


class Fields(dict[str, QuoteColumn]):
    """Each field's column. Side-by-side calls and puts are stacked, and titles' values repeated.

    `others` are the columns of dates or text whose headers are not known, kept as evidence.
    """

    date_order: str | None = None  # the user's, or that of rows which have been dropped since

    def __init__(self, layout: ColumnLayout, named: Collection[str], decimal: str | None) -> None:
        self.names, self.named, self.sides_assumed = layout.table.names, named, layout.sides_assumed
        self.left_out: dict[str, int] = {}
        # What a formula with no saved value would have held is missing, and errors say so.
        known = [column for column in layout.columns if not column.field.startswith("other")]
        lost = ((c.field, x) for c in known for x in set(c.cells) if isinstance(x, Unsaved))
        self.unsaved = {field: cell.fault for field, cell in lost}
        filled = (column for column in layout.columns if column.distinct)
        columns = [_filled_down(each) for column in filled for each in _by_content(column)]
        if not columns:
            fault = f"there are no quotes under the headers {listed(self.names)}"
            raise ValueError(next(iter(self.unsaved.values()), fault))
        self._stack_sides(columns)
        for dated, timed in (("as_of", "time"), ("expiry", "expiry_time")):
            if (times := self.pop(timed, None)) and dated in self:
                cells = list(map(_with_time, self[dated].cells, times.cells))
                self[dated] = replace(self[dated], cells=cells)
        self._keep_one_kind_of_price()
        sheet = layout.table if isinstance(layout.table, Sheet) else None
        numeric = [column for field, column in self.items() if field in _NUMERIC]
        self.mark = decimal or decimal_mark(numeric, sheet.separator if sheet else None)
        for line, header, name, cell in titles.statements(sheet.titles if sheet else []):
            if header.field in _NUMERIC and number(cell, self.mark) is None:
                # A spreadsheet leaves a title's text alone, so that may keep its own decimal mark.
                cell = Typed(f"{number(cell, '.') or number(cell, ',') or 0}{'%' * ('%' in cell)}")
            column = QuoteColumn(name, [cell] * self.size, [line] * self.size, "line", header, True)
            if header.field == "other_dates":
                self.others.append(column)
            else:
                self.setdefault(header.field, column)

    def _stack_sides(self, columns: list[QuoteColumn]) -> None:
        sides = [side for side in (1, -1) if any(c.header.side == side for c in columns)]
        plain = [column for column in columns if not column.header.side]
        unsided = {column.field for column in plain}
        if len(sides) == 1 and "kind" in unsided and unsided & set(_PRICES):
            columns, sides = plain, []  # a column gives the kind, so `P Close` does not mean puts
        others = [column for column in columns if column.field.startswith("other")]
        used = [c for c in columns if c not in others and not (sides and c.field == "kind")]
        halves = [_best([c for c in used if c.header.side in (0, side)]) for side in sides or [0]]
        lines = list(columns[0].lines) * len(halves)
        self.size = len(lines)
        for field, first in halves[0].items():
            if all(field in half for half in halves):
                cells = [cell for half in halves for cell in half[field].cells]
                self[field] = replace(first, cells=cells, lines=list(first.lines) * len(halves))
        self.others = [replace(c, cells=c.cells * len(halves), lines=lines) for c in others]
        if sides:
            kinds = ["call" if side == 1 else "put" for side in sides for _ in columns[0].lines]
            self["kind"] = QuoteColumn("kind", kinds, lines, columns[0].noun, Header("kind"))

    def _keep_one_kind_of_price(self) -> None:
        """Prefer the columns that the user names, then bid and ask, prices, and volatilities."""
        choices = [("bid", "ask"), ("price",), ("implied_volatility",)]
        volatility = self.get("implied_volatility")
        if volatility and words(volatility.name) == ["vol"] and self.keys() & set(_PRICES[:3]):
            if "implied_volatility" not in self.named:
                choices, volatility = choices[:2], None  # beside prices, `Vol` is the volume
        elif not {*self, *self.named} & {"kind", "symbol"}:
            choices.insert(0, choices.pop())  # a volatility needs no kind
        choices.sort(key=lambda choice: not any(field in self.named for field in choice))
        choice = next((choice for choice in choices if self.keys() & set(choice)), None)
        if choice is None:
            raise ValueError(self._lacks_prices())
        # Last prices are often stale, so they never stand in for a bid or an ask that is not found.
        for field in set(choice) - self.keys():
            advice = 'or read single prices with columns={"price": "its header"}'
            raise ValueError(f"{self.lacks(field, f'the {field}s')}, {advice}")
        if choice == ("price",) and "price" not in self.named:
            _require_no_bid_and_ask(self["price"], self.names)
        for field in set(_PRICES) - set(choice):
            self.pop(field, None)
        if volatility and "implied_volatility" not in choice and "price" not in self.named:
            self["vendor_volatility"] = volatility

    def unexplained(self, field: str) -> list[QuoteColumn]:
        return [column for column in self.others if column.field == field]

    def order_of(self, *dated: QuoteColumn | None) -> str:
        """The order of day, month and year in these columns and in the expiries."""
        return self.date_order or date_order(filter(None, (self.get("expiry"), *dated)))

    def _lacks_prices(self) -> str:
        if lost := [self.unsaved[field] for field in _PRICES if field in self.unsaved]:
            return lost[0]
        unknown = (name for name in self.names if not meaning(name))
        likely = [name for name in unknown if re.search(WORDS["about_volatility"], squashed(name))]
        header = quoted(likely[0])[1:-1] if likely else "its header"
        fault = self.lacks("price", "bids and asks, prices or implied volatilities")
        named = f'columns={{"implied_volatility": "{header}"}}'
        return f"{fault}, or if it holds volatilities with {named}"

    def lacks(self, field: str, what: str) -> str:
        if field in self.unsaved:
            return self.unsaved[field]
        advice = f'Name it with columns={{"{field}": "its header"}}'
        return f"found no column with {what} among {listed(self.names)}. {advice}"

    def keep(self, rows: np.ndarray, reason: str) -> None:
        """Keep only these rows. The rest are never parsed, so their errors cannot matter."""

        def cut(column: QuoteColumn) -> QuoteColumn:
            cells, lines = compress(column.cells, rows), compress(column.lines, rows)
            return replace(column, cells=list(cells), lines=list(lines))

        if not rows.all():
            self.left_out[reason], self.size = int(np.sum(~rows)), int(np.sum(rows))
            self.update({field: cut(column) for field, column in self.items()})
            self.others = [column for column in map(cut, self.others) if column.distinct]
            for field in [f for f, c in self.items() if not c.distinct and f not in _PRICES]:
                del self[field]

    def count(self, fields: Sequence[str], *more: Sequence[object]) -> int:
        """The number of distinct combinations of these fields and of the columns in `more`."""
        return len(set(zip(*(self[f].cells for f in fields if f in self), *more, strict=True)))


def _by_content(column: QuoteColumn) -> Iterator[QuoteColumn]:
    """Resolve an ambiguous header from the column's cells, and split a strike such as `50.00C`."""
    header, first = column.header, column.distinct[0]
    if words(column.name) == ["underlying"] and not is_number(first):
        header = Header("ticker", rank=9)
    elif header.side and (header.field == "symbol" or squashed(column.name) in SIDES):
        header = header._replace(field="price" if is_number(first) else "symbol")
    elif (
        header.field == "symbol"
        and squashed(first) in ("call", "put")
        or header.field == "other_text"
        and {*map(side_in, column.distinct[:9])} == {1, -1}
    ):
        header = Header("kind", rank=99)
    elif header.field == "ticker" and symbols.parse(first):
        header = Header("symbol", rank=98)
    elif squashed(column.name) == "side" and squashed(first) not in SIDES:
        header = Header("buy_or_sell")
    elif header.field in ("kind", "other_text") and first.casefold() in ("american", "european"):
        header = Header("exercise", rank=9)
    elif header.field in ("price", "expiry") and squashed(first) in ("am", "pm"):
        header = Header("settlement", rank=9)
    elif header.field in ("as_of", "expiry") and TIME.fullmatch(first):
        header = Header("time" if header.field == "as_of" else "expiry_time", header.rank)
    elif header.field == "expiry" and is_duration(first):
        header = header._replace(field="tenor", rank=header.rank - 100)
    elif header.field == "strike" and not is_number(first):
        parts = list(map(_STRIKE_WITH_KIND.fullmatch, column.cells))
        kinds = [part[1] or part[3] or "" if part else "" for part in parts]
        if any(kinds):
            yield replace(column, cells=kinds, header=Header("kind", rank=100))
            yield replace(column, cells=kinds, header=Header("kind_in_strike"))
            cells = [p[2] if p else cell for p, cell in zip(parts, column.cells, strict=True)]
            column = replace(column, cells=cells)
    yield replace(column, header=header)


def _with_time(date: str, time: str) -> str:
    return f"{date} {time}" if date and TIME.fullmatch(time) and not clock(date) else date


def _filled_down(column: QuoteColumn) -> QuoteColumn:
    """Fill down an expiry that is written once per block of rows, as merged cells are exported."""
    if column.field not in ("expiry", "tenor") or not column.cells[0]:
        return column
    written = [cell for cell in column.cells if not is_missing(cell)]
    if len(written) > len(column.distinct) or 2 * len(written) >= len(column.cells):
        return column
    rows = accumulate((0 if is_missing(c) else i for i, c in enumerate(column.cells)), max)
    return replace(column, cells=[column.cells[row] for row in rows])


def _best(columns: list[QuoteColumn]) -> dict[str, QuoteColumn]:
    best: dict[str, QuoteColumn] = {}
    for column in sorted(columns, key=lambda column: column.header.rank):
        first = best.setdefault(column.field, column)
        twins = first.header == column.header and words(first.name) == words(column.name)
        if twins and first.cells != column.cells and column.header.rank < 99:
            fault = f"two columns are headed {column.name!r}, and nothing says which to use"
            sides = "Head calls and puts as in 'call bid' and 'put bid'"
            raise ValueError(f"{fault}. {sides}, or remove a second table beside the options")
    return best


def _require_no_bid_and_ask(price: QuoteColumn, names: list[str]) -> None:
    """Refuse last prices, which are often stale, if two unknown headers look like bid and ask."""
    unknown = [n for n in names if not (meaning(n) or re.search(WORDS["not_a_price"], squashed(n)))]
    bids, asks = ([n for n in unknown if re.search(w, squashed(n))] for w in ("bid", "ask|offer"))
    if bids and asks and re.search("last|ltp|clos", squashed(price.name)):
        fault = f"{listed([bids[0], asks[0]])} look like a bid and an ask. Name them as in"
        keep = f'keep {price.name!r} with columns={{"price": "its header"}}'
        raise ValueError(f'{fault} columns={{"bid": "its header"}}, or {keep}')
