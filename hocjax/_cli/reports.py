"""What the commands on a book share: the tolerance, the format and the picture."""

import argparse
import os
import sys

import hocjax as hj

from .._books import Explanation, Ladder, Risk
from . import pictures, tables, underlyings, values


def add_arguments(parser: argparse.ArgumentParser, picture: str) -> None:
    add = parser.add_argument
    add("book", metavar="BOOK", help="a trade a row: name, quantity and the flags of hocjax price")
    add(
        "--tol",
        type=values.number,
        default=1e-5,
        metavar="X",
        help="the error in a price, as a share of the spot or of a fixed payout (default 1e-5)",
    )
    add("--format", choices=["table", "csv", "json"], default="table", help="(default table)")
    add("--plot", metavar="FILE", help=f"draw {picture}: .png, .pdf or .svg")
    underlyings.add_correlation(parser)


def check_plot(args: argparse.Namespace, *fits: str) -> None:
    if args.plot is None:
        return
    files = args.plot, args.book, *underlyings.paths([*fits, *(args.fixings or ())])
    paths = (os.path.realpath(os.path.expanduser(x)) for x in files)
    if next(paths) in paths:
        raise ValueError(
            f"--plot must not be the book or the fit, nor the fixings, got {args.plot!r}"
        )
    pictures.check(args.plot)


def write(
    args: argparse.Namespace,
    result: Risk | Ladder | Explanation,
    columns: tables.Columns,
    draw: str,
) -> None:
    """Print the result or its columns. `draw` names its function in `hocjax.plot`."""
    try:
        if args.format == "table":
            print(result)
        else:
            write = tables.write_csv if args.format == "csv" else tables.write_json
            write({name: column.ravel() for name, column in columns.items()}, sys.stdout)
            for note in result._notes_on_errors():
                print(f"hocjax: note: {note}", file=sys.stderr)
    finally:  # save the picture even if printing fails, as on a closed pipe
        if args.plot is not None:
            pictures.save(getattr(hj.plot, draw)(result), args.plot)
