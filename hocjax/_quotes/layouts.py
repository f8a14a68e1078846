"""Where things are in a table: one option a row, or a call and a put side by side."""

import dataclasses
import re
from collections.abc import Collection, Iterator
from itertools import accumulate

from .clock import TIME, clock
from .column import Column, Table, is_missing, listed
from .dates import day, is_date
from .headers import SIDED, Header, meaning, squashed, words
from .numbers import is_number
from .spellings import SIDES, WORDS
from .units import is_duration

_PRICES = ("bid", "ask", "price", "implied_volatility")
_LABELLED = re.compile(r"([^:=]+)[:=]\s*(.*)")


def fields(table: Table, named: Collection[str]) -> dict[str, Column]:
    """One column for each field, with one option a row. Side by side, the calls come first."""
    columns = [_filled_down(_by_content(column)) for column in table.columns if column.distinct]
    if not columns:
        raise ValueError(f"there are no quotes under the headers {listed(table.names)}")
    columns = _with_sides(columns)
    sides = [side for side in (1, -1) if any(c.header.side == side for c in columns)]
    if len(sides) == 1 and any(column.header.field == "kind" for column in columns):
        # The rows say their own kind, so `P Close` is not the price of puts.
        plain = [column for column in columns if not column.header.side]
        if any(column.header.field in _PRICES for column in plain):
            columns, sides = plain, []
    columns = [c for c in columns if not (sides and c.header.field == "kind")]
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
    _join_times(found)
    _tell_spot_from_future(found, named)
    return _one_kind_of_price(found, named, table.names)


def _join_times(found: dict[str, Column]) -> None:
    """Put times of day that have a column of their own beside their dates."""
    for dated, timed in (("as_of", "time"), ("expiry", "expiry_time")):
        dates, times = found.get(dated), found.pop(timed, None)
        if dates and times:
            cells = [
                f"{date} {time}" if date and TIME.fullmatch(time) and not clock(date) else date
                for date, time in zip(dates.cells, times.cells, strict=True)
            ]
            found[dated] = dataclasses.replace(dates, cells=cells)


def _tell_spot_from_future(found: dict[str, Column], named: Collection[str]) -> None:
    """Beside an index price, an "underlying price" is that of each expiry's future."""
    index, spot = found.pop("index", None), found.get("spot")
    if index is None or "spot" in named:
        return
    if spot and squashed(spot.name) == "underlyingprice" and spot.cells != index.cells:
        found.setdefault("forward", found.pop("spot"))
    found.setdefault("spot", index)


def _by_content(column: Column) -> Column:
    """Settle the headers that have two meanings."""
    header, first = column.header, column.distinct[0]
    if words(column.name) == ["underlying"] and not is_number(first):
        header = Header("ticker", rank=9)
    elif header.field == "symbol" and header.side and is_number(first):
        header = header._replace(field="price")
    elif header.field == "price" and header.side and len(words(column.name)) == 1:
        header = header if is_number(first) else header._replace(field="symbol")
    elif header.field == "symbol" and squashed(first) in ("call", "put"):
        header = Header("kind", rank=99)
    elif squashed(column.name) == "side" and squashed(first) not in SIDES:
        header = Header("buy_or_sell")
    elif header.field == "kind" and first.casefold() in ("american", "european"):
        header = Header("exercise", rank=9)
    elif header.field in ("price", "expiry") and squashed(first) in ("am", "pm"):
        header = Header("settlement", rank=9)
    elif header.field in ("as_of", "expiry") and TIME.fullmatch(first):
        header = Header("time" if header.field == "as_of" else "expiry_time", header.rank)
    elif header.field == "expiry" and is_duration(column):
        header = header._replace(field="tenor", rank=header.rank - 100)
    return dataclasses.replace(column, header=header)


def _or_above(above: str, cell: str) -> str:
    return above if is_missing(cell) else cell


def _filled_down(column: Column) -> Column:
    """An expiry that is written once for each block, as merged cells are saved, holds for it."""
    if column.header.field not in ("expiry", "tenor") or not column.cells[0]:
        return column
    written = [cell for cell in column.cells if not is_missing(cell)]
    if len(written) > len(column.distinct) or 2 * len(written) >= len(column.cells):
        return column
    cells = accumulate(column.cells, _or_above)
    return dataclasses.replace(column, cells=list(cells))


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
        twins = first.header == column.header and words(first.name) == words(column.name)
        if twins and first.cells != column.cells:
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
            volatility = None
    elif not found.keys() & {"kind", "symbol"} and "kind" not in named:
        choices.insert(0, choices.pop())  # a volatility needs no kind
    choices.sort(key=lambda choice: not any(field in named for field in choice))
    for choice in choices:
        absent = [field for field in choice if field not in found]
        if not absent:
            if choice == ("price",) and "price" not in named:
                _require_no_bid_and_ask(found["price"], names)
            kept = {f: column for f, column in found.items() if f in choice or f not in _PRICES}
            if volatility and "implied_volatility" not in choice:
                kept["vendor_volatility"] = volatility
            return kept
        if len(absent) < len(choice):  # last prices are often stale, so they are no stand-in
            raise ValueError(
                f"{no_column(absent[0], f'the {absent[0]}s', names)}, "
                'or read single prices with columns={"price": "its header"}'
            )
    raise no_column("price", "a bid and an ask, a price or an implied volatility", names)


def _require_no_bid_and_ask(price: Column, names: list[str]) -> None:
    """A last price is often stale, so it must not win just because its header is the known one."""
    if not re.search("last|ltp|clos", squashed(price.name)):
        return
    unknown = [
        n for n in names if not meaning(n) and not re.search(WORDS["not_a_price"], squashed(n))
    ]
    bids, asks = ([n for n in unknown if re.search(w, squashed(n))] for w in ("bid", "ask|offer"))
    if bids and asks:
        raise ValueError(
            f"{listed([bids[0], asks[0]])} look like a bid and an ask, which are better than "
            f'{price.name!r}. Name them with columns={{"bid": "its header"}} and '
            'columns={"ask": "its header"}, or keep that with columns={"price": "its header"}'
        )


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
        if header is None or (not match and is_number(cells[0])):  # a row of values has no labels
            continue
        if header.field in ("spot", "forward", "rate", "dividend_yield") and is_number(value):
            yield header, name, value
        if header.field in ("symbol", "ticker") and match and value and not header.side:
            yield Header("ticker"), name, value
        if header.field in ("as_of", "expiry"):
            for text in (value, f"{value}, {following}"):  # an unquoted "September 25, 2025"
                if is_date(text):
                    yield header, name, text
