"""`hocjax risk`: from a file of trades and a saved fit to a table of risk, or a ladder."""

import argparse
import os
import sys

import numpy as np

import hocjax as hj

from .._books import Ladder, Risk
from .._books.report import WHICH_VEGA
from .._books.sized import note_on_tolerance
from . import books, pictures, tables, values
from .flags import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK --model FILE [options]"
    parser.epilog = WHICH_VEGA
    add = parser.add_argument
    add("book", metavar="BOOK", help="a trade a row: name, quantity and the flags of hocjax price")
    add("--model", required=True, metavar="FILE", help="a fit saved by hocjax calibrate")
    add(
        "--tol",
        type=values.number,
        default=1e-5,
        metavar="X",
        help="the error in a price, as a share of the spot or of a fixed payout (default 1e-5)",
    )
    add("--format", choices=["table", "csv", "json"], default="table", help="(default table)")
    add("--plot", metavar="FILE", help="draw the vegas, or the ladder: .png, .pdf or .svg")

    add = parser.add_argument_group(
        "ladder", "With --spots it prints the book's change in value, in place of its Greeks."
    ).add_argument
    add("--spots", type=values.numbers, metavar="LIST", help="factors, as in 0.8:1.2:0.05")
    add("--volatilities", type=values.numbers, metavar="LIST", help="shifts, as in -0.02,0,0.02")
    add("--sticky", choices=["moneyness", "model"], help="(default moneyness)")

    books.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rungs = {x: given for x in ("volatilities", "sticky") if (given := getattr(args, x))}
    if rungs and args.spots is None:
        raise ValueError(f"{flag(next(iter(rungs)))} is for a ladder, which needs --spots")
    if args.plot is not None:
        paths = (
            os.path.realpath(os.path.expanduser(x)) for x in (args.plot, args.book, args.model)
        )
        if next(paths) in paths:
            raise ValueError(f"--plot must not be the book or the fit, got {args.plot!r}")
        pictures.check(args.plot)
    fit = hj.load_fit(args.model)
    book = books.read(args, fit)

    result: Risk | Ladder
    if args.spots is None:
        result, draw = hj.risk(fit, book, tol=args.tol), "risk"
        columns = {"name": np.array(result.names, object)} | result._columns()
    else:
        result, draw = hj.ladder(fit, book, spots=args.spots, tol=args.tol, **rungs), "ladder"
        spot, shift = np.meshgrid(result.spots, result.volatilities, indexing="ij")
        columns = {"spot": spot, "volatility": shift, "change": result.change}
    try:
        if args.format == "table":
            print(result)
        else:
            write = tables.write_csv if args.format == "csv" else tables.write_json
            write({name: column.ravel() for name, column in columns.items()}, sys.stdout)
            for note in note_on_tolerance(result.over_tolerance):
                print(f"hocjax: note: {note}", file=sys.stderr)
    finally:  # save the picture even if printing fails, as on a closed pipe
        if args.plot is not None:
            pictures.save(getattr(hj.plot, draw)(result), args.plot)
    return 0
