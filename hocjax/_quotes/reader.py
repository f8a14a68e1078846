"""From a table's columns to a chain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import dates, layouts, symbols, units
from .chain import GIVEN, Chain
from .headers import words
from .numbers import decimal_mark, is_number, number
from .table import Column, Table, listed

_KINDS = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": -1, "puts": -1, "p": -1, "pe": -1}
_IS_CALL = {"true": 1, "1": 1, "false": -1, "0": -1}
_STYLES = {"european": 0, "e": 0, "eu": 0, "american": 1, "a": 1, "am": 1}
_AMOUNTS = ("strike", "bid", "ask", "price", "forward")
_NUMERIC = (*_AMOUNTS, "implied_volatility", "spot", "rate", "dividend_yield", "discount")


class Reader:
    """A table's columns by field, read one group at a time into a chain."""

    def __init__(self, table: Table, named: list[str], decimal: str | None) -> None:
        self.names = table.names
        self.found = layouts.fields(table, named)
        self.size = len(next(iter(self.found.values())).cells)
        self.stated = {f: c for f, c in layouts.stated(table).items() if f not in self.found}
        numeric = [c for f, c in self.found.items() if f in (*_NUMERIC, "tenor")]
        if "expiry" in self.found and units.is_duration(self.found["expiry"]):
            self.found["tenor"] = self.found.pop("expiry")
            numeric.append(self.found["tenor"])
        self.mark = decimal or decimal_mark(numeric, table.separator)
        self.symbols = self._parse_symbols()
        self.roots = sorted({symbol.root for symbol in self.symbols.values()})

    def _parse_symbols(self) -> dict[str, symbols.Symbol]:
        cells = self.found["symbol"].distinct() if "symbol" in self.found else []
        return {cell: symbol for cell in cells if (symbol := symbols.parse(cell))}

    def ignore(self, fields: list[str]) -> None:
        """Drop the columns that the user overrides, and those that would contradict them."""
        implied = {"rate": "discount", "dividend_yield": "forward"}
        for field in (*fields, *(implied[field] for field in fields if field in implied)):
            self.found.pop(field, None)
            self.stated.pop(field, None)

    def _column(self, field: str) -> Column | None:
        return self.found.get(field) or self.stated.get(field)

    def _origin(self, column: Column) -> str:
        if any(column is stated for stated in self.stated.values()):
            return f"read from line {column.lines[0]}"
        return f"read from column {column.name!r}"

    def _mark(self, column: Column) -> str:
        """A spreadsheet leaves the text of a title alone, so that may keep its own decimal mark."""
        if column.header.field in self.stated and number(column.cells[0], self.mark) is None:
            return "." if self.mark == "," else ","
        return self.mark

    def _from_symbols(self, part: str) -> np.ndarray:
        values = {cell: getattr(symbol, part) for cell, symbol in self.symbols.items()}
        return self.found["symbol"].spread(values)

    def contracts(self, kind: str | None) -> Chain:
        self._require_one_underlying()
        if "strike" in self.found:
            strike = units.amounts(self.found["strike"], self.mark)
        elif self.symbols:
            strike = self._from_symbols("strike")
        else:
            raise layouts.no_column("strike", "strikes", self.names)
        series = np.zeros(self.size)
        if self.symbols:
            numbered = {cell: self.roots.index(s.root) for cell, s in self.symbols.items()}
            series = np.nan_to_num(self.found["symbol"].spread(numbered))
        chain = Chain(strike, np.full(self.size, np.nan), self._sides(kind), series)
        if kind:
            chain.wanted = _KINDS[kind]
        adjusted = [i for i, root in enumerate(self.roots) if symbols.is_adjusted(root)]
        chain.leave_out("adjusted contract", np.isin(series, adjusted))
        return chain

    def _require_one_underlying(self) -> None:
        names = [] if symbols.one_underlying(self.roots) else self.roots
        if not self.symbols and (column := self.found.get("ticker") or self.found.get("symbol")):
            tickers = {cell.upper() for cell in column.distinct()}
            if not any(map(str.isdigit, "".join(tickers))) and not symbols.one_underlying(
                [*tickers]
            ):
                names = sorted(tickers)
        if names:
            raise ValueError(f"the table has several underlyings: {listed(names)}. Keep one")

    def _sides(self, kind: str | None) -> np.ndarray:
        if column := self.found.get("kind"):
            known = _IS_CALL if "".join(words(column.name)) == "iscall" else _KINDS
            return _choices(column, known, 'neither "call" nor "put"')
        if self.symbols:
            return self._from_symbols("side")
        if kind is None and "implied_volatility" not in self.found:
            raise ValueError(
                'nothing says whether the prices are of calls or puts. Give kind="call" or '
                'kind="put", or name the column with columns={"kind": "its header"}'
            )
        return np.full(self.size, float(_KINDS[kind]) if kind else 0.0)

    def add_maturities(self, chain: Chain, as_of: Any, order: str | None, unit: str | None) -> None:
        """From expiry dates if the quote date is known, else from lengths of time."""
        expiry, tenor, quoted = map(self._column, ("expiry", "tenor", "as_of"))
        if as_of is not None:
            chain.as_of, chain.origin["as_of"] = dates.given_day(as_of, order), GIVEN
            if quoted and len(quoted.distinct()) == 1:
                quoted = None
        elif not quoted and not tenor:
            quoted = self._column("last_trade")
        order = order or dates.date_order(filter(None, (expiry, quoted)))
        if quoted:
            self._add_date(chain, quoted, order)

        if (expiry or self.symbols) and chain.as_of is not None:
            ends = dates.days(expiry, order) if expiry else self._from_symbols("expiry")
            chain.maturity = np.broadcast_to((ends - chain.as_of) / 365, self.size)
        elif tenor:
            chain.maturity, inferred = units.years(tenor, self.mark, unit)
            if inferred:
                chain.origin["expiry_unit"] = f"inferred from the numbers' size: {inferred}"
        elif expiry or self.symbols:
            raise ValueError(
                "the expiries are dates, but nothing says when the quotes were taken. "
                'Give as_of="YYYY-MM-DD"'
            )
        else:
            raise layouts.no_column("expiry", "expiries", self.names)

    def _add_date(self, chain: Chain, column: Column, order: str) -> None:
        if column.header.field == "last_trade":
            chain.as_of = int(np.nanmax(dates.utc_days(column, order)))
            chain.origin["as_of"] = "inferred from the latest trade"
            return
        days = dates.days(column, order)
        first, last = int(np.nanmin(days)), int(np.nanmax(days))
        if first == last:
            if chain.as_of is None:
                chain.as_of, chain.origin["as_of"] = last, self._origin(column)
        elif chain.as_of is not None and chain.as_of in days:
            chain.leave_out("another quote date", days != chain.as_of)
        else:
            raise ValueError(
                f"column {column.name!r} has quote dates from {dates.iso(first)} to "
                f'{dates.iso(last)}. Choose one of them, as in as_of="{dates.iso(last)}"'
            )

    def add_prices(self, chain: Chain, unit: str | None) -> None:
        used = []
        for field in ("bid", "ask", "price", "implied_volatility"):
            if column := self.found.get(field):
                used.append(repr(column.name))
                if field == "implied_volatility":
                    values = self._fractions(chain, column, unit, "volatility_unit")[0]
                else:
                    values = units.amounts(column, self.mark)
                setattr(chain, field, values)
        chain.origin["quotes"] = f"read from column{'s' * (len(used) - 1)} {' and '.join(used)}"

    def _fractions(
        self, chain: Chain, column: Column, unit: str | None, option: str
    ) -> tuple[np.ndarray, str | None]:
        values, inferred = units.fractions(column, self._mark(column), unit, option)
        if inferred == "percent":
            chain.origin[option] = "inferred from the numbers' size: percent"
        return np.broadcast_to(values, self.size), inferred

    def add_spot(self, chain: Chain) -> None:
        if column := self._column("spot"):
            spots = np.broadcast_to(units.amounts(column, self._mark(column)), self.size)
            spots = spots[chain.kept & np.isfinite(spots)]
            if not spots.size:
                return
            low, high = spots.min(), spots.max()
            if not 0 < high <= 1.005 * low:
                raise ValueError(
                    f"column {column.name!r} has spots from {low:g} to {high:g}, but there must "
                    "be a single positive one. Give spot=..."
                )
            chain.spot = float(np.median(spots))
            chain.origin["spot"] = self._origin(column) + (", its median" if high > low else "")

    def add_rates(self, chain: Chain, unit: str | None) -> None:
        sizes = {}
        for field in ("rate", "dividend_yield"):
            if column := self._column(field):
                values, inferred = self._fractions(chain, column, unit, "rate_unit")
                sizes[inferred] = column.name
                setattr(chain, field, values)
                chain.origin[field] = self._origin(column)
        if {"fraction", "percent"} <= sizes.keys():
            raise ValueError(
                f"column {sizes['percent']!r} looks like percentages and {sizes['fraction']!r} "
                'like fractions. Give rate_unit="percent" or rate_unit="fraction" for both, '
                "or override one with rate=... or dividend_yield=..."
            )
        if column := self.found.get("discount"):
            with np.errstate(divide="ignore", invalid="ignore"):
                chain.rate = -np.log(units.amounts(column, self.mark)) / chain.maturity
            chain.origin["rate"] = self._origin(column)
        if column := self.found.get("forward"):
            chain.forward, chain.dividend_yield = units.amounts(column, self.mark), None
            chain.origin["dividend_yield"] = f"from the forwards {self._origin(column)}"

    def add_exercise(self, chain: Chain) -> None:
        if column := self.found.get("exercise"):
            styles = _choices(column, _STYLES, 'neither "european" nor "american"')
            if np.nanmin(styles) != np.nanmax(styles):
                raise ValueError(
                    f"column {column.name!r} has both European and American options. "
                    "Keep one style, or treat all alike with exercise=..."
                )
            chain.exercise = "american" if np.nanmax(styles) else "european"
            chain.origin["exercise"] = self._origin(column)
        elif self.roots and chain.implied_volatility is None:
            chain.exercise = symbols.exercise_style(self.roots)
            chain.origin["exercise"] = f"inferred from the symbol {self.roots[0]}"


def _choices(column: Column, known: Mapping[str, int], complaint: str) -> np.ndarray:
    values = {}
    for cell in column.distinct():
        key = cell.casefold().removesuffix(".0") if is_number(cell) else "".join(words(cell))
        if key not in known:
            raise ValueError(f"{column.where(cell)} is {complaint}")
        values[cell] = known[key]
    return column.spread(values)
