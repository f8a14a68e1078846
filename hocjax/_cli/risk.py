"""`hocjax risk`: from a file of trades and a saved fit to a table of risk, or a ladder."""

import argparse
import dataclasses
import datetime
from typing import Any

import numpy as np

import hocjax as hj

from .._books import Ladder, Risk
from .._books.report import WHICH_VEGA
from .._quotes.table.dates import given_day
from . import books, fixings, reports, underlyings, values
from .flags import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK --model FILE [options]"
    parser.epilog = WHICH_VEGA
    add = parser.add_argument
    about = "a fit saved by hocjax calibrate" + underlyings.HELP
    add("--model", required=True, action="append", metavar="FILE", help=about)
    add("--as-of", metavar="YYYY-MM-DD", help="today, for a fit whose quotes had no date")
    reports.add_arguments(parser, "the vegas, or the ladder")

    add = parser.add_argument_group(
        "ladder", "With --spots it prints the book's change in value, in place of its Greeks."
    ).add_argument
    add("--spots", type=values.numbers, metavar="LIST", help="factors, as in 0.8:1.2:0.05")
    add("--volatilities", type=values.numbers, metavar="LIST", help="shifts, as in -0.02,0,0.02")
    add("--sticky", choices=["moneyness", "model", "strike"], help="(default moneyness)")

    books.add_arguments(parser)
    fixings.add_arguments(parser, underlyings.HELP)


def _dated(fit: "hj.Fit", as_of: str | None, order: str | None) -> "hj.Fit":
    """The fit, with the date of --as-of if its quotes had none."""
    if as_of is None:
        return fit
    today = datetime.date.fromordinal(given_day(as_of, order, "--as-of"))
    if fit.quotes.as_of not in (None, today):
        raise ValueError(
            f"--as-of must be the fit's quote date, {fit.quotes.as_of}, or be left out"
        )
    quotes = fit.quotes._with_state(vars(fit.quotes) | {"as_of": today})
    return dataclasses.replace(fit, quotes=quotes)


def run(args: argparse.Namespace) -> int:
    rungs = {x: given for x in ("volatilities", "sticky") if (given := getattr(args, x))}
    if rungs and args.spots is None:
        raise ValueError(f"{flag(next(iter(rungs)))} is for a ladder, which needs --spots")
    reports.check_plot(args, *args.model)
    fit = underlyings.read_each(
        "model", args.model, lambda path: _dated(hj.load_fit(path), args.as_of, args.date_order)
    )
    today = underlyings.fits_in(fit)[0].quotes.as_of
    closes, book = fixings.read(args, fit), books.read(args, today, fit)
    if today is None and (closes or any(x._is_dated() for _, x in book.values())):
        raise ValueError("dates need today's, and the fit has none: give --as-of YYYY-MM-DD")
    options: dict[str, Any] = {"tol": args.tol} | ({"fixings": closes} if closes else {})
    options |= underlyings.correlation(args, fit)

    result: Risk | Ladder
    if args.spots is None:
        result, draw = hj.risk(fit, book, **options), "risk"
        columns = result._columns()
    else:
        result, draw = hj.ladder(fit, book, spots=args.spots, **options, **rungs), "ladder"
        spot, shift = np.meshgrid(result.spots, result.volatilities, indexing="ij")
        columns = {"spot": spot, "volatility": shift, "change": result.change}
    reports.write(args, result, columns, draw)
    return 0
