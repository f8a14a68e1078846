"""Turn a matrix whose strikes run down, so that it can be read like one whose expiries do."""

import re
from dataclasses import replace

import numpy as np

from ..table.column import has_digit, is_total, quoted
from ..table.numbers import is_number, number
from ..table.shapes import Sheet
from . import matrix
from .headers import QuoteColumn, field_of, meaning
from .orientation import axis, expiries_among


def _require_volatilities(sheet: Sheet, rows: list[list[str]]) -> None:
    """Refuse a matrix of prices, which are often laid out so.

    Prices move one way with the strike, by more than a skew does, and all rise with the expiry.
    """
    title = " ".join(cell for _, row in sheet.titles for cell in row).casefold()
    if "vol" in title:
        return
    values = np.array([[number(x, ".") or number(x, ",") for x in row] for row in rows], float)
    values = values[np.all(values > 0, axis=-1)]
    are_prices = re.search("prices|premium", title) is not None
    if len(values) > 2 and abs(np.sign(np.diff(values, axis=0)).mean()) == 1:
        ratio = values[:, 0].max() / values[:, 0].min()
        are_prices |= ratio > 3 or (ratio > 1.5 and bool(np.all(np.diff(values) > 0)))
    if are_prices:
        raise ValueError(
            "the matrix seems to hold prices, and a matrix must hold volatilities. Give each "
            "option a row of its own, or if they are volatilities say so in a title above them"
        )


def turned(sheet: Sheet) -> tuple[Sheet, dict[str, int]]:
    """The matrix with its expiries down, and the line that each of its headers came from."""
    places = expiries_among(sheet.names)
    at, width = places[0] - 1, len(sheet.names)
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in sheet.rows]
    if {"bid", "ask"} & {field_of(cell) for cell in padded[0][1]}:
        raise ValueError("a matrix whose strikes run down takes mids only. Put its expiries down")
    body = [
        (line, cells)
        for line, cells in padded
        if cells != sheet.names and not is_total(cells) and has_digit("".join(cells[at + 1 :]))
    ]
    _require_volatilities(
        sheet, [[cells[i] for i in places] for _, cells in body if is_number(cells[at])]
    )
    matrix.require_no_market_strangle([cells[at] for _, cells in body])
    lines: dict[str, int] = {}
    for line, cells in body:
        if not (matrix.pillar(cells[at]) or meaning(cells[at])):
            fault = f"{sheet.noun} {line} has numbers, but {quoted(cells[at])} is no strike"
            raise ValueError(f"{fault}. A matrix has one row for each strike: remove the rest")
        if lines.setdefault(cells[at], line) != line:
            fault = f"{sheet.noun} {line} repeats the strike {quoted(cells[at])}"
            raise ValueError(f"{fault}. Keep one matrix, of one underlying and one date")
    # A known column beside the strikes, such as the spot, holds for the whole matrix.
    shared = {
        name: body[0][1][i]
        for i, name in enumerate(sheet.names)
        if i != at and i not in places and field_of(name) not in ("", "strike")
    }
    labels = re.split(r"\s*[\\/]\s*", sheet.names[at])
    corner = "\\".join(
        labels[::-1] if axis(labels[-1]) == "expiry" else ["expiry", sheet.names[at]]
    )
    rows = [
        (sheet.header_line, [sheet.names[i], *(cells[i] for _, cells in body), *shared.values()])
        for i in places
    ]
    return replace(sheet, names=[corner, *lines, *shared], rows=rows), lines


def with_lines(columns: list[QuoteColumn], lines: dict[str, int]) -> list[QuoteColumn]:
    """Point the strikes and volatilities of a turned matrix back to their lines in the file."""
    (labels,) = (column for column in columns if column.field == "pillar")
    own = [lines.get(label, labels.lines[0]) for label in labels.cells]
    moved = ("pillar", "implied_volatility", "volatility_ask")
    renamed = [replace(x, name="the first column") if x is labels else x for x in columns]
    return [replace(x, lines=own) if x.field in moved else x for x in renamed]
