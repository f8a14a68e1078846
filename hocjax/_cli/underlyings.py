"""The flags that may be repeated, once for each of a book's underlyings."""

import argparse
import itertools
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._by_name import listed
from .._terms import booking
from .flags import blaming, flag

T = TypeVar("T")

HELP = ". For several underlyings, repeat it as NAME=FILE"


def add_correlation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--correlation",
        action="append",
        metavar="X|A,B=X",
        help="of a basket's assets: for every pair, or for one pair; may be repeated",
    )


def _split(item: str) -> tuple[str, str]:
    """The name, or "" if there is none, and the file. Either may have an = of its own."""
    marks = [i for i, each in enumerate(item) if each == "=" and i]
    for cut in (-1, *marks):
        if os.path.exists(os.path.expanduser(item[cut + 1 :])):
            return item[: max(cut, 0)], item[cut + 1 :]
    return (item[: marks[0]], item[marks[0] + 1 :]) if marks else ("", item)


def paths(items: list[str]) -> list[str]:
    return [_split(item)[1] for item in items]


def files_by_name(name: str, items: list[str]) -> dict[str, str]:
    """The files of a flag. One that is given alone, with no name, has an empty one."""
    files = dict(map(_split, items))
    if {*files} != {""} and ("" in files or len(files) < len(items)):
        raise ValueError(f"{flag(name)}: give each underlying once, as NAME=FILE")
    return files


def read_each(name: str, items: list[str], read: Callable[[str], T]) -> T | dict[str, T]:
    """What a flag's one FILE holds, or what each NAME=FILE does."""
    found = {each: read(path) for each, path in files_by_name(name, items).items()}
    return found.get("", found)


def fits_in(given: Any) -> list:
    return [*given.values()] if isinstance(given, Mapping) else [given]


def correlation(args: argparse.Namespace, fits: object) -> dict[str, np.ndarray]:
    """The keyword of the verbs, if the flag was given."""
    if args.correlation is None:
        return {}
    if not isinstance(fits, Mapping):
        raise ValueError("--correlation is for several underlyings, each given as NAME=FILE")
    names, given = list(fits), {}
    for item in args.correlation:
        pair, _, number = item.rpartition("=")
        key = frozenset(map(str.strip, pair.split(",")) if pair else ())
        with blaming("correlation"):
            if key and (len(key) != 2 or not key <= {*names}):
                raise ValueError(f"expected two of {listed(names)}, as in A,B=0.6, got {item!r}")
            if key in given:
                raise ValueError(f"{pair or 'the number for every pair'} is given twice")
            given[key] = booking.correlation(number)
    matrix = np.eye(len(names))
    for (i, one), (j, other) in itertools.combinations(enumerate(names), 2):
        if (value := given.get(frozenset((one, other)), given.get(frozenset()))) is None:
            raise ValueError(f"--correlation: none is given for {one},{other}")
        matrix[i, j] = matrix[j, i] = value
    return {"correlation": matrix}
