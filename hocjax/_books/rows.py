"""From a row of a book's table to a quantity and a contract."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._contracts import Instrument
from .._quotes.table.column import Typed, Unsaved, is_missing, squashed
from .._terms import ranges
from .._terms.recipes import RECIPES, Terms
from .._terms.table import LEVELS, Term
from .._terms.times import Clock, Dated
from .._terms.timing import timed
from .cells import Spelling, yes_or_no
from .columns import FLAGS, Columns

_LONGEST = 100  # years. A larger number in a column of times is a mistake, such as a count of days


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
    if term.is_list_of_numbers:
        return term.read(spelling.numbers(cell, are_levels=name in LEVELS))
    if not term.is_time:
        return term.read(spelling.number(cell))
    times = term.read(spelling.times(cell))
    if not isinstance(times, Dated) and np.max(times) > _LONGEST:
        raise ValueError("a bare number is in years. Write days as 180d, or give a date")
    return times


def _contract(terms: Terms) -> Instrument:
    name = terms.pop("contract", "european")
    recipe = RECIPES[name]
    recipe.check(name, terms, str)
    across = {term: terms[term] for term in recipe.across if term in terms}
    if (count := math.prod(map(len, across.values()))) > 1:
        raise ValueError(f"a row is one trade, but this lists {count} options. Give each a row")
    return recipe.make(**terms | {term: only for term, (only,) in across.items()})


@dataclasses.dataclass(frozen=True)
class RowReader:
    columns: Columns
    spelling: Spelling
    clock: Clock
    warnings: list[str]  # what deserves a warning is added to this

    @contextlib.contextmanager
    def _blaming(self, row: int, name: str) -> Iterator[None]:
        """Start an error's message, or a warning, with the cell that caused it."""
        column = self.columns[name]
        listening = ranges.listener.set(lambda x: self.warnings.append(f"{column.at(row)}: {x}"))
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{column.at(row)}: {error}") from None
        finally:
            ranges.listener.reset(listening)

    def _terms(self, row: int) -> Terms:
        terms: Terms = {}
        for name, column in self.columns.items():
            cell, term = column.cells[row], FLAGS.get(name)
            if term is None:
                continue
            # A spreadsheet error such as #REF! stands where a value was meant, so it is not empty.
            is_empty = is_missing(cell) and cell[:1] != "#" and cell.lower() not in term.choices
            if is_empty and name not in ("quantity", "contract"):
                continue
            if isinstance(cell, Unsaved):
                raise ValueError(cell.fault)
            with self._blaming(row, name):
                if is_empty:
                    raise ValueError("every trade needs one")
                if (value := _value(name, term, cell, self.spelling)) is not False:
                    terms[name] = value
        return timed(terms, self.clock, functools.partial(self._blaming, row))

    def trade(self, row: int) -> tuple[float, Instrument]:
        terms, first = self._terms(row), next(iter(self.columns.values()))
        try:
            return terms.pop("quantity", 1.0), _contract(terms)
        except ValueError as error:
            raise ValueError(f"{first.noun} {first.lines[row]}: {error}") from None
