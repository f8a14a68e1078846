"""From a row of a book's table to a quantity and a contract."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._contracts import Instrument
from ..._quotes.table.column import Typed, Unsaved, is_missing, squashed
from ..._terms import ranges
from ..._terms.recipes import Recipe, Terms
from ..._terms.table import BASKET, LEVELS, TERMS, Term
from ..._terms.times import Clock, Dated
from ..._terms.timing import written
from ..._terms.values import number
from .cells import Spelling, yes_or_no
from .headers import says
from .positions import Positions

_LONGEST = 100  # years. A larger number in a column of times is a mistake, such as a count of days
_LONGEST_EXPIRY = 3  # the same, for a column whose header does not say that it is in years
_PLAIN = Spelling(".", "ymd")


def book_terms(recipes: Mapping[str, Recipe]) -> dict[str, Term]:
    """Every column that is read as a value, with the fields of the user's classes."""
    own = {name: term for recipe in recipes.values() for name, term in recipe.own.items()}
    counts = dict.fromkeys(["quantity", "multiplier"], Term("", number))
    terms = counts | {"contract": Term("", choices=tuple(recipes))} | TERMS | BASKET
    terms["underlying"] = Term("", str)
    return terms | {name: term for name, term in own.items() if name not in terms}


def _value(name: str, term: Term, cell: str, spelling: Spelling) -> Any:
    """Parse a cell to the value that its flag would have on the command line."""
    spelling = spelling._replace(mark=".") if isinstance(cell, Typed) else spelling
    if term.choices:
        choices = {squashed(each): each for each in term.choices}
        if squashed(cell) not in choices:
            raise ValueError(f"expected one of {', '.join(term.choices)}")
        return choices[squashed(cell)]
    if term.read is None:
        return yes_or_no(cell)
    if term.is_text:
        return term.read(str(cell))
    if term.is_by_asset:
        return term.read(spelling.by_asset(cell))
    if term.is_list_of_numbers:
        return term.read(spelling.numbers(cell, are_levels=name in LEVELS))
    if not term.is_time:
        return term.read(spelling.number(cell))
    times = term.read(spelling.times(cell))
    is_bare = not isinstance(times, Dated) and not any(map(str.isalpha, cell))
    if name == "expiry" and is_bare and np.max(times) > _LONGEST_EXPIRY:
        raise ValueError("a bare number may be days or years. Write 45d or 5y, or give a date")
    return times


@dataclasses.dataclass(frozen=True)
class RowReader:
    positions: Positions
    recipes: Mapping[str, Recipe]
    spellings: list[Spelling]  # each row's
    clock: Clock
    warnings: list[str]  # what deserves a warning is added to this

    @functools.cached_property
    def _terms(self) -> dict[str, Term]:
        return book_terms(self.recipes)

    @contextlib.contextmanager
    def _blaming(self, row: int, name: str = "") -> Iterator[None]:
        """Start an error's message, or a warning, with the cell that caused it, or the row."""
        layout = self.positions.layout

        def placed(message: object) -> str:
            is_a_cell = name in layout.columns and name not in self.positions.terms[row]
            return f"{layout.columns[name].at(row) if is_a_cell else layout.place(row)}: {message}"

        listening = ranges.listener.set(lambda message: self.warnings.append(placed(message)))
        try:
            yield
        except ValueError as error:
            raise ValueError(placed(error)) from None
        finally:
            ranges.listener.reset(listening)

    def _read(self, row: int, name: str, term: Term) -> Any:
        """A term's value, from the row's cell or its symbol and labels. None if it has none."""
        column, said = self.positions.layout.columns.get(name), self.positions.terms[row].get(name)
        cell = column.cells[row] if column else ""
        # A spreadsheet error such as #REF! stands where a value was meant, so it is not empty.
        is_empty = is_missing(cell) and cell[:1] != "#" and cell.lower() not in term.choices
        if is_empty and not said and not (column and name in ("quantity", "contract")):
            return None
        if isinstance(cell, Unsaved):
            raise ValueError(cell.fault)
        with self._blaming(row, name):
            if is_empty and not said:
                raise ValueError("every trade needs one")
            if said and is_empty:
                return _value(name, term, said, _PLAIN)
            value = _value(name, term, cell, self.spellings[row])
            if said and value != said:
                raise ValueError(f"its {name} is given as both {value} and {said}")
            return value

    def _quantity(self, row: int) -> float:
        """In units of the underlying, and negative for a short position."""
        count, size = (self._read(row, x, self._terms[x]) for x in ("quantity", "multiplier"))
        count = 1.0 if count is None else count
        if size is not None and size <= 0:
            with self._blaming(row, "multiplier"):
                raise ValueError("it must be positive")
        if "side" in self.positions.layout.columns:
            side = self.positions.layout.cell("side", row)
            with self._blaming(row, "side"):
                if says("labels", "short", side):
                    count = -abs(count)
                elif not says("labels", "long", side):
                    raise ValueError("expected long, short, buy or sell")
                elif count < 0:
                    raise ValueError(f"it contradicts the quantity, {count:g}")
        elif count > 0 and self._is_in_a_short_account(row):
            with self._blaming(row, "quantity"):
                raise ValueError("it is positive, but the row's type is Short. Give it its sign")
        return count * (size or 1.0)

    def _is_in_a_short_account(self, row: int) -> bool:
        types = (x for x in self.positions.layout.harmless if squashed(x.name) == "type")
        return any(squashed(column.cells[row]) == "short" for column in types)

    def _contract(self, row: int) -> Instrument:
        contract = self._read(row, "contract", self._terms["contract"]) or "european"
        recipe, terms = self.recipes[contract], {}
        known = self._terms | {**recipe.own}
        for name in {**self.positions.layout.columns, **self.positions.terms[row]}:
            if name in known and name not in ("quantity", "multiplier", "contract"):
                value = self._read(row, name, known[name])
                if value is not None and (value is not False or name in recipe.own):
                    terms[name] = value
        trade = written(terms, recipe, known, self.clock, functools.partial(self._blaming, row))
        for name, value in trade.terms.items():
            times = value if isinstance(value, list) else [value]
            if known[name].is_time and isinstance(times[0], float) and max(times) > _LONGEST:
                with self._blaming(row, name):
                    raise ValueError("a bare number is in years. Write days as 180d, or a date")
        with self._blaming(row):
            return trade.booked(_built(contract, recipe, trade.terms))

    def trade(self, row: int) -> tuple[float, Instrument]:
        return self._quantity(row), self._contract(row)


def _built(name: str, recipe: Recipe, terms: Terms) -> Instrument:
    if "expiry" in terms and "expiry" not in recipe.takes and "maturity" not in terms:
        terms["maturity"] = terms.pop("expiry")
    recipe.check(name, terms, str)
    across = {term: terms[term] for term in recipe.across if term in terms}
    if (count := math.prod(map(len, across.values()))) > 1:
        raise ValueError(f"a row is one trade, but this lists {count} options. Give each a row")
    return recipe.make(**terms | {term: only for term, (only,) in across.items()})
