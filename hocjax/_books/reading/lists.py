"""Where a cell's list of numbers divides, since a comma or a space may also be part of a number."""

import math
import re

from ..._quotes.table import numbers

Reading = list[str]  # a cell's entries

FIRM = re.compile(r"\s*(?:[,;]?\s*\n|;)\s*")  # a semicolon or a line break is never in a number
_DIVIDER = re.compile(rf"{FIRM.pattern}|,\s+")
_ALIKE = 4  # the levels in a list are within this factor of each other
_CLOSE = 2  # or this, where only spaces divide them. So 66 247 is one number
_NEAR = 10  # and they are within this factor of the book's other levels


def signed(cell: str) -> str:
    """Accountants write (20) or 20- for −20."""
    match = re.fullmatch(r"\((.+)\)|(.*\d)-", cell)
    return f"-{match[1] or match[2]}" if match else cell


def bare(cell: str) -> str:
    """A list without its brackets or a final semicolon, and with no spaces around a colon."""
    return re.sub(r"\s*:\s*", ":", cell.strip("[] ").removesuffix(";"))


def by_asset(cell: str) -> list[tuple[str, str]]:
    """The names and the numbers' texts in a cell such as "DAX=4468; SPX=989", or in a dict."""
    if cell.startswith("{"):
        cell = re.sub(r"""(["'])(.*?)\1\s*:""", r"\2=", cell.strip("{}"))
    entries = re.split(rf"{FIRM.pattern}|,\s*(?=[^,;=]*=)", bare(cell))
    return [(x.rpartition("=")[0].strip(), x.rpartition("=")[2].strip()) for x in entries]


def _values(reading: Reading, mark: str) -> list[float | None]:
    """The entries' numbers. A range FIRST:LAST:STEP counts as its two ends."""
    return [numbers.number(signed(x), mark) for entry in reading for x in entry.split(":")[:2]]


def _is_entry(text: str, mark: str) -> bool:
    return all(numbers.number(signed(x), mark) is not None for x in text.split(":"))


def _rejoined(text: str, gap: str, mark: str, most: int) -> Reading:
    """Divide at each `gap`, but keep up to `most` gaps inside any number that can have them."""
    first, *rest = re.split(f"({gap})", text)
    entries, kept = [first], 0
    for between, piece in zip(rest[::2], rest[1::2], strict=True):
        joined = entries[-1] + between + piece
        if kept < most and _is_entry(joined, mark):
            entries[-1], kept = joined, kept + 1
        else:
            entries, kept = [*entries, piece], 0
    return entries


def readings(cell: str, mark: str) -> list[Reading]:
    """Every way to read the cell with this decimal mark, from the fewest entries to the most."""
    parts = _DIVIDER.split(bare(cell))
    whole = [parts] if all(_is_entry(part, mark) for part in parts) else []
    # Each attempt is a gap to divide at, and how many such gaps may stay inside a number.
    attempts = [(r"\s+", 1), (r"\s+", 0)]
    if ";" not in bare(cell):  # beside semicolons, a comma between digits is part of a number
        if mark == ".":
            attempts += [(",", 1), (",", 0)]
        elif not whole:  # as in 90,80,70, whose commas cannot be decimal marks
            attempts += [(",", 0)]
    found = list(whole)
    for gap, most in attempts:
        entries = [entry for part in parts for entry in _rejoined(part, gap, mark, most)]
        is_cut = any(re.match(r"0\d", entry) for entry in entries)  # as is the 000 of 1,000
        if not is_cut and entries not in found and all(_is_entry(x, mark) for x in entries):
            found.append(entries)
    return sorted(found, key=len)


def _spread(reading: Reading, mark: str, level: float | None) -> float:
    """The ratio of the largest to the smallest of the entries and the level, but for 0 and inf."""
    sizes = [abs(x) for x in (*_values(reading, mark), level) if x and math.isfinite(x)]
    return max(sizes) / min(sizes) if sizes else 1.0


def is_list_with_points(cell: str) -> bool:
    """Whether the cell makes sense as a list whose commas are not decimal marks."""
    return any(len(x) > 1 and _spread(x, ".", None) <= _ALIKE for x in readings(cell, "."))


def likeliest(cell: str, mark: str, level: float | None) -> Reading | None:
    """The reading that is nearest to the book's `level`, or else one whose entries are alike.

    So "110,105" and "101 102 103" are lists, while "1,290" and "4 400" are single numbers.
    """
    found = readings(cell, mark)
    if level and found:
        return min(found, key=lambda reading: _spread(reading, mark, level))
    # If the cell has clear dividers, they are taken to be the only ones.
    preferred = found if _DIVIDER.search(bare(cell)) else found[::-1]
    limit = _ALIKE if "," in cell else _CLOSE
    alike = (each for each in preferred if _spread(each, mark, None) <= limit)
    return next(alike, found[0] if found else None)


def require_plausible(cell: str, reading: Reading, mark: str, level: float | None) -> None:
    """Refuse a list of levels that makes sense only with the other decimal mark."""
    # Decimal commas get the stricter limit, since a list may have been cut at them.
    limit = _NEAR if level and mark == "." else _ALIKE
    if len(reading) < 2 or _spread(reading, mark, level) <= limit:
        return
    other = "," if mark == "." else "."
    rivals = [(x, other) for x in readings(cell, other)]
    rivals += [(_rejoined(bare(cell), ",", ",", 1), ","), (re.split(r"[;,]\s*", bare(cell)), ".")]
    for rival, its_mark in rivals:
        if all(_is_entry(x, its_mark) for x in rival) and _spread(rival, its_mark, level) <= limit:
            ours, theirs = (
                "; ".join(f"{x:g}" for x in _values(*each)[:6])
                for each in ((reading, mark), (rival, its_mark))
            )
            raise ValueError(
                f'it is {ours} with decimal="{mark}", but looks like {theirs}. Put a semicolon '
                "between each two entries, and give the decimal mark with decimal=..."
            )
