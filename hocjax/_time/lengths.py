"""Lengths of time as people write them: 0.5 years, 30d, 2w, 6m or 1y. A year has 365 days."""

import numbers
import re
from typing import Any

PER_YEAR = {"days": 365.0, "weeks": 365 / 7, "months": 12.0, "years": 1.0}
LENGTH = re.compile(r"([-\d.,]+)\s*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.I)


def in_years(count: float, unit: str) -> float:
    """`unit` is any spelling that `LENGTH` allows."""
    name = next(name for name in PER_YEAR if name[0] == unit[0].lower())
    return 7 * count / 365 if name == "weeks" else count / PER_YEAR[name]


def as_years(time: Any) -> float | None:
    """Read a number of years or a length such as "30d". None for anything else, such as a date."""
    if isinstance(time, str):
        match = LENGTH.fullmatch(time.strip())
        try:
            time = in_years(float(match[1]), match[2]) if match else float(time)
        except ValueError:
            return None
    is_number = isinstance(time, numbers.Real) and not isinstance(time, bool)
    return float(time) if is_number and abs(time) < 10_000 else None  # 20260304 is a date


def in_days(count: float) -> str:
    """A number of days, for a message."""
    return f"{count:g} {'day' if count == 1 else 'days'}"
