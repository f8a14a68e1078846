"""Reading the terms of a `Trade`, a `Quanto` or a `Basket` from text."""

import re

from .._time.calendars import Calendar, calendar_of
from .._time.dates import is_dated
from .values import Misspelt, expects, finite


def calendar(text: str) -> Calendar:
    """A market's name, or holidays as YYYY-MM-DD."""
    return calendar_of(
        re.split(r"\s*[,;\n]\s*|\s+(?=\d{4}-)", text.strip()) if is_dated(text) else text
    )


@expects("a number for each asset, each named once, as in DAX=4468; SPX=989")
def by_asset(text: str) -> dict[str, float]:
    entries = [entry.rpartition("=") for entry in text.split(";")]
    numbers = {name: finite(number) for name, _, number in entries}
    is_undivided = any(re.search(r"=\s*[-+.]?\d", name) for name in numbers)
    if "" in numbers or is_undivided or len(numbers) < len(entries):
        raise Misspelt
    return numbers


@expects("a whole number of business days, such as 2 or T+2")
def business_days(text: str) -> int:
    match = re.fullmatch(r"(?:T\s*\+\s*)?(\d{1,3})(?:[.,]0*)?\s*(?:bd)?", text.strip(), re.I)
    if not match:
        raise Misspelt
    return int(match[1])


@expects("a decimal between -1 and 1, such as 0.005 for 50 basis points")
def spread(text: str) -> float:
    if not abs(value := finite(text)) < 1:
        raise Misspelt
    return value


@expects("a decimal between -1 and 1, such as 0.04 for 4%")
def rate(text: str) -> float:
    if not abs(value := finite(text)) < 1:
        raise Misspelt
    return value


@expects("a decimal from 0 to 2, such as 0.1 for 10%")
def fx_volatility(text: str) -> float:
    if not 0 <= (value := finite(text)) <= 2:
        raise Misspelt
    return value


@expects("a decimal from -1 to 1")
def correlation(text: str) -> float:
    if not abs(value := finite(text)) <= 1:
        raise Misspelt
    return value
