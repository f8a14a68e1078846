"""The flags that name a price history, and say how it is read."""

import argparse
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import hocjax as hj

from .flags import AddFlag, FlagOptions, flag, warnings_on_one_line
from .underlyings import read_each

_READING: dict[str, FlagOptions] = {
    "column": {"metavar": "HEADER", "help": "of the prices (default: the close)"},
    "sheet": {"metavar": "NAME"},
    "date_order": {"choices": ["dmy", "mdy", "ymd"]},
    "decimal": {"choices": [".", ","], "metavar": ".|,"},
}


def add_arguments(parser: argparse.ArgumentParser, more_help: str = "") -> None:
    about = "A trade that has begun replays its past dates over these closes."
    add: AddFlag = parser.add_argument_group("history", about).add_argument
    about = "a price history, with a date and a close in each row"
    add("--fixings", action="append", metavar="FILE", help=about + more_help)
    for name, options in _READING.items():
        add(flag(f"fixings_{name}"), **options)


def read(args: argparse.Namespace, fits: object = None) -> Any:
    """The closes by date. If `fits` maps names to fits, they are by those names too."""
    options = {name: x for name in _READING if (x := getattr(args, f"fixings_{name}")) is not None}
    if args.fixings is None:
        for name in options:
            raise ValueError(f"{flag(f'fixings_{name}')} needs --fixings FILE")
        return None
    try:
        with warnings_on_one_line():
            found = read_each("fixings", args.fixings, partial(hj.read_fixings, **options))
    except ValueError as error:
        keywords = rf"\b({'|'.join(_READING)})="
        message = re.sub(keywords, lambda match: flag(f"fixings_{match[1]}") + " ", str(error))
        raise ValueError(f"--fixings: {message.removeprefix('--fixings: ')}") from None
    if isinstance(next(iter(found)), str) != isinstance(fits, Mapping):
        raise ValueError("--fixings takes NAME=FILE if the fits are given so, and otherwise FILE")
    return found
