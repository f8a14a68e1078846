"""What a column's header means."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from ..table.column import Column, squashed, words
from .symbols import SPELLINGS, Symbol, parse

Named = Mapping[str, str]  # the user's own header for a field
WORDS = SPELLINGS["words"]
SIDES: dict[str, int] = dict.fromkeys(WORDS["call"], 1) | dict.fromkeys(WORDS["put"], -1)
FIELDS: dict[str, list[str]] = SPELLINGS["headers"]
SIDED = ("bid", "ask", "price", "implied_volatility", "symbol")

_LONGEST = 80  # characters. A longer text is a sentence, not a header
_UNIT_OF = {word: unit for unit, words in SPELLINGS["units"].items() for word in words}
# One group for each pattern, named for its field and its rank.
_GROUPS = [f"(?P<{f}__{rank}>{p})" for f, each in FIELDS.items() for rank, p in enumerate(each)]
_HEADERS = re.compile("|".join(_GROUPS))


class Header(NamedTuple):
    field: str
    rank: int = 0  # of several columns for one field, the lowest is used
    unit: str = ""  # "percent", "days", "months" or "years", if the header says so
    side: int = 0  # 1 for a column of calls, −1 for one of puts


@dataclass(frozen=True)
class QuoteColumn(Column):
    """A column, with what it means in a table of quotes."""

    header: Header
    in_title: bool = False  # one value from above the header, which holds for every row

    @property
    def field(self) -> str:
        return self.header.field

    @property
    def origin(self) -> str:
        place = f"line {self.lines[0]}" if self.in_title else f"column {self.name!r}"
        return f"read from {place}"

    @cached_property
    def symbols(self) -> dict[str, Symbol]:
        return {cell: symbol for cell in self.distinct if (symbol := parse(cell))}


def field_of(text: str) -> str:
    return header.field if (header := meaning(text)) else ""


def unit_in(text: str) -> str:
    return next(filter(None, map(_UNIT_OF.get, words(text))), "")


def side_in(text: str) -> int:
    return SIDES.get(squashed(text).removesuffix("options"), 0)


def _field(name: str) -> tuple[str, int]:
    match = _HEADERS.fullmatch(name)
    field, _, rank = (match and match.lastgroup or "__0").partition("__")
    return field, int(rank)


@lru_cache(maxsize=4096)
def meaning(text: str) -> Header | None:
    """Read `Strike`, `implied vol (%)`, `maturity_days`, `Call Bid` and their like."""
    parts, unit = words(text) if len(text) <= _LONGEST else [], ""
    while len(parts) > 1 and (parts[-1] in _UNIT_OF or parts[-1] == "in"):
        unit = _UNIT_OF.get(parts.pop(), "") or unit
    name = "".join(parts)
    field, rank = _field(name)
    if field == "tenor":
        unit = unit or next((u for u in ("days", "months", "years") if u[:-1] in name), "")
        unit = unit or ("days" if name in ("dte", "dtm") else "")
    if field:
        return Header(field, rank, unit, SIDES.get(name, 0))
    if name in SIDES and name not in WORDS["initials"]:
        return Header("price", _field("price")[1], unit, SIDES[name])
    for word, side in SIDES.items():
        for rest in (name.removeprefix(word), name.removesuffix(word)):
            field, rank = _field(rest)
            if field in SIDED:
                return Header(field, rank, unit, side)
    return None
