"""From a table's columns to a chain: its contracts, prices, spot and rates."""

import numpy as np

from . import layouts, listing, pillars, symbols, units
from .chain import Chain
from .column import Column, Table
from .headers import squashed
from .numbers import decimal_mark, number
from .percent import RATE, VOLATILITY, Quantity
from .spellings import SIDES

_IS_CALL = {"true": 1, "1": 1, "false": -1, "0": -1}
_AMOUNTS = ("strike", "bid", "ask", "price", "forward", "spot", "discount")
_NUMERIC = (*_AMOUNTS, "implied_volatility", "rate", "dividend_yield", "tenor")
_JITTER = 1.005  # the highest spot over the lowest, among quotes taken at about one time


class Reader:
    """A table's columns by field, read one group at a time into a chain."""

    def __init__(self, table: Table, named: list[str], decimal: str | None) -> None:
        self.names = table.names
        self.found = layouts.fields(table, named)
        self.size = len(next(iter(self.found.values())).cells)
        self.stated = {f: c for f, c in layouts.stated(table).items() if f not in self.found}
        numeric = [column for field, column in self.found.items() if field in _NUMERIC]
        self.mark = decimal or decimal_mark(numeric, table.separator)
        self.symbols = self._parsed("symbol")
        if not self.symbols and (in_tickers := self._parsed("ticker")):
            self.symbols, self.found["symbol"] = in_tickers, self.found.pop("ticker")
        self.roots: dict[str, listing.Roots] = {}

    def _parsed(self, field: str) -> dict[str, symbols.Symbol]:
        cells = self.found[field].distinct if field in self.found else []
        return {cell: symbol for cell in cells if (symbol := symbols.parse(cell))}

    def ignore(self, fields: list[str]) -> None:
        """Drop the columns that the user overrides, and those that would contradict them."""
        implied = {"rate": "discount", "dividend_yield": "forward", "dividends": "dividend_yield"}
        for field in (*fields, *(implied[field] for field in fields if field in implied)):
            self.found.pop(field, None)
            self.stated.pop(field, None)

    def column(self, field: str) -> Column | None:
        return self.found.get(field) or self.stated.get(field)

    def origin(self, column: Column) -> str:
        if any(column is stated for stated in self.stated.values()):
            return f"read from line {column.lines[0]}"
        return f"read from column {column.name!r}"

    def _mark(self, column: Column) -> str:
        """A spreadsheet leaves the text of a title alone, so that may keep its own decimal mark."""
        if column.header.field in self.stated and number(column.cells[0], self.mark) is None:
            return "." if self.mark == "," else ","
        return self.mark

    def from_symbols(self, part: str) -> np.ndarray | None:
        values = {cell: getattr(symbol, part) for cell, symbol in self.symbols.items()}
        return self.found["symbol"].spread(values) if values else None

    def contracts(self, kind: str | None) -> Chain:
        strike = self.from_symbols("strike")
        if "strike" in self.found:
            strike = units.amounts(self.found["strike"], self.mark)
        elif "pillar" in self.found:  # until the forwards are known, any number for each pillar
            labels = self.found["pillar"].distinct
            strike = self.found["pillar"].spread({label: i for i, label in enumerate(labels, 1)})
        if strike is None:
            raise layouts.no_column("strike", "strikes", self.names)
        chain = Chain(strike, np.full(self.size, np.nan), self._sides(kind), np.zeros(self.size))
        chain.wanted = SIDES[kind] if kind else 0
        for field in listing.FIELDS:
            if column := self.column(field):
                parsed = self.symbols if field == "symbol" else {}
                self.roots[field] = listing.Roots.of(column, parsed, strike[: len(column.cells)])
        for roots in self.roots.values():
            chain.leave_out("adjusted contract", chain.kept & roots.where(roots.adjusted))
            if len(roots.names) > 1 and not roots.guessed and not chain.series.any():
                chain.series = np.nan_to_num(roots.index)
        return chain

    def require_one_underlying(self, chain: Chain) -> None:
        for field, roots in self.roots.items():
            if field != "root" or "ticker" not in self.found:
                roots.require_one_underlying(chain)

    def _sides(self, kind: str | None) -> np.ndarray:
        if column := self.found.get("kind"):
            known = _IS_CALL if squashed(column.name) == "iscall" else SIDES
            return column.choices(known, 'neither "call" nor "put"')
        if (sides := self.from_symbols("side")) is not None:
            return sides
        if kind is None and "implied_volatility" not in self.found:
            raise ValueError(
                'nothing says whether the prices are of calls or puts. Give kind="call" or '
                'kind="put", or name the column with columns={"kind": "its header"}'
            )
        return np.full(self.size, float(SIDES[kind]) if kind else 0.0)

    def add_prices(self, chain: Chain, unit: str | None) -> None:
        if "pillar" in self.found:
            outright = pillars.are_outright(self.found["pillar"])
            bid, ask = (
                self._fractions(chain, self.found[field], unit, VOLATILITY, outright)[0]
                for field in ("implied_volatility", "volatility_ask")
            )
            chain.implied_volatility = (bid + ask) / 2
            chain.origin["quotes"] = "read as a matrix of volatilities"
            return
        used = []
        for field in ("bid", "ask", "price", "implied_volatility"):
            if column := self.found.get(field):
                used.append(repr(column.name))
                if field == "implied_volatility":
                    values = self._fractions(chain, column, unit, VOLATILITY)[0]
                else:
                    values = units.amounts(column, self.mark)
                setattr(chain, field, values)
        chain.origin["quotes"] = f"read from column{'s' * (len(used) - 1)} {' and '.join(used)}"
        if column := self.found.get("vendor_volatility"):
            chain.vendor_volatility = self._leniently(column)

    def _fractions(
        self,
        chain: Chain,
        column: Column,
        unit: str | None,
        quantity: Quantity,
        telling: np.ndarray | bool = True,
    ) -> tuple[np.ndarray, str | None]:
        values, inferred = units.fractions(column, self._mark(column), unit, quantity, telling)
        if inferred == "percent":
            chain.origin[quantity.option] = "inferred from the numbers' size: percent"
        return np.broadcast_to(values, self.size), inferred

    def recognise_futures(self, chain: Chain) -> None:
        """An "underlying price" that changes with the expiry alone is each expiry's forward."""
        column = self.found.get("spot")
        if column is None or not squashed(column.name).startswith("underlying"):
            return
        prices = self._leniently(column)
        known = chain.kept & (prices > 0) & np.isfinite(chain.maturity)
        prices = prices[known]
        _, first, expiry = np.unique(chain.maturity[known], return_index=True, return_inverse=True)
        steady = np.allclose(prices, prices[first][expiry], rtol=_JITTER - 1, atol=0)
        if prices.size and steady and prices.max() > _JITTER * prices.min():
            self.found.setdefault("forward", self.found.pop("spot"))

    def _leniently(self, column: Column) -> np.ndarray:
        """For a column that is only looked at, and so may hold anything."""
        mark = "." if column.typed else self.mark
        return column.spread({cell: number(cell, mark) or np.nan for cell in column.distinct})

    def add_spot(self, chain: Chain) -> None:
        if column := self.column("spot"):
            spots = np.broadcast_to(units.amounts(column, self._mark(column)), self.size)
            spots = spots[chain.kept & np.isfinite(spots)]
            if not spots.size:
                return
            low, high = spots.min(), spots.max()
            if not 0 < high <= _JITTER * low:
                raise ValueError(
                    f"column {column.name!r} has spots from {low:g} to {high:g}, but there must "
                    "be a single positive one. Give spot=..."
                )
            chain.spot = float(np.median(spots))
            chain.origin["spot"] = self.origin(column) + (", its median" if high > low else "")

    def add_rates(self, chain: Chain, unit: str | None) -> None:
        sizes = {}
        for field, better in (("rate", "discount"), ("dividend_yield", "forward")):
            if (column := self.column(field)) and better not in self.found:
                values, inferred = self._fractions(chain, column, unit, RATE)
                sizes[inferred] = column.name
                setattr(chain, field, values)
                chain.origin[field] = self.origin(column)
        if {"fraction", "percent"} <= sizes.keys():
            raise ValueError(
                f"column {sizes['percent']!r} looks like percentages and {sizes['fraction']!r} "
                'like fractions. Give rate_unit="percent" or rate_unit="fraction" for both, '
                "or override one with rate=... or dividend_yield=..."
            )
        if column := self.found.get("discount"):
            with np.errstate(divide="ignore", invalid="ignore"):
                chain.rate = -np.log(units.amounts(column, self.mark)) / chain.maturity
            chain.origin["rate"] = self.origin(column)
        if column := self.column("forward"):
            forward = np.broadcast_to(units.amounts(column, self._mark(column)), self.size)
            if "forward" in self.found or len(np.unique(chain.maturity[chain.kept])) == 1:
                chain.forward, chain.dividend_yield = forward, None
                chain.origin["dividend_yield"] = f"from the forwards {self.origin(column)}"
