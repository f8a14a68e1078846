"""`hocjax explain`: from a file of trades and two saved fits to the change in value by cause."""

import argparse
from functools import partial

import hocjax as hj

from .._books.attribution.explanation import WHICH_GREEKS
from . import books, fixings, reports, underlyings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK --before FILE --after FILE [options]"
    parser.epilog = WHICH_GREEKS
    add = parser.add_argument
    about = "the earlier day's saved fit" + underlyings.HELP
    add("--before", required=True, action="append", metavar="FILE", help=about)
    add(
        "--after",
        required=True,
        action="append",
        metavar="FILE",
        help="the later day's, as from hocjax calibrate --model BEFORE --leverage-only",
    )
    reports.add_arguments(parser, "a waterfall from one value to the other")
    books.add_arguments(parser)
    fixings.add_arguments(parser, underlyings.HELP)


def _dated_fit(flag: str, path: str) -> "hj.Fit":
    fit = hj.load_fit(path)
    if fit.quotes.as_of is None:
        raise ValueError(f"{flag}: {path} has no date. Make it by hocjax calibrate --as-of")
    return fit


def run(args: argparse.Namespace) -> int:
    reports.check_plot(args, *args.before, *args.after)
    before, after = (
        underlyings.read_each(name, getattr(args, name), partial(_dated_fit, f"--{name}"))
        for name in ("before", "after")
    )
    today = underlyings.fits_in(before)[0].quotes.as_of
    closes, book = fixings.read(args, before), books.read(args, today, before)
    correlation: dict = underlyings.correlation(args, before)
    result = hj.explain(before, after, book, fixings=closes, tol=args.tol, **correlation)
    reports.write(args, result, result._columns(), "explain")
    return 0
