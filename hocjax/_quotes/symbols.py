"""What a listed option's symbol says: root, expiry, kind and strike."""

import datetime
import os
import re
from collections.abc import Iterable
from typing import NamedTuple

# SPY251001C00500000: root, yymmdd, C or P, and the strike in thousandths.
_OCC = re.compile(r"([A-Z]{1,6}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})\b")
# SPX1119B1075-E: root, yy, dd, the month as A–L for calls or M–X for puts, and the strike.
# The last letter names the exchange, not the exercise style.
_CBOE = re.compile(r"\(([A-Z]{1,6}\d??)(\d\d)(\d\d)([A-X])(\d+(?:[.,]\d+)?)(?:-\w+)?\)")

# Cash-settled US index options with European exercise. Options on shares and funds are American.
_EUROPEAN = re.compile(
    r"SPX(W|PM|Q)?|XSP|NANOS|NDXP?|XND|NQX|MNX|RUT[WQ]?|MRUT|RUI|DJXW?|XEO|VIXW?|MXEA|MXEF"
    r"|XAU|SOX|OSX|HGX|BKX|UTY|CBTXW?|MBTXW?"
)


class Symbol(NamedTuple):
    root: str
    expiry: int  # an ordinal
    side: int
    strike: float


def parse(cell: str) -> Symbol | None:
    if match := _OCC.search(cell.upper()):
        root, year, month, day, letter, digits = match.groups()
        side, strike = (1 if letter == "C" else -1), int(digits) / 1000
    elif match := _CBOE.search(cell.upper()):
        root, year, day, letter, digits = match.groups()
        is_put, index = divmod(ord(letter) - ord("A"), 12)
        month, side, strike = index + 1, 1 - 2 * is_put, float(digits.replace(",", "."))
    else:
        return None
    try:
        expiry = datetime.date(2000 + int(year), int(month), int(day))
    except ValueError:
        return None
    return Symbol(root, expiry.toordinal(), side, strike)


def exercise_style(roots: Iterable[str]) -> str:
    return "european" if any(map(_EUROPEAN.fullmatch, roots)) else "american"


def is_adjusted(root: str) -> bool:
    """A digit marks a contract whose deliverable a corporate action has changed."""
    return root[-1:].isdigit()


def one_underlying(roots: list[str]) -> bool:
    """Whether the roots are series on one underlying, as SPX and SPXW are."""
    stems = {root.rstrip("0123456789") for root in roots}
    indices = all(map(_EUROPEAN.fullmatch, stems))
    return len(stems) <= 1 or (indices and len(os.path.commonprefix(list(stems))) >= 3)
