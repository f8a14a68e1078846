"""Volatility surfaces laid out as a matrix: expiries down, and strikes or deltas across."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .column import Column, Row, has_digit, is_missing, is_total, quoted
from .dates import is_date
from .headers import Header, meaning, words
from .numbers import is_number
from .spellings import SPELLINGS
from .units import is_length

_PILLARS = {kind: re.compile(pattern) for kind, pattern in SPELLINGS["pillars"].items()}
_QUOTE_WORDS = ("bid", "ask", "offer", "mid", "spread")
_OF_FORWARD = re.compile(
    r"(%|percent|moneyness)[ a-z(]{0,9}(forward|fwd)|(forward|fwd).moneyness|k/f"
)


class Pillar(NamedTuple):
    """What a column of a matrix is for."""

    kind: str  # "number", "percent", or a key of [pillars] in spellings.toml
    delta: int = 0  # in percent


def pillar(label: str) -> Pillar | None:
    if is_number(label):
        return Pillar("percent" if "%" in label else "number")
    name = "".join(word for word in words(label[:60]) if word not in (*_QUOTE_WORDS, "%"))
    for kind, pattern in _PILLARS.items():
        if match := pattern.fullmatch(name):
            return Pillar(kind, 0 if kind == "atm" else int(next(filter(None, match.groups()))))
    return None


def pillars_among(names: list[str]) -> list[int]:
    """The places of a header's pillars, or none if it is not the header of a matrix."""
    places = [i for i, name in enumerate(names[:2000]) if pillar(name)]
    if len(places) < 2 or not places[0]:
        return []
    for name in names[: places[0]]:
        if _field(name) in ("bid", "ask", "kind", "implied_volatility"):
            return []
        if is_date(name) or is_length(name):  # a row of values
            return []
    return places


def _field(name: str) -> str:
    header = meaning(name)
    return header.field if header else ""


def is_expiry(cell: str) -> bool:
    return is_length(cell) or is_date(cell) or is_number(cell)


def _is_row(cells: list[str], places: list[int]) -> bool:
    values = [cells[i] for i in places if i < len(cells)]
    return any(map(is_expiry, cells[: places[0]])) and any(map(is_number, values))


def starts(rows: Sequence[Row]) -> bool:
    """Whether the first row is a matrix's header: pillars, with expiries and numbers below."""
    places = pillars_among(rows[0][1])
    below = [cells for _, cells in rows[1:3] if has_digit("".join(cells))]
    if not (places and below) or any(_field(cell) == "strike" for cell in rows[1][1]):
        return False  # a title with numbers, above the header of a plain table
    return _is_row(below[0], places)


def _mids(names: list[str], places: list[int], under: list[str]) -> dict[str, tuple[int, int]]:
    """For each pillar's label, the two columns whose mean is its mid: bid and ask, or one twice."""
    quotes: dict[str, dict[str, int]] = {}
    for i in range(places[0], max(len(names), len(under))):
        name, word = (row[i] if i < len(row) else "" for row in (names, under))
        said = [w for w in words(f"{name} {word}") if w in _QUOTE_WORDS]
        if i in places:
            label = re.sub(rf"(?i)[ _]*({'|'.join(_QUOTE_WORDS)})$", "", name)
        elif name or not said:
            continue
        which = said[-1].replace("offer", "ask") if said else "mid"
        if quotes.setdefault(label, {}).setdefault(which, i) != i:
            raise ValueError(f"two columns are headed {quoted(label)}. Keep one of them")
    mids = {}
    for label, at in quotes.items():
        if "mid" not in at and not {"bid", "ask"} <= at.keys():
            raise ValueError(f"column {quoted(label)} needs a mid, or both a bid and an ask")
        mids[label] = (at["mid"], at["mid"]) if "mid" in at else (at["bid"], at["ask"])
    return mids


def melted(
    head: Row, body: list[Row], headers: dict[int, Header], preamble: list[Row], noun: str
) -> list[Column]:
    """The matrix as columns with an entry for each of its cells, one pillar after another.

    The column "pillar" holds the labels. Its unit is what the titles say they measure, if any.
    """
    line, names = head
    places = pillars_among(names)
    under = [] if has_digit("".join(body[0][1])) else body[0][1]
    mids = _mids(names, places, under)
    body = [(at, cells) for at, cells in body if _has_values(cells, names, places, at, noun)]
    lines = [at for at, _ in body] * len(mids)

    def column(name: str, header: Header, each: Sequence[int]) -> Column:
        cells = [cells[i] if i < len(cells) else "" for i in each for _, cells in body]
        return Column(name, header, cells, lines, noun)

    headers = {i: h for i, h in headers.items() if h.field != "strike" and i not in places}
    if not any(header.field in ("expiry", "tenor") for header in headers.values()):
        free = [i for i in range(places[0]) if i not in headers and is_expiry(body[0][1][i])]
        free = free or [i for i in range(places[0]) if words(names[i]) == ["date"]]
        if free:
            corner = re.split(r"[\\/]", names[free[-1]])[0]  # as in "Days \ Strike"
            known = meaning(corner)
            headers[free[-1]] = known if known and known.field == "tenor" else Header("expiry")
    titles = " ".join(cell for _, cells in [*preamble, head] for cell in cells).casefold()
    measure = "moneyness" if "moneyness" in titles else ""
    measure = "delta" if "delta" in " ".join(names).casefold() else measure
    measure = "forward" if _OF_FORWARD.search(titles) else measure
    labels = [label for label in mids for _ in body]
    low, high = zip(*mids.values(), strict=True)
    return [
        Column("the header", Header("pillar", unit=measure), labels, [line] * len(labels), noun),
        column("the matrix", Header("implied_volatility"), low),
        column("the matrix", Header("volatility_ask"), high),
        *(column(names[i], header, [i] * len(mids)) for i, header in headers.items()),
    ]


def _has_values(cells: list[str], names: list[str], places: list[int], at: int, noun: str) -> bool:
    """Whether a row below the header holds volatilities, unlike a note."""
    values = [cells[i] for i in places if i < len(cells)]
    if cells == names or is_total(cells) or not any(map(is_number, values)):
        return False
    if all(map(is_missing, cells[: places[0]])):
        raise ValueError(
            f"{noun} {at} has numbers but no expiry. A matrix has one row of volatilities for "
            "each expiry: remove any other rows"
        )
    return True
