"""What a column's header means."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .spellings import SIDES, SPELLINGS

FIELDS: dict[str, list[str]] = SPELLINGS["headers"]
SIDED = ("bid", "ask", "price", "implied_volatility", "symbol")

_LONGEST = 80  # characters; more is a sentence
_UNIT_OF = {word: unit for unit, words in SPELLINGS["units"].items() for word in words}
# One group for each pattern, named for its field and its rank.
_HEADERS = re.compile(
    "|".join(
        f"(?P<{field}__{rank}>{pattern})"
        for field, patterns in FIELDS.items()
        for rank, pattern in enumerate(patterns)
    )
)


class Header(NamedTuple):
    field: str
    rank: int = 0  # of several columns for one field, the lowest is used
    unit: str = ""  # "percent", "days", "months" or "years", if the header says so
    side: int = 0  # 1 for a column of calls, −1 for one of puts


def words(text: str) -> list[str]:
    text = re.sub(r"\.\d+$", "", unicodedata.normalize("NFKC", text))  # pandas numbers repeats
    return re.findall(r"[^\W_]+|[%#]", text.casefold())


def squashed(text: str) -> str:
    """In lower case, without spaces or punctuation."""
    return "".join(words(text))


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
    if name in ("call", "put"):
        return Header("price", _field("price")[1], unit, SIDES[name])
    for word, side in SIDES.items():
        for rest in (name.removeprefix(word), name.removesuffix(word)):
            field, rank = _field(rest)
            if field in SIDED:
                return Header(field, rank, unit, side)
    return None
