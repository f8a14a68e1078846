"""The types of a study's results, and helpers that group them and print them as a table."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

Row = dict[str, Any]
Findings = tuple[list[Row], list[str]]  # all the numbers, and the lines of a summary


class Track(Protocol):
    """Wraps the iteration over a study's jobs, as a progress bar does."""

    def __call__(self, jobs: Sequence[T], /) -> Iterable[T]: ...


def grouped(rows: list[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def table(header: list[str], lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in (header, *lines)]
