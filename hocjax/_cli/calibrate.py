"""`hocjax calibrate`: from a file of quotes to parameters, a picture and a saved fit."""

import argparse
import datetime
import os
import re
import sys

import hocjax as hj

from . import dates, models, pictures, values
from .flags import FlagOptions, flag, in_flag_spelling, pairs

_READING: dict[str, FlagOptions] = {
    "underlying": {"metavar": "NAME", "help": "which to read, of several in the file"},
    "sheet": {"metavar": "NAME", "help": "which of a workbook's sheets to read"},
    "spot": {"type": values.number, "metavar": "X"},
    "as_of": {"metavar": "YYYY-MM-DD", "help": "the quote date, with a time of day if you like"},
    "rate": {"type": values.rate, "metavar": "X", "help": "0.04, or a curve: 0.5:0.03,2:0.04"},
    "dividend_yield": {"type": values.rate, "metavar": "X", "help": "as for --rate"},
    "dividends": {
        "type": values.dividends,
        "metavar": "TIME:CASH,...",
        "help": "cash dividends, by ex-date or by time: 2026-03-20:1.5,6m:1.5",
    },
    "expiry": {"metavar": "TIME", "help": "a date or 30d, for a file that does not state it"},
    "exercise": {"choices": ["european", "american"]},
    "kind": {"choices": ["call", "put"], "help": "for a table of prices that does not say"},
    "deviations": {
        "type": float,
        "metavar": "X",
        "help": "keep strikes within this many standard deviations, or inf (default 3 for prices)",
    },
    "in_the_money": {"action": "store_true", "help": "keep options that are in the money too"},
    "columns": {
        "action": "append",
        "metavar": "FIELD=HEADER",
        "help": "name an unusual header, as in strike=Basispreis; may be repeated",
    },
    "date_order": {"choices": ["dmy", "mdy", "ymd"]},
    "decimal": {"choices": [".", ","], "metavar": ".|,", "help": "the decimal mark"},
    "expiry_unit": {"choices": ["days", "months", "years"]},
    "volatility_unit": {"choices": ["fraction", "percent"]},
    "rate_unit": {"choices": ["fraction", "percent"]},
    "price_unit": {"choices": ["currency", "underlying"], "help": "underlying: premiums in coins"},
    "delta": {
        "choices": ["forward", "spot", "forward_premium", "spot_premium"],
        "help": "the convention of a surface by delta",
    },
    "encoding": {"metavar": "NAME", "help": "such as cp1252"},
}
_FITTING = ("weights", "feller", "method", "grid")


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    match = re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f"expected NAME=LOW:HIGH such as kappa=0.1:10, got {text!r}"
        )
    return match[1].replace("-", "_"), (values.number(match[2]), values.number(match[3]))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.epilog = "The exit status is 0 if the fit converged, 2 for bad input, and otherwise 1."
    parser.add_argument("file", metavar="FILE", help="a vendor's export or a plain table")
    parser.add_argument("--save", metavar="FILE", help="write JSON, for hocjax price --model FILE")
    parser.add_argument("--plot", metavar="FILE", help="draw the fit, as .png, .pdf or .svg")

    add = parser.add_argument_group(
        "model",
        "Values are the start, and by default come from the quotes. All but v0 may change with "
        "time: 0.04,6m:0.09 has a break at half a year, and both pieces are fitted.",
    ).add_argument
    models.add_arguments(add, "a saved fit to start from", {})

    add = parser.add_argument_group("leverage", "Local-stochastic volatility.").add_argument
    add("--leverage", action="store_true", help="fit the model, and then a leverage on it")
    add(
        "--leverage-only",
        action="store_true",
        help="hold the parameters of the saved fit that --model names, and fit only the leverage",
    )
    add(
        "--mixing", type=values.number, metavar="X", help="scales xi beneath it, 0 to 1 (default 1)"
    )

    add = parser.add_argument_group("fit").add_argument
    add(
        "--fixed",
        type=lambda text: [name.strip().replace("-", "_") for name in text.split(",")],
        action="extend",
        default=[],
        metavar="NAME,...",
        help="hold these at their given values, as in --kappa 2 --fixed kappa",
    )
    add(
        "--bounds",
        type=_bounds,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="such as kappa=0.1:10; may be repeated",
    )
    add("--weights", choices=["spread"], help="favour tight quotes (default: all alike)")
    add(
        "--feller",
        type=values.number,
        default=0.0,
        metavar="X",
        help="the weight of a penalty on breaking Feller's condition (default 0)",
    )
    add("--method", choices=["pde", "fourier"], default="pde", help="(default pde)")
    add("--grid", type=values.grid, metavar="SPOTSxVARIANCESxSTEPS", help="of the final prices")

    add = parser.add_argument_group(
        "quotes", "These override the file, or settle what it leaves open."
    ).add_argument
    for name, options in _READING.items():
        add(flag(name), default=argparse.SUPPRESS, **options)


def _in_flag_spelling(message: str) -> str:
    return in_flag_spelling(message, [*_READING, "method", "weights"])


def _read(args: argparse.Namespace) -> "hj.Quotes":
    from .._quotes.table.dates import given_day

    today = None
    if "as_of" in args:
        today = datetime.date.fromordinal(
            given_day(args.as_of, getattr(args, "date_order", None), "--as-of")
        )
    dates.resolve(args, today, _READING)
    options = {name: getattr(args, name) for name in _READING if name in args}
    if not options.get("dividends"):
        options.pop("dividends", None)
    if "columns" in options:
        options["columns"] = pairs("columns", "FIELD=HEADER", options["columns"])
    return hj.read_quotes(args.file, **options)


def _start(args: argparse.Namespace, quotes: "hj.Quotes") -> hj.Model:
    from .._calibration.parameters import name_of
    from .._calibration.start import first_guess, jumps_guess

    cls = models.class_named(args.model)
    if cls is None:
        model = hj.load_fit(args.model).model
        while isinstance(model, hj.WithLeverage):  # a leverage fits only its own quotes, so drop it
            model = model.model
    else:
        for name in map(name_of, args.fixed):
            if name in models.PARAMETERS and name not in args:
                raise ValueError(f"--fixed {name} needs the value to hold it at: give {flag(name)}")
        model = first_guess(cls, quotes)
    return models.with_flags(model, args, jumps_guess(quotes))


def _check_targets(args: argparse.Namespace) -> None:
    """Check the output paths before fitting, so that a bad one does not waste the fit."""
    from .._calibration.files import require_writable

    taken = {os.path.realpath(os.path.expanduser(args.file)): "the quotes"}
    for name, path in (("--save", args.save), ("--plot", args.plot)):
        if path is not None:
            other = taken.setdefault(os.path.realpath(os.path.expanduser(path)), name)
            if other != name:
                raise ValueError(f"{name} must not be the same file as {other}, got {path!r}")
            require_writable(path)
    if args.plot is not None:
        pictures.check(args.plot)


def run(args: argparse.Namespace) -> int:
    try:
        return _calibrate(args)
    except ValueError as error:
        raise ValueError(_in_flag_spelling(str(error))) from None


def _check_leverage_flags(args: argparse.Namespace) -> None:
    fits_one = args.leverage or args.leverage_only
    if args.mixing is not None and not (fits_one and 0 <= args.mixing <= 1):
        raise ValueError(f"--mixing needs --leverage, and a value from 0 to 1, got {args.mixing:g}")
    if args.leverage_only:
        if models.class_named(args.model):
            raise ValueError("--leverage-only holds a saved fit's parameters: give --model FILE")
        for name in ("fixed", "bounds", *_FITTING):
            if getattr(args, name) != args._parser.get_default(name):
                raise ValueError(
                    f"{flag(name)} is for fitting parameters, which --leverage-only holds"
                )


def _held(args: argparse.Namespace, start: hj.Model) -> "hj.Fit | hj.Model":
    """The saved fit, to start from its leverage, or else the model that the flags describe."""
    saved = hj.load_fit(args.model)
    if not isinstance(saved.model, hj.WithLeverage):
        return start
    if args.mixing is not None:
        raise ValueError("--mixing must be left out, as the saved fit's model is mixed already")
    return saved if saved._is_of_leverage and saved.model.model == start else start


def _fit(args: argparse.Namespace, start: hj.Model, quotes: "hj.Quotes") -> "hj.Fit":
    mixing = 1.0 if args.mixing is None else args.mixing
    if args.leverage_only:
        return hj.calibrate_leverage(_held(args, start), quotes, mixing=mixing)
    options = {name: getattr(args, name) for name in _FITTING}
    fit: hj.Fit = hj.calibrate(start, quotes, fixed=args.fixed, bounds=dict(args.bounds), **options)
    if not args.leverage:
        return fit
    # Even if that fit did not converge, as a leverage may still match the quotes.
    print(_in_flag_spelling(str(fit)), end="\n\n", flush=True)
    return hj.calibrate_leverage(fit.model, quotes, mixing=mixing)


def _calibrate(args: argparse.Namespace) -> int:
    _check_leverage_flags(args)
    _check_targets(args)
    quotes = _read(args)
    dates.resolve(args, quotes.as_of, models.PARAMETERS)
    start = _start(args, quotes)
    print(_in_flag_spelling(str(quotes)), end="\n\n", flush=True)
    fit = _fit(args, start, quotes)
    try:
        print(_in_flag_spelling(str(fit)), flush=True)
    finally:  # save even if printing fails, and print first in case saving fails
        if args.save is not None:
            fit.save(args.save)
        if args.plot is not None:
            pictures.save(hj.plot.fit(fit), args.plot)
    if not fit.converged:
        why = _in_flag_spelling(" ".join(fit.message.splitlines()[1:2]))
        print(f"hocjax: error: the fit did not converge. {why}", file=sys.stderr)
    return 0 if fit.converged else 1
