"""The flags that name a price history, and say how it is read."""

import argparse
import re
from collections.abc import Mapping
from typing import Any

import hocjax as hj

from .flags import AddFlag, FlagOptions, flag, warnings_on_one_line
from .underlyings import files_by_name

_READING: dict[str, FlagOptions] = {
    "column": {
        "action": "append",
        "metavar": "HEADER",
        "help": "of the prices (default: the close). With NAME=FILE, it may be NAME=HEADER",
    },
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


def _columns(files: Mapping[str, str], items: list[str]) -> dict[str, str | None]:
    """The header of each underlying's closes, or None for the usual one."""
    given: dict[str, str] = {}
    for item in items:
        name, _, header = item.partition("=")
        name, header = (name, header) if header and name in files else ("", item)
        if name in given and "" not in files:
            raise ValueError("give each underlying's column once, as in column=NAME=HEADER")
        given[name] = header
    columns = {name: given.get(name, given.get("")) for name in files}
    if len({(files[name], header) for name, header in columns.items()}) < len(files):
        raise ValueError("two underlyings would have the same closes. Give column=NAME=HEADER")
    return columns


def read(args: argparse.Namespace, fits: object = None) -> Any:
    """The closes by date. If `fits` maps names to fits, they are by those names too."""
    options = {name: x for name in _READING if (x := getattr(args, f"fixings_{name}")) is not None}
    if args.fixings is None:
        for name in options:
            raise ValueError(f"{flag(f'fixings_{name}')} needs --fixings FILE")
        return None
    files = files_by_name("fixings", args.fixings)
    if ("" in files) == isinstance(fits, Mapping):
        raise ValueError("--fixings takes NAME=FILE if the fits are given so, and otherwise FILE")
    try:
        columns = _columns(files, options.pop("column", []))
        with warnings_on_one_line():
            found = {k: hj.read_fixings(x, column=columns[k], **options) for k, x in files.items()}
    except ValueError as error:
        keywords = rf"\b({'|'.join(_READING)})="
        message = re.sub(keywords, lambda match: flag(f"fixings_{match[1]}") + " ", str(error))
        raise ValueError(f"--fixings: {message}") from None
    return found.get("", found)
