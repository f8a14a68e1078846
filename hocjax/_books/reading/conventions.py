"""Infer how a book writes its numbers and dates, from all of its cells."""

import dataclasses
import re
import statistics
from collections.abc import Callable, Iterable, Mapping

from ..._quotes.table import dates, numbers
from ..._quotes.table.column import Column, Typed
from ..._terms.table import LEVELS, Term
from ..._time.lengths import LENGTH
from . import lists
from .cells import Spelling
from .columns import Layout

Columns = dict[str, Column]  # by our name
_SINGLE = ("strike", "maturity", "expiry", "moneyness")  # in a book, these are never lists


def infer(
    layout: Layout,
    terms: Mapping[str, Term],
    separator: str | None,
    decimal: str | None,
    date_order: str | None,
) -> list[Spelling]:
    """Each row's spelling. `separator` is None unless the source is delimited text."""
    columns = layout.columns
    mark = decimal or _decimal_mark(layout, terms, separator)

    def dates_in(cell: str) -> list[str]:
        entries = Spelling(mark).time_entries(cell) if "%" not in cell else []
        return [part for parts in entries for part in parts]

    dated = (_pieces(columns[k], dates_in) for k, x in terms.items() if x.is_time and k in columns)
    order, groups = date_order or dates.date_order(dated), _written_on(layout)
    spellings = {}
    for group in set(groups):
        own = layout.only([row for row, each in enumerate(groups) if each == group])
        spellings[group] = Spelling(mark, order, _level(own.columns, mark))
    return [spellings[group] for group in groups]


def _written_on(layout: Layout) -> list[str | None]:
    """Rows with the same entry have levels of one size. A basket's entry is None."""
    rows = range(len(layout.first.cells))
    names = [layout.cell("underlying", row) for row in rows]
    are_several = len({*filter(None, names)}) > 1
    return [None if layout.cell("initial", row) else names[row] * are_several for row in rows]


def _pieces(column: Column, divide: Callable[[str], Iterable[str]]) -> Column:
    """A column of the pieces of each distinct cell, which keep that cell's line."""
    lines = dict(zip(column.cells[::-1], column.lines[::-1], strict=True))
    pieces = [(piece, lines[cell]) for cell in column.distinct for piece in divide(cell)]
    return dataclasses.replace(column, cells=[x for x, _ in pieces], lines=[n for _, n in pieces])


def _decimal_mark(layout: Layout, terms: Mapping[str, Term], separator: str | None) -> str:
    """Single numbers show the mark best, and then the entries of lists that are clearly divided."""
    # In a file separated by semicolons or tabs, a comma is more likely a decimal mark than a
    # list separator.
    commas_divide = separator in (",", None)
    columns, times = layout.columns, [name for name, term in terms.items() if term.is_time]
    numeric = {
        k: x for k, x in columns.items() if k in terms and terms[k].read and not terms[k].is_text
    }
    by_asset = [numeric.pop(k) for k in [*numeric] if terms[k].is_by_asset]
    listing = {
        k: x
        for k, x in numeric.items()
        if (terms[k].is_list_of_numbers or k in times) and k not in _SINGLE
    }

    def is_single(name: str, cell: str) -> bool:
        may_be_list = commas_divide and name in listing and "," in cell
        return not (may_be_list or (name in times and dates.is_date(cell)))

    def singles(name: str, typed: bool) -> Column:
        def divide(cell: str) -> list[str]:
            return [lists.signed(cell)] * (
                is_single(name, cell) and isinstance(cell, Typed) == typed
            )

        return _pieces(numeric[name], divide)

    def entries(cell: str) -> list[str]:
        text = lists.bare(cell)
        if isinstance(cell, Typed) or dates.is_date(cell):
            return []
        if commas_divide and not lists.FIRM.search(text) and re.search(r",\s|^\S*$", text):
            return []
        if ";" not in text and re.search(r"\d,\d+ \d", text) and lists.is_list_with_points(text):
            return []  # such as 4 088,4 248
        pieces = (LENGTH.sub(r"\1", x).strip(",") for x in re.split(r"[;:\s]+", text))
        return [x for x in pieces if not dates.is_date(x)]

    def telling_entries(cell: str) -> list[str]:
        return [x for x in entries(cell) if _if_telling(x)]

    # An entry such as 4,400 fits both marks. Its size beside the book's levels is checked later.
    in_lists = telling_entries if commas_divide or _level(columns, ".") else entries
    evidence = [singles(name, False) for name in numeric]
    evidence += [_pieces(x, in_lists) for k, x in numeric.items() if k in listing or k in times]
    evidence += [_pieces(x, lambda cell: [y for _, y in lists.by_asset(cell)]) for x in by_asset]
    # A workbook's own numbers always have a point, so they say least about the text beside them.
    mixed = (singles(name, True) for name, column in numeric.items() if not column.typed)
    evidence += [dataclasses.replace(x, cells=list(map(str, x.cells))) for x in mixed]
    # A price or a cost may settle what the terms leave open, but cannot raise a doubt of its own.
    evidence += [_pieces(column, _if_telling) for column in layout.harmless if not column.typed]
    return numbers.decimal_mark(evidence, separator)


def _if_telling(cell: str) -> list[str]:
    return [cell] if None in (numbers.number(cell, mark) for mark in ".,") else []


def _level(columns: Columns, mark: str) -> float | None:
    """The median of the strikes, barriers and fixings whose cells can be read in one way only."""
    sizes = []
    for name in columns.keys() & LEVELS:
        cells = columns[name].cells
        if name == "strike" and "contract" in columns:  # a variance's strike is not a level
            pairs = zip(cells, columns["contract"].cells, strict=True)
            cells = [cell for cell, contract in pairs if "variance" not in contract.casefold()]
        for cell in dict.fromkeys(cells):
            its_mark = "." if isinstance(cell, Typed) else mark
            found = lists.readings(cell, its_mark)
            if found and len(found[0]) == 1 and (len(found) == 1 or name == "strike"):
                sizes.append(numbers.number(found[0][0], its_mark) or 0)
    sizes = [size for size in sizes if 0 < size < float("inf")]
    return statistics.median_low(sizes) if sizes else None
