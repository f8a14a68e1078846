"""The flags that name a price history, and say how it is read."""

import argparse
import datetime
import re

import hocjax as hj

from .flags import AddFlag, FlagOptions, flag, warnings_on_one_line

_READING: dict[str, FlagOptions] = {
    "column": {"metavar": "HEADER", "help": "of the prices (default: the close)"},
    "sheet": {"metavar": "NAME"},
    "date_order": {"choices": ["dmy", "mdy", "ymd"]},
    "decimal": {"choices": [".", ","], "metavar": ".|,"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "A trade that has begun replays its past dates over these closes."
    add: AddFlag = parser.add_argument_group("history", about).add_argument
    add("--fixings", metavar="FILE", help="a price history, with a date and a close in each row")
    for name, options in _READING.items():
        add(flag(f"fixings_{name}"), **options)


def read(args: argparse.Namespace) -> dict[datetime.date, float] | None:
    options = {name: x for name in _READING if (x := getattr(args, f"fixings_{name}")) is not None}
    if args.fixings is None:
        for name in options:
            raise ValueError(f"{flag(f'fixings_{name}')} needs --fixings FILE")
        return None
    try:
        with warnings_on_one_line():
            return hj.read_fixings(args.fixings, **options)
    except ValueError as error:
        keywords = rf"\b({'|'.join(_READING)})="
        message = re.sub(keywords, lambda match: flag(f"fixings_{match[1]}") + " ", str(error))
        raise ValueError(f"--fixings: {message}") from None
