"""The flags that say how a file of trades is read."""

import argparse
import pkgutil
import runpy
import sys
from collections.abc import Mapping

import hocjax as hj

from .._books.reading import book_on
from .._terms.table import TERMS
from .._terms.times import Clock, Today
from .._time.calendars import calendar_of
from .contracts import options_of
from .flags import FlagOptions, flag, in_flag_spelling, pairs, warnings_on_one_line

_READING: dict[str, FlagOptions] = {
    "underlying": {
        "action": "append",
        "metavar": "NAME",
        "help": "whose positions to read, of several in the file; may be repeated",
    },
    "columns": {
        "action": "append",
        "metavar": "FIELD=HEADER",
        "help": "name an unusual header, as in quantity=Nominal; may be repeated",
    },
    "ignore": {"action": "append", "metavar": "HEADER", "help": "pass over; may be repeated"},
    "contracts": {
        "action": "append",
        "metavar": "NAME=FILE.py:CLASS",
        "help": "run that file or module, and call its contract NAME; may be repeated",
    },
    "sheet": {"metavar": "NAME", "help": "which of a workbook's sheets to read"},
    "date_order": {"choices": ["dmy", "mdy", "ymd"]},
    "decimal": {"choices": [".", ","], "metavar": ".|,", "help": "the decimal mark"},
    "encoding": {"metavar": "NAME", "help": "such as cp1252"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("book", "These settle what the file leaves open.").add_argument
    add(
        "--calendar",
        help="for trades with none: " + TERMS["calendar"].help,
        **options_of(TERMS["calendar"]),
    )
    for name, options in _READING.items():
        add(flag(name), **options)


def _class_at(place: str) -> object:
    source, _, name = place.rpartition(":")
    if not (source and name):
        raise ValueError(
            f"--contracts must be NAME=FILE.py:CLASS or NAME=MODULE:CLASS, got {place!r}"
        )
    names = runpy.run_path(source) if source.endswith(".py") else vars(pkgutil.resolve_name(source))
    if name not in names:
        raise ValueError(f"--contracts: {source} has no class {name}")
    return names[name]


def read(args: argparse.Namespace, today: Today, fits: object) -> hj.Book:
    """The book. If its reading assumed or passed over anything, that is printed for checking."""
    options = {name: given for name in _READING if (given := getattr(args, name)) is not None}
    clock = Clock(today, calendar_of(args.calendar), keeps_dates=True)
    options["columns"] = pairs("columns", "FIELD=HEADER", args.columns)
    places = pairs("contracts", "NAME=FILE.py:CLASS", args.contracts)
    options["contracts"] = {name: _class_at(place) for name, place in places.items()}
    if isinstance(fits, Mapping):
        options["known"] = list(fits)
    elif args.underlying and len(args.underlying) == 1:
        options["underlying"] = args.underlying[0]
    try:
        with warnings_on_one_line():
            book = book_on(clock, args.book, **options)
    except ValueError as error:
        raise ValueError(in_flag_spelling(str(error), [*_READING, "as_of"])) from None
    if book._notes:
        print(
            book, end="\n\n", file=sys.stdout if args.format == "table" else sys.stderr, flush=True
        )
    return book
