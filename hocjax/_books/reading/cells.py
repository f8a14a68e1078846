"""Converting a book's cells, as people write them, to the text that `hocjax price` flags take."""

import re
from typing import NamedTuple

from ..._quotes.table import dates, numbers
from ..._terms.times import BUSINESS_DAYS
from ..._time.lengths import LENGTH
from . import lists
from .lists import signed

_YES_AND_NO = dict.fromkeys(["yes", "y", "true", "t", "1", "1.0", "x"], True)
_YES_AND_NO |= dict.fromkeys(["no", "n", "false", "f", "0", "0.0"], False)
# Matches a list or a range of times, which could otherwise be misread as a date and time of day.
_SEVERAL = re.compile(
    r"[;\n]|\d(b?d|[wmy])\b|\d{4}.*\D\d{4}-|\d{4}-\d\d?-\d\d?:|^\d{5},\d{5}$|^\d{8},\d{8}$", re.I
)
_COMMA_IN_DATE = re.compile(r"(?<=[a-z.] )(\d\d?(?:st|nd|rd|th)?),\s*(?=\d{4}\b(?![-/.]))", re.I)
_TIME_DIVIDERS = (lists.FIRM.pattern, r",\s+", ",", r"\s+")


def yes_or_no(cell: str) -> bool:
    if cell.casefold() not in _YES_AND_NO:
        raise ValueError("expected yes or no")
    return _YES_AND_NO[cell.casefold()]


class Spelling(NamedTuple):
    """How one table writes its numbers and dates."""

    mark: str  # the decimal mark
    order: str | None = None  # of day, month and year. None admits a date in any order
    level: float | None = None  # a typical strike or barrier, on the row's underlying

    def number(self, cell: str) -> str:
        if "%" in cell:
            raise ValueError("write it as a level, an amount or a decimal, not as a percentage")
        value = numbers.number(signed(cell), self.mark)
        if value is None and numbers.is_number(signed(cell)):
            raise ValueError(f'it cannot be read with decimal="{self.mark}", as the rest is')
        return cell if value is None else repr(value)

    def numbers(self, cell: str, are_levels: bool) -> str:
        level = self.level if are_levels else None
        entries = lists.likeliest(cell, self.mark, level)
        if entries is None:
            if lists.readings(cell, "," if self.mark == "." else "."):
                raise ValueError(f'it cannot be read with decimal="{self.mark}", as the rest is')
            if all(map(numbers.is_number, cell.split(","))):
                raise ValueError("its commas are unclear. Put a semicolon between each two entries")
            return cell  # the flag's own parser says what it expects
        if are_levels:
            lists.require_plausible(cell, entries, self.mark, level)
        return ",".join(":".join(map(self.number, entry.split(":"))) for entry in entries)

    def by_asset(self, cell: str) -> str:
        return ";".join(f"{name}={self.number(x)}" for name, x in lists.by_asset(cell))

    def _one_time(self, cell: str) -> str | None:
        if BUSINESS_DAYS.fullmatch(cell):
            return cell
        if length := LENGTH.fullmatch(cell):
            count = numbers.number(length[1], self.mark)
            return None if count is None else repr(count).removesuffix(".0") + length[2]
        for order in [self.order] if self.order else dates.ORDERS:
            if not _SEVERAL.search(cell) and (day := dates.day(cell, order)):
                return dates.iso(day)
        is_years = numbers.number(cell, self.mark) is not None and not _SEVERAL.search(cell)
        return self.number(cell) if is_years and (self.mark == "," or "," not in cell) else None

    def _parts(self, entry: str) -> list[str]:
        """A time alone, or the parts of a range or a window."""
        return [entry] if self._one_time(entry) else entry.split(":")

    def _is_entry(self, text: str) -> bool:
        return all(map(self._one_time, self._parts(text)))

    def time_entries(self, cell: str) -> list[list[str]]:
        """The entries of a list of times as they are written, each divided into its parts."""
        text = _COMMA_IN_DATE.sub(r"\1 ", lists.bare(cell))
        ways = [[text], *(re.split(divider, text) for divider in _TIME_DIVIDERS)]
        if entries := next((way for way in ways if all(map(self._is_entry, way))), None):
            return list(map(self._parts, entries))
        # The dividers are mixed, or an entry is wrong. Beside a semicolon, 0,5 is one entry.
        entries = next((way for way in ways if len(way) > 1), [text])
        is_whole = [len(entries) == 1 or (";" in text and numbers.is_number(x)) for x in entries]
        found = zip(entries, is_whole, strict=True)
        return [
            y for x, whole in found for y in ([self._parts(x)] if whole else self.time_entries(x))
        ]

    def _time(self, text: str) -> str:
        if time := self._one_time(text):
            return time
        if other := self._replace(order=None)._one_time(text):
            raise ValueError(f'{text!r} is no date with date_order="{self.order}". Is it {other}?')
        return self.number(text)

    def times(self, cell: str) -> str:
        return ",".join(":".join(map(self._time, parts)) for parts in self.time_entries(cell))
