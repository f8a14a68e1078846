"""Volatility surfaces laid out as a matrix: expiries down, and strikes or deltas across."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..table.column import Row, has_digit, is_missing, is_total, quoted, words
from ..table.dates import is_date
from ..table.numbers import is_number
from ..table.shapes import Sheet
from .headers import Header, QuoteColumn, field_of, meaning
from .symbols import SPELLINGS
from .units import is_length

SPREADS = {"risk_reversal": "call", "butterfly": "put"}  # with the side that each becomes
_PILLARS = {kind: re.compile(pattern) for kind, pattern in SPELLINGS["pillars"].items()}
_MARKET_STRANGLE = re.compile(SPELLINGS["words"]["market_strangle"])
_QUOTE_WORDS = ("bid", "ask", "offer", "mid", "spread")
_OF_FORWARD = r"(%|percent|moneyness)[ a-z(]{0,9}(forward|fwd)|(forward|fwd).moneyness|k/f"


class Pillar(NamedTuple):
    """The label of a matrix's column: a strike, a percentage, ATM, or a quote by delta."""

    kind: str  # "number", "percent", or a key of [pillars] in spellings.toml
    delta: int = 0  # in percent


def _bare(label: str) -> str:
    return "".join(word for word in words(label[:60]) if word not in (*_QUOTE_WORDS, "%"))


def pillar(label: str) -> Pillar | None:
    if is_number(label):
        return Pillar("percent" if "%" in label else "number")
    name = _bare(label)
    for kind, pattern in _PILLARS.items():
        if match := pattern.fullmatch(name):
            return Pillar(kind, 0 if kind == "atm" else int(next(filter(None, match.groups()))))
    return None


def pillars_among(names: list[str]) -> list[int]:
    """The indices of the pillars in a header, or an empty list if it is not a matrix's header."""
    places = [i for i, name in enumerate(names[:2000]) if pillar(name)]
    before = names[: places[0]] if len(places) > 1 else []
    plain = any(field_of(name) in ("bid", "ask", "kind", "implied_volatility") for name in before)
    of_values = any(is_date(name) or is_length(name) for name in before)
    return places if before and not (plain or of_values) else []


def are_outright(column: QuoteColumn) -> np.ndarray:
    """Which cells are outright volatilities, as opposed to risk reversals or butterflies."""
    kinds = {label: found.kind for label in column.distinct if (found := pillar(label))}
    return np.array([kinds[label] not in SPREADS for label in column.cells])


def is_expiry(cell: str) -> bool:
    return is_length(cell) or is_date(cell) or is_number(cell)


def starts(rows: Sequence[Row]) -> bool:
    """Whether the first row is a matrix's header: pillars, with expiries and numbers below."""
    places = pillars_among(rows[0][1])
    below = [cells for _, cells in rows[1:3] if has_digit("".join(cells))]
    if not (places and below) or any(field_of(cell) == "strike" for cell in rows[1][1]):
        return False  # a title with numbers, above the header of a plain table
    values = [below[0][i] for i in places if i < len(below[0])]
    return any(map(is_expiry, below[0][: places[0]])) and any(map(is_number, values))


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


def require_no_market_strangle(labels: list[str]) -> None:
    """Refuse a market strangle that stands where a risk reversal needs the smile's butterfly."""
    pillars = set(map(pillar, labels))
    for label in labels:
        if match := _MARKET_STRANGLE.fullmatch(_bare(label)):
            delta = int(next(filter(None, match.groups())))
            kinds = {each.kind for each in pillars if each and each.delta == delta}
            if "risk_reversal" in kinds and not ("butterfly" in kinds or {"call", "put"} <= kinds):
                raise ValueError(
                    f"{quoted(label)} is a market strangle, which is not the smile's butterfly and "
                    f"is not converted. Export {delta}BF, or {delta}C and {delta}P, in its place. "
                    f"If it is the smile's own strangle, head it {delta}BF"
                )


def with_expiries(sheet: Sheet, headers: dict[int, Header]) -> tuple[Sheet, dict[int, Header]]:
    """The sheet without its notes and totals, and its headers with one for the expiries."""
    names, places = sheet.names, pillars_among(sheet.names)
    require_no_market_strangle(names)
    rows = [] if has_digit("".join(sheet.rows[0][1])) else sheet.rows[:1]  # as in `Bid,Ask`
    first = len(rows)
    for line, cells in sheet.rows:
        values = [cells[i] for i in places if i < len(cells)]
        if cells != names and not is_total(cells) and any(map(is_number, values)):
            if all(map(is_missing, cells[: places[0]])):
                fault = f"{sheet.noun} {line} has numbers but no expiry"
                raise ValueError(f"{fault}. A matrix has one row for each expiry: remove the rest")
            rows.append((line, cells))
    headers = {i: h for i, h in headers.items() if h.field != "strike" and i not in places}
    if not any(header.field in ("expiry", "tenor") for header in headers.values()):
        free = [i for i in range(places[0]) if i not in headers and is_expiry(rows[first][1][i])]
        for i in (free or [i for i in range(places[0]) if words(names[i]) == ["date"]])[-1:]:
            known = meaning(re.split(r"[\\/]", names[i])[0])  # as in "Days \ Strike"
            headers[i] = known if known and known.field == "tenor" else Header("expiry")
    names = names + [""] * (max(len(cells) for _, cells in rows) - len(names))
    return replace(sheet, names=names, rows=rows, separator=None), headers


def melted(sheet: Sheet, headers: dict[int, Header]) -> list[QuoteColumn]:
    """The matrix as columns with an entry for each of its cells, one pillar after another.

    The column "pillar" holds the labels. Its unit is "moneyness", "forward" or "delta", if stated.
    """
    names, places = sheet.names, pillars_among(sheet.names)
    under = [] if has_digit("".join(sheet.rows[0][1])) else sheet.rows[0][1]
    mids, sheet = _mids(names, places, under), replace(sheet, rows=sheet.rows[bool(under) :])
    lines = [line for line, _ in sheet.rows] * len(mids)

    def column(name: str, header: Header, each: Sequence[int]) -> QuoteColumn:
        cells = [cell for i in each for cell in sheet.column(i).cells]
        return QuoteColumn(name, cells, lines, sheet.noun, header)

    titles = " ".join([*(cell for _, row in sheet.titles for cell in row), *names]).casefold()
    measure = "moneyness" if "moneyness" in titles else ""
    measure = "delta" if "delta" in " ".join(names).casefold() else measure
    header = Header("pillar", unit="forward" if re.search(_OF_FORWARD, titles) else measure)
    labels = [label for label in mids for _ in sheet.rows]
    low, high = zip(*mids.values(), strict=True)
    beside = {i: header for i, header in headers.items() if i not in low + high}
    return [
        column("the matrix", Header("implied_volatility"), low),
        column("the matrix", Header("volatility_ask"), high),
        QuoteColumn("the header", labels, [sheet.header_line] * len(labels), sheet.noun, header),
        *(column(names[i], header, [i] * len(mids)) for i, header in beside.items()),
    ]
