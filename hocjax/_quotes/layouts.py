"""Where things are in a table: one option a row, or a call and a put side by side."""

import dataclasses
import re
from collections.abc import Collection, Iterator

from .dates import ORDERS, day
from .headers import SIDED, Header, meaning, words
from .numbers import is_number
from .table import Column, Table, listed

_PRICES = ("bid", "ask", "price", "implied_volatility")
_LABELLED = re.compile(r"([^:=]+)[:=]\s*(.*)")


def fields(table: Table, named: Collection[str]) -> dict[str, Column]:
    """One column for each field, with one option a row. Side by side, the calls come first."""
    columns = [_by_content(column) for column in table.columns if column.distinct()]
    if not columns:
        raise ValueError(f"there are no quotes under the headers {listed(table.names)}")
    columns = _with_sides(columns)
    sides = [side for side in (1, -1) if any(c.header.side == side for c in columns)]
    halves = [_best([c for c in columns if c.header.side in (0, side)]) for side in sides or [0]]
    found = {}
    for field, first in halves[0].items():
        parts = [half[field] for half in halves if field in half]
        if len(parts) == len(halves):
            cells = [cell for part in parts for cell in part.cells]
            found[field] = dataclasses.replace(first, cells=cells, lines=first.lines * len(parts))
    if sides:
        first = columns[0]
        kinds = ["call" if side == 1 else "put" for side in sides for _ in first.lines]
        found["kind"] = Column("kind", Header("kind"), kinds, first.lines * len(sides), first.noun)
    return _one_kind_of_price(found, named, table.names)


def _by_content(column: Column) -> Column:
    """Settle the headers that have two meanings."""
    header, first = column.header, column.distinct()[0]
    if words(column.name) == ["underlying"] and not is_number(first):
        header = Header("ticker", rank=9)
    elif header.field == "symbol" and header.side and is_number(first):
        header = header._replace(field="price")
    elif header.field == "price" and header.side and len(words(column.name)) == 1:
        header = header if is_number(first) else header._replace(field="symbol")
    elif header.field == "kind" and first.casefold() in ("american", "european"):
        header = Header("exercise", rank=9)
    return dataclasses.replace(column, header=header)


def _with_sides(columns: list[Column]) -> list[Column]:
    """In Cboe's layouts, the first `Bid` goes with the first of `Calls` and `Puts`."""
    order = [c.header.side for c in columns if c.header.field == "symbol" and c.header.side]
    if sorted(order) != [-1, 1]:
        return columns
    result = []
    for column in columns:
        header = column.header
        if header.field in SIDED and not header.side:
            twins = [other for other in columns if other.header == header]
            if len(twins) != 2:
                continue
            header = header._replace(side=order[twins[1] is column])
        result.append(dataclasses.replace(column, header=header))
    return result


def _best(columns: list[Column]) -> dict[str, Column]:
    best: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: column.header.rank):
        first = best.setdefault(column.header.field, column)
        if first.header == column.header and first.cells != column.cells:
            raise ValueError(
                f"two columns are headed {column.name!r}, and nothing says which to use. "
                "If they are calls and puts, head them as in 'call bid' and 'put bid'"
            )
    return best


def _one_kind_of_price(
    found: dict[str, Column], named: Collection[str], names: list[str]
) -> dict[str, Column]:
    """Keep the prices that the user names, else bid and ask, else prices, else volatilities."""
    choices = [("bid", "ask"), ("price",), ("implied_volatility",)]
    volatility = found.get("implied_volatility")
    if volatility and words(volatility.name) == ["vol"] and found.keys() & set(_PRICES[:3]):
        if "implied_volatility" not in named:
            choices.pop()  # beside prices, `Vol` is the volume
    elif not found.keys() & {"kind", "symbol"} and "kind" not in named:
        choices.insert(0, choices.pop())  # a volatility needs no kind
    choices.sort(key=lambda choice: not any(field in named for field in choice))
    for choice in choices:
        absent = [field for field in choice if field not in found]
        if not absent:
            return {f: column for f, column in found.items() if f in choice or f not in _PRICES}
        if len(absent) < len(choice):  # last prices are often stale, so they are no stand-in
            raise ValueError(
                f"{no_column(absent[0], f'the {absent[0]}s', names)}, "
                'or read single prices with columns={"price": "its header"}'
            )
    raise no_column("price", "a bid and an ask, a price or an implied volatility", names)


def no_column(field: str, what: str, names: list[str]) -> ValueError:
    return ValueError(
        f"found no column with {what} among {listed(names)}. "
        f'Name it with columns={{"{field}": "its header"}}'
    )


def stated(table: Table) -> dict[str, Column]:
    """The spot, date and so on that the rows above the header state, as columns of one cell."""
    found: dict[str, Column] = {}
    for line, cells in table.preamble:
        for header, name, cell in _statements(cells):
            found.setdefault(header.field, Column(name, header, [cell], [line], "line"))
    return found


def _statements(cells: list[str]) -> Iterator[tuple[Header, str, str]]:
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and re.fullmatch(r"\S+ \(.+\)", cells[0]) and is_number(cells[1]):
        yield Header("spot"), "spot", cells[1]  # SPX (S&P 500 INDEX),1290.59,+7.24
    if "@" in cells[0] and day(cells[0], "mdy"):
        yield Header("as_of"), "date", cells[0]  # Jan 24 2011 @ 14:03 ET
    for cell, following in zip(cells, [*cells[1:], ""], strict=True):
        match = _LABELLED.fullmatch(cell)
        name, value = (match[1], match[2] or following) if match else (cell, following)
        header = Header("spot") if words(name) == ["last"] else meaning(name)
        if header is None:
            continue
        if header.field in ("spot", "rate", "dividend_yield") and is_number(value):
            yield header, name, value
        if header.field in ("as_of", "expiry"):
            for text in (value, f"{value}, {following}"):  # an unquoted "September 25, 2025"
                if any(day(text, order) for order in ORDERS):
                    yield header, name, text
