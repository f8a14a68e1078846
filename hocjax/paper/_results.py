"""What a study hands back, and the means to arrange it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

Row = dict[str, Any]
Findings = tuple[list[Row], list[str]]  # all the numbers, and the lines of a summary
Track = Callable[[Sequence[Any]], Iterable[Any]]  # wraps a study's jobs, as in a progress bar


def grouped(rows: list[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def table(header: list[str], lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in (header, *lines)]
