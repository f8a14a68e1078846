"""`hocjax calibrate`: from a file of quotes to parameters, a picture and a saved fit."""

import argparse
import dataclasses
import datetime
import io
import os
import re
import sys
from pathlib import Path
from typing import Any

import hocjax as hj

from . import dates, values

_MODELS = {cls.__name__.lower(): cls for cls in (hj.Heston, hj.Garch, hj.ThreeHalves)}
_PARAMETERS = ("v0", "kappa", "theta", "xi", "rho")
_READING: dict[str, dict[str, Any]] = {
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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    match = re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f"expected NAME=LOW:HIGH such as kappa=0.1:10, got {text!r}"
        )
    return match[1], (values.number(match[2]), values.number(match[3]))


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
    add(
        "--model",
        default="heston",
        metavar="NAME|FILE",
        help="heston (default), garch, three-halves, or a saved fit to start from",
    )
    for name in _PARAMETERS:
        add(_flag(name), type=values.number if name == "v0" else values.parameter, metavar="X")

    add = parser.add_argument_group("fit").add_argument
    add(
        "--fixed",
        type=lambda text: [name.strip() for name in text.split(",")],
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
        add(_flag(name), default=argparse.SUPPRESS, **options)


def _with_flags(message: str) -> str:
    """Spell the reader's advice, such as date_order="dmy", as this command takes it."""
    message = re.sub(r'\bcolumns=\{"(\w+)": ("[^"]*")\}', r"--columns \1=\2", message)

    def flag(match: re.Match[str]) -> str:
        value = "" if match[2] in ("...", "True") else f" {match[2]}"
        return _flag(match[1]) + value

    return re.sub(rf'\b({"|".join(_READING)})=(\.\.\.|True|"[^"]*"|[\d.]*\d|inf)', flag, message)


def _read(args: argparse.Namespace) -> "hj.Quotes":
    from .._quotes.dates import given_day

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
        for item in options["columns"]:
            if "=" not in item:
                raise ValueError(f"--columns must be FIELD=HEADER, got {item!r}")
        options["columns"] = dict(item.split("=", 1) for item in options["columns"])
    try:
        return hj.read_quotes(args.file, **options)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None


def _start(args: argparse.Namespace, quotes: "hj.Quotes") -> hj.Model:
    from .._calibration.parameters import name_of
    from .._calibration.start import first_guess

    given = {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}
    cls = _MODELS.get(re.sub("[-_]", "", args.model.lower()))
    if cls is None:
        if not args.model or not Path(args.model).exists():
            raise ValueError(
                "--model must be heston, garch, three-halves or the file of a saved fit, "
                f"got {args.model!r}, and there is no such file"
            )
        return dataclasses.replace(hj.load_fit(args.model).model, **given)
    for name in map(name_of, args.fixed):
        if name in _PARAMETERS and name not in given:
            raise ValueError(f"--fixed {name} needs the value to hold it at: give --{name}")
    return dataclasses.replace(first_guess(cls, quotes), **given)


def _picture_format(path: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {path!r}")
    return suffix[1:]


def _check_targets(args: argparse.Namespace) -> None:
    """Before the fit, so that its work is not lost."""
    from .._calibration.files import require_writable
    from ..plot._figure import pyplot

    taken = {os.path.realpath(os.path.expanduser(args.file)): "the quotes"}
    for flag, path in (("--save", args.save), ("--plot", args.plot)):
        if path is not None:
            other = taken.setdefault(os.path.realpath(os.path.expanduser(path)), flag)
            if other != flag:
                raise ValueError(f"{flag} must not be the same file as {other}, got {path!r}")
            require_writable(path)
    if args.plot is not None:
        _picture_format(args.plot)
        pyplot()


def _draw(fit: "hj.Fit", path: str) -> None:
    from .._calibration.files import write_atomically
    from ..plot import _figure, _fit

    figure, picture = _fit.fit(fit), io.BytesIO()
    figure.savefig(picture, format=_picture_format(path))
    _figure.pyplot().close(figure)
    write_atomically(path, picture.getvalue())


def run(args: argparse.Namespace) -> int:
    _check_targets(args)
    quotes = _read(args)
    dates.resolve(args, quotes.as_of, _PARAMETERS)
    start = _start(args, quotes)
    print(_with_flags(str(quotes)), end="\n\n", flush=True)
    options = {name: getattr(args, name) for name in ("weights", "feller", "method", "grid")}
    fit = hj.calibrate(start, quotes, fixed=args.fixed, bounds=dict(args.bounds), **options)
    try:
        print(_with_flags(str(fit)), flush=True)
    finally:  # a closed pipe must not cost the files, nor a full disk the table
        if args.save is not None:
            fit.save(args.save)
        if args.plot is not None:
            _draw(fit, args.plot)
    if not fit.converged:
        why = " ".join(fit.message.splitlines()[1:2])
        print(f"hocjax: error: the fit did not converge. {why}", file=sys.stderr)
    return 0 if fit.converged else 1
