"""Converting a book's cells, as people write them, to the text that `hocjax price` flags take."""

import re
from typing import NamedTuple

from .._quotes.table import dates, numbers
from .._times import LENGTH

_YES_AND_NO = dict.fromkeys(["yes", "y", "true", "t", "1", "1.0", "x"], True)
_YES_AND_NO |= dict.fromkeys(["no", "n", "false", "f", "0", "0.0"], False)
# Matches a list or a range of times, which could otherwise be misread as a date and time of day.
_SEVERAL = re.compile(r";|\d[dwmy]\b|\d{4}.*\D\d{4}-|\d{4}-\d\d?-\d\d?:", re.IGNORECASE)
_ALIKE = 4  # the entries of a list of levels are within this factor of each other


def yes_or_no(cell: str) -> bool:
    if cell.casefold() not in _YES_AND_NO:
        raise ValueError("expected yes or no")
    return _YES_AND_NO[cell.casefold()]


def signed(cell: str) -> str:
    """Accountants write (20) or 20- for −20."""
    match = re.fullmatch(r"\((.+)\)|(.+\d)-", cell)
    return f"-{match[1] or match[2]}" if match else cell


def _is_a_list(cell: str) -> bool:
    """Whether the commas separate levels, as in "110,105", or group digits, as in "1,290"."""
    parts = [numbers.number(each, ".") or 0 for each in cell.split(",")]
    return len(parts) > 1 and 0 < max(parts) <= _ALIKE * min(parts)


class Spelling(NamedTuple):
    """How one table writes its numbers and dates."""

    mark: str  # the decimal mark
    order: str  # of day, month and year

    def number(self, cell: str) -> str:
        if "%" in cell:
            raise ValueError("write it in the spot's units or in money, not as a percentage")
        value = numbers.number(signed(cell), self.mark)
        if value is None and numbers.is_number(signed(cell)):
            raise ValueError(f'it cannot be read with decimal="{self.mark}", as the rest is')
        return cell if value is None else repr(value)

    def _items(self, cell: str) -> list[str]:
        """A list's entries. Where the comma is the decimal mark, a semicolon may separate them."""
        cell = cell.strip("[] ")
        separator = r";|,\s" if self.mark == "," and re.search(r";|,\s", cell) else "[,;]"
        return [each.strip() for each in re.split(separator, cell)]

    def numbers(self, cell: str) -> str:
        is_one = numbers.number(signed(cell), self.mark) is not None
        if is_one and (self.mark == "," or not _is_a_list(cell)):
            return self.number(cell)
        return ",".join(map(self.number, self._items(cell)))

    def _one_time(self, cell: str) -> str | None:
        if length := LENGTH.fullmatch(cell):
            count = numbers.number(length[1], self.mark)
            return None if count is None else f"{count!r}{length[2]}"
        if not _SEVERAL.search(cell) and (day := dates.day(cell, self.order)):
            return dates.iso(day)
        is_years = numbers.number(cell, self.mark) is not None
        return self.number(cell) if is_years and (self.mark == "," or "," not in cell) else None

    def times(self, cell: str) -> str:
        def item(text: str) -> str:
            parts = [each.strip() for each in text.split(":")]  # of a range or a window
            return self._one_time(text) or ":".join(self._one_time(x) or x for x in parts)

        return self._one_time(cell) or ",".join(map(item, self._items(cell)))
