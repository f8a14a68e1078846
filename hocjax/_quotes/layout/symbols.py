"""What a listed option's symbol says: root, expiry, kind and strike."""

import datetime
import importlib.resources
import re
import tomllib
from typing import NamedTuple

_FILE = importlib.resources.files(__package__) / "spellings.toml"
SPELLINGS = tomllib.loads(_FILE.read_text("utf-8"))
Forms = list[tuple[re.Pattern[str], str]]  # patterns of symbols, each with its market
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Symbol(NamedTuple):
    root: str
    expiry: int  # an ordinal
    side: int
    strike: float
    market: str  # such as "us" or "coins"


def forms_of(patterns: dict[str, list[str]]) -> Forms:
    return [(re.compile(each), market) for market, listed in patterns.items() for each in listed]


FORMS = forms_of(SPELLINGS["symbols"])


def parse(cell: str, forms: Forms = FORMS) -> Symbol | None:
    text = cell[:200].upper()
    for pattern, market in forms:
        if match := pattern.search(text):
            try:
                return _symbol(match.groupdict(), market)
            except ValueError:  # there is no such date
                return None
    return None


def _symbol(parts: dict[str, str], market: str) -> Symbol:
    if "letter" in parts:
        is_put, index = divmod(ord(parts["letter"]) - ord("A"), 12)
        month = index + 1
    else:
        is_put, name = parts["kind"] == "P", parts["month"]
        month = int(name) if name.isdigit() else MONTHS.index(name) + 1
    strike = float(re.sub("[,D]", ".", parts.get("strike") or f"{parts['thousandths']}e-3"))
    expiry = datetime.date(2000 + int(parts["year"]), month, int(parts["day"])).toordinal()
    return Symbol(parts["root"], expiry, 1 - 2 * is_put, strike, market)
