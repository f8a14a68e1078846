"""From the flags of `hocjax price` to a model, a market and a contract."""

import argparse
import dataclasses
import datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._contracts import American, Barrier, Bermudan, Digital, European, Instrument, NoTouch
from .._market import Market
from .._models import Garch, Heston, Model, ThreeHalves
from . import dates, values

_MODELS = {"heston": Heston, "garch": Garch, "three-halves": ThreeHalves}

# Table 1 of Düring and Fournié, at the money and with the variance at its mean.
_PARAMETERS = {"v0": 0.1, "kappa": 2.0, "theta": 0.1, "xi": 0.1, "rho": -0.5}
_MARKET = Market(spot=100.0, rate=0.05)
_MATURITY = 0.5

_PLAIN = {"european": European, "american": American, "digital": Digital}
_BARRIER_FLAGS = ("lower", "upper", "knock", "rebate")
_CONTRACT_FLAGS = {
    "european": ("kind", "strike", "maturity", *_BARRIER_FLAGS),
    "american": ("kind", "strike", "maturity"),
    "bermudan": ("kind", "strike", "exercise_times"),
    "digital": ("kind", "strike", "maturity", *_BARRIER_FLAGS),
    "no-touch": ("maturity", "lower", "upper"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def group(title: str, description: str) -> Any:
        # A flag that was not given stays out of the namespace.
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS}
        return parser.add_argument_group(title, description, **options).add_argument

    add = group("model", "All but v0 may change with time: 0.04,0.5:0.09 is 0.09 from 0.5 on.")
    add(
        "--model",
        default="heston",
        metavar="NAME|FILE",
        help="heston (default), garch, three-halves, or a fit saved by hocjax calibrate, whose "
        "model and market the other flags override",
    )
    for name, meaning in (
        ("v0", "today's variance"),
        ("kappa", "speed of mean reversion"),
        ("theta", "long-run variance"),
        ("xi", "volatility of the variance"),
        ("rho", "correlation of spot and variance"),
    ):
        read = values.number if name == "v0" else values.parameter
        add(f"--{name}", type=read, metavar="X", help=f"{meaning} (default {_PARAMETERS[name]:g})")

    add = group("market", "Rates are continuously compounded, or zero curves: 0.5:0.03,2:0.04.")
    add("--spot", type=values.number, metavar="X", help=f"(default {_MARKET.spot:g})")
    add("--rate", type=values.rate, metavar="X", help=f"(default {_MARKET.rate:g})")
    add("--dividend-yield", type=values.rate, metavar="X", help="(default 0)")
    add("--dividends", type=values.dividends, metavar="TIME:CASH,...", help="(default none)")
    add(
        "--as-of",
        type=values.date,
        metavar="YYYY-MM-DD",
        help="today, from which dates count (default: a saved fit's quote date)",
    )

    add = group(
        "contract",
        "A LIST is 90,100,110 or FIRST:LAST:STEP. A time is in years, or 30d, 2w, 6m, 1y, or a "
        "date such as 2026-12-18.",
    )
    add("--contract", choices=list(_CONTRACT_FLAGS), default="european", help="(default european)")
    add("--kind", choices=["call", "put"], help="(default put)")
    add("--strike", type=values.numbers, metavar="LIST", help="(default 80%% to 120%% of the spot)")
    add("--maturity", type=values.times, metavar="LIST", help=f"(default {_MATURITY})")
    add("--exercise-times", type=values.times, metavar="LIST", help="of a bermudan")
    add("--lower", type=values.number, metavar="X", help="barrier below the spot")
    add("--upper", type=values.number, metavar="X", help="barrier above the spot")
    add("--knock", choices=["out", "in"], help="what touching a barrier does (default out)")
    add("--rebate", type=values.number, metavar="X", help="paid if knocked out, or never in")


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if name in args}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _start(name: str) -> tuple[Model, Market, dates.Today]:
    for known, cls in _MODELS.items():
        if name.lower().replace("_", "-") in (known, cls.__name__.lower()):
            return cls(**_PARAMETERS), _MARKET, None
    if not name or not Path(name).exists():
        raise ValueError(
            f"--model must be {', '.join(_MODELS)} or the file of a saved fit, "
            f"got {name!r}, and there is no such file"
        )
    from .._calibration import load_fit

    fit = load_fit(name)
    return fit.model, fit.market, fit.quotes.as_of


def _ex_dates(market: Market, quoted: datetime.date) -> list[tuple[str, float]]:
    """A saved fit's dividends by date. Each falls as its day begins, so part of a day rounds up."""
    assert market.dividends is not None
    days = np.ceil(np.round(365 * market.dividends.times, 6)).tolist()
    ex_dates = [str(quoted + datetime.timedelta(days=min(day, 100_000))) for day in days]
    return list(zip(ex_dates, market.dividends.amounts.tolist(), strict=True))


def model_and_market(args: argparse.Namespace) -> tuple[Model, Market]:
    """It also turns the dates in every flag into years, as a saved fit may say what today is."""
    model, market, quoted = _start(args.model)
    today = getattr(args, "as_of", quoted)
    dates.resolve(args, today, list(vars(args)))
    changes = _given(args, "spot", "rate", "dividend_yield")
    if "dividends" in args:
        changes["dividends"] = dates.future_dividends(args.dividends, today)
    elif market.dividends is not None and quoted and today != quoted:
        changes["dividends"] = dates.future_dividends(_ex_dates(market, quoted), today)
    return (
        dataclasses.replace(model, **_given(args, *_PARAMETERS)),
        dataclasses.replace(market, **changes),
    )


def _refuse_stray_flags(args: argparse.Namespace) -> None:
    allowed = _CONTRACT_FLAGS[args.contract]
    for name in _given(args, *_CONTRACT_FLAGS["european"], "exercise_times"):
        if name not in allowed:
            raise ValueError(
                f"{_flag(name)} does not apply to --contract {args.contract}, "
                f"which takes {', '.join(map(_flag, allowed))}"
            )
    if not _given(args, "lower", "upper"):
        for name in _given(args, "knock", "rebate"):
            raise ValueError(f"{_flag(name)} needs a barrier: give --lower, --upper or both")
    if args.contract == "bermudan" and "exercise_times" not in args:
        raise ValueError("--contract bermudan needs --exercise-times, such as 0.25,0.5")


def contract(args: argparse.Namespace, spot: float) -> Instrument:
    """Every strike at every maturity, as one flat chain."""
    _refuse_stray_flags(args)
    maturities = getattr(args, "maturity", [_MATURITY])
    barrier = _given(args, *_BARRIER_FLAGS)
    if args.contract == "no-touch":
        return NoTouch(maturities, **barrier)

    around_spot = [float(f"{spot * (percent / 100):.12g}") for percent in range(80, 121, 5)]
    kind, strikes = getattr(args, "kind", "put"), getattr(args, "strike", around_spot)
    if len(strikes) * len(maturities) > values.MOST_OPTIONS:
        raise ValueError(
            f"a table may have at most {values.MOST_OPTIONS:,} rows, "
            f"got {len(strikes):,} strikes at {len(maturities):,} maturities"
        )
    if args.contract == "bermudan":
        return Bermudan(kind, strikes, args.exercise_times)
    option: Any = _PLAIN[args.contract](
        kind, np.tile(strikes, len(maturities)), np.repeat(maturities, len(strikes))
    )
    return Barrier(option, **barrier) if barrier else option
