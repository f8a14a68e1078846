"""Which way a matrix of volatilities runs: its expiries down, or its strikes down."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..table.column import Row, listed, quoted, squashed, words
from ..table.dates import is_date
from ..table.numbers import is_number, number
from ..table.shapes import Sheet
from . import matrix, titles
from .headers import Named, field_of
from .units import is_length

_TIMES = ("expiry", "tenor")
_PLAIN = {"bid", "ask", "kind", "price", "implied_volatility"}  # a matrix has no such column
_NEAR = math.log(1.25)  # a matrix has a strike within this log-distance of the spot
_CLEARLY = 2  # the strikes' axis stays this many times nearer to the spot than the other does


class Orientation(NamedTuple):
    strikes_down: bool
    assumed: bool = False  # the numbers of both axes come near the spot


def _is_plainly_an_expiry(cell: str) -> bool:
    return (is_length(cell) or is_date(cell)) and not is_number(cell)


def expiries_among(names: list[str]) -> list[int]:
    """The indices of a header's expiries, or an empty list if the header is a plain table's."""
    places = [i for i, name in enumerate(names[:2000]) if matrix.is_expiry(name)]
    plain = {*_PLAIN, *_TIMES} & {*map(field_of, names)}
    return places if len(places) > 1 and places[0] and not plain else []


def starts_with_expiries(rows: Sequence[Row]) -> bool:
    """Whether the first row has expiries, above a row with a strike and its volatilities."""
    places = expiries_among(rows[0][1])
    return bool(places) and any(
        matrix.pillar(cells[places[0] - 1]) and any(map(is_number, cells[places[0] :]))
        for _, cells in rows[1:]
        if len(cells) > places[0] and field_of(cells[0]) != "strike"
    )


def axis(label: str) -> str:
    """What a label in the matrix's corner names: "strike", "expiry", or "" for neither."""
    if field_of(label) in _TIMES:
        return "expiry"
    is_relative = re.search("moneyness|delta", squashed(label))
    return "strike" if field_of(label) == "strike" or is_relative else ""


def _distances(cells: list[str], spot: float | None) -> list[float]:
    """Each number's log-distance from the spot, or without one from a moneyness of 1 or 100."""
    anchors = [spot] if spot else [1, 100]
    readings = ([x for mark in ".," if (x := number(cell, mark) or 0) > 0] for cell in cells)
    return [min(abs(math.log(x / a)) for x in each for a in anchors) for each in readings if each]


def _stated_spot(sheet: Sheet) -> float | None:
    said = [cell for _, h, _, cell in titles.statements(sheet.titles) if h.field == "spot"]
    first_row = zip(sheet.names, sheet.rows[0][1], strict=False)
    said += [cell for name, cell in first_row if field_of(name) == "spot"]
    return next((x for cell in said if (x := number(cell, ".") or number(cell, ","))), None)


def of(sheet: Sheet, named: Named, spot: float | None) -> Orientation:
    """Labels decide it if they can, and otherwise the spot does."""
    if named.keys() & _PLAIN or not starts_with_expiries([(0, sheet.names), *sheet.rows[:3]]):
        return Orientation(False)
    places = expiries_among(sheet.names)
    corner, across = sheet.names[places[0] - 1], [sheet.names[i] for i in places]
    down = [cells[places[0] - 1] for _, cells in sheet.rows if len(cells) > places[0]]
    if named.keys() & {"strike", *_TIMES}:
        return Orientation("strike" in named and words(named["strike"]) == words(corner))
    if all(map(_is_plainly_an_expiry, across)):
        return Orientation(True)
    free = [i for i in range(places[0]) if axis(sheet.names[i]) or not field_of(sheet.names[i])]
    labels = [cells[i] for _, cells in sheet.rows[:3] for i in free if i < len(cells)]
    if any(map(_is_plainly_an_expiry, labels)):
        return Orientation(False)
    for cells, answer in ((sheet.names, False), (down, True)):  # a percentage, a delta or ATM
        if any((found := matrix.pillar(x)) and found.kind != "number" for x in cells):
            return Orientation(answer)
    axes = [axis(label) for label in re.split(r"[\\/]", corner)]  # as in "Strike \ Days"
    if len(axes) == 2 and "expiry" in axes:
        return Orientation(axes[1] == "expiry")
    title = " ".join(cell for _, row in sheet.titles for cell in row)
    if "moneyness" in squashed(f"{corner} {title}"):
        return _by_distance(corner, across, down, None)
    if spot := spot or _stated_spot(sheet):
        return _by_distance(corner, across, down, spot)
    return Orientation(axis(corner) == "strike")  # either way, the reading asks for the spot


def _by_distance(
    corner: str, across: list[str], down: list[str], spot: float | None
) -> Orientation:
    """Of two axes of bare numbers, the strikes are the one that stays near the spot.

    A corner that says "Strike" is not enough, since it may head the row as well as the column.
    """
    row, column = _distances(across, spot), _distances(down, spot)
    if not (row and column):
        return Orientation(False)
    says_strike, is_far_nearer = axis(corner) == "strike", _CLEARLY * max(column) < min(row)
    if min(column) > _NEAR:
        return Orientation(says_strike and is_far_nearer)
    if min(row) > _NEAR and (says_strike or is_far_nearer):
        return Orientation(True)
    # Both axes come near the spot, as years do if the spot is about 1.
    is_narrower = _CLEARLY * max(column) < max(row) and len(column) > 2
    if says_strike and is_narrower:
        return Orientation(True, assumed=True)
    if _CLEARLY * max(row) < max(column) or not (says_strike or is_narrower):
        return Orientation(False, assumed=True)
    seen = f"the matrix has {listed(across[:3])} across and {listed(down[:3])} down"
    advice = "Say which in its corner: 'Strike \\ Expiry' or the reverse"
    if says_strike:
        name = quoted(corner)[1:-1]
        advice = f'Give columns={{"strike": "{name}"}} if the strikes run down, '
        advice += f'or columns={{"expiry": "{name}"}} if the expiries do'
    raise ValueError(f"{seen}, and either could be its strikes. {advice}")
