"""What a listed option's symbol says: root, expiry, kind and strike."""

import datetime
import re
from typing import Any, NamedTuple

from .spellings import SPELLINGS

_FORMS = [(re.compile(form["pattern"]), form) for form in SPELLINGS["symbols"]]
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Symbol(NamedTuple):
    root: str
    expiry: int  # an ordinal
    side: int
    strike: float
    adjusted: bool  # a corporate action has changed the deliverable, and the root ends in a digit
    form: dict[str, Any]  # its entry in spellings.toml


def parse(cell: str) -> Symbol | None:
    text = cell[:200].upper()
    for pattern, form in _FORMS:
        if match := pattern.search(text):
            try:
                return _symbol(match.groupdict(), form)
            except ValueError:  # there is no such date
                return None
    return None


def _symbol(parts: dict[str, Any], form: dict[str, Any]) -> Symbol:
    if "letter" in parts:
        is_put, index = divmod(ord(parts["letter"]) - ord("A"), 12)
        month = index + 1
    else:
        is_put, name = parts["kind"] == "P", parts["month"]
        month = int(name) if name.isdigit() else _MONTHS.index(name) + 1
    if "thousandths" in parts:
        strike = int(parts["thousandths"]) / 1000
    else:
        strike = float(re.sub("[,D]", ".", parts["strike"]))
    expiry = datetime.date(2000 + int(parts["year"]), month, int(parts["day"])).toordinal()
    return Symbol(parts["root"], expiry, 1 - 2 * is_put, strike, bool(parts.get("adjusted")), form)
