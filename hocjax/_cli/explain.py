"""`hocjax explain`: from a file of trades and two saved fits to the change in value by cause."""

import argparse

import hocjax as hj

from .._books.attribution.explanation import WHICH_GREEKS
from . import books, fixings, reports


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK --before FILE --after FILE [options]"
    parser.epilog = WHICH_GREEKS
    add = parser.add_argument
    add("--before", required=True, metavar="FILE", help="the earlier day's saved fit")
    add(
        "--after",
        required=True,
        metavar="FILE",
        help="the later day's, as from hocjax calibrate --model BEFORE --leverage-only",
    )
    reports.add_arguments(parser, "a waterfall from one value to the other")
    books.add_arguments(parser)
    fixings.add_arguments(parser)


def _dated_fit(flag: str, path: str) -> "hj.Fit":
    fit = hj.load_fit(path)
    if fit.quotes.as_of is None:
        raise ValueError(f"{flag}: {path} has no date. Make it by hocjax calibrate --as-of")
    return fit


def run(args: argparse.Namespace) -> int:
    reports.check_plot(args, args.before, args.after)
    before, after = _dated_fit("--before", args.before), _dated_fit("--after", args.after)
    closes, book = fixings.read(args), books.read(args, before.quotes.as_of)
    result = hj.explain(before, after, book, fixings=closes, tol=args.tol)
    reports.write(args, result, result._columns(), "explain")
    return 0
