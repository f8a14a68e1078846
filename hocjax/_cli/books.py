"""The flags that say how a file of trades is read."""

import argparse
import contextlib
import pkgutil
import runpy
import sys
import warnings
from collections.abc import Iterator

import hocjax as hj

from .._terms.times import parse_date
from .flags import FlagOptions, flag, in_flag_spelling, pairs

_READING: dict[str, FlagOptions] = {
    "as_of": {"metavar": "YYYY-MM-DD", "help": "today, for a fit whose quotes had no date"},
    "underlying": {"metavar": "NAME", "help": "whose positions to read, of several in the file"},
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
    for name, options in _READING.items():
        add(flag(name), **options)


@contextlib.contextmanager
def warnings_on_one_line() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for each in caught:
        print(f"hocjax: warning: {each.message}", file=sys.stderr)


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


def read(args: argparse.Namespace, fit: "hj.Fit") -> hj.Book:
    """The book. If its reading assumed or passed over anything, that is printed for checking."""
    options = {name: given for name in _READING if (given := getattr(args, name)) is not None}
    if quoted := fit.quotes.as_of:
        if args.as_of is not None and parse_date(args.as_of) != quoted:
            raise ValueError(f"--as-of must be the fit's quote date, {quoted}, or be left out")
        options["as_of"] = quoted
    options["columns"] = pairs("columns", "FIELD=HEADER", args.columns)
    places = pairs("contracts", "NAME=FILE.py:CLASS", args.contracts)
    options["contracts"] = {name: _class_at(place) for name, place in places.items()}
    try:
        with warnings_on_one_line():
            book = hj.read_book(args.book, **options)
    except ValueError as error:
        raise ValueError(in_flag_spelling(str(error), _READING)) from None
    if book._notes:
        print(
            book, end="\n\n", file=sys.stdout if args.format == "table" else sys.stderr, flush=True
        )
    return book
