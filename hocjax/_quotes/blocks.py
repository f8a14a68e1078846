"""Tables in blocks, where a heading gives the expiry or the kind of the rows below it."""

import bisect
import re

from .column import Column, Row
from .dates import date_within
from .headers import Header, meaning, words
from .numbers import is_number

_MOST_CELLS = 4  # in a heading
_KIND_OF = {"call": "call", "calls": "call", "put": "put", "puts": "put"}


def _text(cells: list[str]) -> str:
    return ", ".join(filter(None, cells))


def is_heading(cells: list[str]) -> bool:
    """Whether a row has a date and little else. A quote with no strike has more numbers."""
    filled = list(filter(None, cells))
    if len(filled) > _MOST_CELLS or sum(is_number(c) and "." in c for c in filled) > 1:
        return False
    return date_within(_text(cells)) is not None


def _says(cells: list[str]) -> dict[str, str]:
    """The fields that a heading states, as in `Calls for April 17, 2026`."""
    text, said = _text(cells), {}
    if date := date_within(text):
        label = meaning(text.partition(date)[0])
        is_quote_date = (label and label.field == "as_of") or re.search(r"(?i)\bas of\b", text)
        said["as_of" if is_quote_date else "expiry"] = date
    kinds = {_KIND_OF[word] for word in words(text) if word in _KIND_OF}
    if len(kinds) == 1 and (date or len(words(text)) <= 2):
        said["kind"] = kinds.pop()
    return said


def columns(preamble: list[Row], between: list[Row], lines: list[int], noun: str) -> list[Column]:
    """A column for each field that headings state between the quotes, which are on `lines`."""
    if not lines or not any(line < lines[-1] for line, _ in between):
        return []
    headings = [(line, _says(cells)) for line, cells in preamble + between if line < lines[-1]]
    found = []
    for field in ("expiry", "as_of", "kind"):
        starts = [line for line, said in headings if field in said]
        if starts and starts[-1] >= between[0][0] and starts[0] < lines[0]:
            values = [said[field] for _, said in headings if field in said]
            cells = [values[bisect.bisect(starts, line) - 1] for line in lines]
            found.append(Column("the headings", Header(field), cells, lines, noun))
    return found
