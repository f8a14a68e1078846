"""A matrix whose strikes run down and whose expiries run across: telling it, and turning it."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from ..table.column import Row, has_digit, is_total, listed, quoted, squashed, words
from ..table.dates import is_date
from ..table.numbers import is_number, number
from ..table.shapes import Sheet
from . import matrix, titles
from .headers import Named, QuoteColumn, field_of, meaning
from .units import is_length

_TIMES = ("expiry", "tenor")
_NEAR = math.log(1.25)  # a matrix has a strike within this log-distance of the spot
_CLEARLY = 2  # the strikes' axis stays this many times nearer to the spot than the other does


def _is_plainly_an_expiry(cell: str) -> bool:
    return (is_length(cell) or is_date(cell)) and not is_number(cell)


def expiries_among(names: list[str]) -> list[int]:
    """The indices of a header's expiries, or an empty list if the header is a plain table's."""
    places = [i for i, name in enumerate(names[:2000]) if matrix.is_expiry(name)]
    plain = {"bid", "ask", "kind", "price", "implied_volatility", *_TIMES} & {*map(field_of, names)}
    return places if len(places) > 1 and places[0] and not plain else []


def starts(rows: Sequence[Row]) -> bool:
    """Whether the first row has expiries, above a row with a strike and its volatilities."""
    places = expiries_among(rows[0][1])
    return bool(places) and any(
        matrix.pillar(cells[places[0] - 1]) and any(map(is_number, cells[places[0] :]))
        for _, cells in rows[1:]
        if len(cells) > places[0] and field_of(cells[0]) != "strike"
    )


def _axis(label: str) -> str:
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
    said += [
        x
        for x, name in zip(sheet.rows[0][1], sheet.names, strict=False)
        if field_of(name) == "spot"
    ]
    return next((x for cell in said if (x := number(cell, ".") or number(cell, ","))), None)


def runs_down(sheet: Sheet, named: Named, spot: float | None) -> bool:
    """Whether the strikes run down. Labels decide it if they can, and otherwise the spot does."""
    if not starts([(0, sheet.names), *sheet.rows[:3]]):
        return False
    places = expiries_among(sheet.names)
    corner, across = sheet.names[places[0] - 1], [sheet.names[i] for i in places]
    down = [cells[places[0] - 1] for _, cells in sheet.rows if len(cells) > places[0]]
    if named.keys() & {"strike", *_TIMES}:
        return words(named.get("strike", "?")) == words(corner) and "strike" in named
    if all(map(_is_plainly_an_expiry, across)):
        return True
    free = [i for i in range(places[0]) if _axis(sheet.names[i]) or not field_of(sheet.names[i])]
    labels = [cells[i] for _, cells in sheet.rows[:3] for i in free if i < len(cells)]
    if any(map(_is_plainly_an_expiry, labels)):
        return False
    for cells, answer in ((sheet.names, False), (down, True)):
        if any((found := matrix.pillar(x)) and found.kind != "number" for x in cells):
            return answer
    axes = [_axis(label) for label in re.split(r"[\\/]", corner)]  # as in "Strike \ Days"
    if len(axes) == 2 and "expiry" in axes:
        return axes[1] == "expiry"
    return _by_the_spot(sheet, corner, across, down, spot)


def _by_the_spot(
    sheet: Sheet, corner: str, across: list[str], down: list[str], spot: float | None
) -> bool:
    """Of two axes of bare numbers, the strikes are the one that stays near the spot.

    A corner that says "Strike" is not enough, since it may head the row as well as the column.
    """
    is_labelled, spot = _axis(corner) == "strike", spot or _stated_spot(sheet)
    is_relative = "moneyness" in squashed(
        " ".join([corner, *(" ".join(x) for _, x in sheet.titles)])
    )
    if not (spot or is_relative):
        return is_labelled  # either way, the reading goes on to ask for the spot
    beside, below = (_distances(x, None if is_relative else spot) for x in (across, down))
    if not (beside and below) or min(below) > _NEAR:
        return is_labelled and bool(beside and below) and _CLEARLY * max(below) < min(beside)
    if min(beside) > _NEAR and (is_labelled or _CLEARLY * max(below) < min(beside)):
        return True
    is_narrower = _CLEARLY * max(below) < max(beside) and len(below) > 2
    if is_labelled and is_narrower:
        return True
    if not (is_labelled or is_narrower) or _CLEARLY * max(beside) < max(below):
        return False
    fault = (
        f"the matrix has {listed(across[:3])} across and {listed(down[:3])} down, and either "
        "could be its strikes"
    )
    if not is_labelled:
        raise ValueError(
            f"{fault}. Say which in its corner: 'Strike \\ Years' or 'Years \\ Strike'"
        )
    raise ValueError(
        f'{fault}. Give columns={{"strike": "{quoted(corner)[1:-1]}"}} if the strikes run down, '
        f'or columns={{"expiry": "{quoted(corner)[1:-1]}"}} if the expiries do'
    )


def turned(sheet: Sheet) -> tuple[Sheet, dict[str, int]]:
    """The matrix with its expiries down, and the line that each of its headers came from."""
    places = expiries_among(sheet.names)
    at, width = places[0] - 1, len(sheet.names)
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in sheet.rows]
    heading = " ".join(cell for _, row in sheet.titles for cell in row).casefold()
    if re.search("prices|premium", heading) and "vol" not in heading:
        raise ValueError("the matrix holds prices, by its title. Give each option a row of its own")
    if {"bid", "ask"} & {field_of(cell) for cell in padded[0][1]}:
        raise ValueError("a matrix whose strikes run down takes mids only. Put its expiries down")
    body = [
        (line, cells)
        for line, cells in padded
        if cells != sheet.names and not is_total(cells) and has_digit("".join(cells[at + 1 :]))
    ]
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
        labels[::-1] if _axis(labels[-1]) == "expiry" else ["expiry", sheet.names[at]]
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
