"""From the flags of `hocjax price` to a model and a market."""

import argparse
import dataclasses
import datetime
import sys
from typing import TYPE_CHECKING

import numpy as np

from .._market import Market
from .._models import Model
from . import contracts, dates, fixings, models, values
from .flags import AddFlag

if TYPE_CHECKING:
    from .._calibration import Fit

# Table 1 of Düring and Fournié, at the money and with the variance at its mean.
_VARIANCE = {"v0": 0.1, "kappa": 2.0, "theta": 0.1, "xi": 0.1, "rho": -0.5}
_JUMPS = {"intensity": 0.5, "jump_mean": -0.1, "jump_volatility": 0.15}  # for --model bates
_DEFAULTS = _VARIANCE | {"volatility": 0.2} | _JUMPS
_MARKET = Market(spot=100.0, rate=0.05)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def group(title: str, description: str) -> AddFlag:
        # A flag that was not given stays out of the namespace.
        flags = parser.add_argument_group(title, description, argument_default=argparse.SUPPRESS)
        return flags.add_argument

    add = group("model", "All but v0 may change with time: 0.04,0.5:0.09 is 0.09 from 0.5 on.")
    saved = "a fit saved by hocjax calibrate, whose model and market the other flags override"
    models.add_arguments(add, saved, _DEFAULTS)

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

    fixings.add_arguments(parser)
    contracts.add_arguments(group)


def saved_fit(args: argparse.Namespace) -> "Fit | None":
    """The fit that --model names, or None if it names a class."""
    if models.class_named(args.model):
        return None
    from .._calibration import load_fit

    fit = load_fit(args.model)
    if not fit.converged:
        print(
            "hocjax: warning: the fit did not converge, so its prices may be far off",
            file=sys.stderr,
        )
    return fit


def _ex_dates(market: Market, quoted: datetime.date) -> list[tuple[str, float]]:
    """A saved fit's dividends as (ex-date, amount).

    A share goes ex-dividend at the start of the day, so a fraction of a day rounds up.
    """
    assert market.dividends is not None
    days = np.ceil(np.round(365 * market.dividends.times, 6)).tolist()
    ex_dates = [str(quoted + datetime.timedelta(days=min(day, 100_000))) for day in days]
    return list(zip(ex_dates, market.dividends.amounts.tolist(), strict=True))


def model_and_market(args: argparse.Namespace, fit: "Fit | None") -> tuple[Model, Market]:
    """The model and the market: the defaults or the saved fit's, overridden by the flags."""
    if cls := models.class_named(args.model):
        model = cls(**{name: _DEFAULTS[name] for name in cls._names()})
        market, quoted = _MARKET, None
    else:
        assert fit is not None
        model, market, quoted = fit.model, fit.market, fit.quotes.as_of
    as_of = getattr(args, "as_of", quoted)
    dates.resolve(args, as_of, [*models.PARAMETERS, "rate", "dividend_yield"])
    changes = {k: getattr(args, k) for k in ("spot", "rate", "dividend_yield") if k in args}
    if "dividends" in args:
        changes["dividends"] = dates.future_dividends(args.dividends, as_of)
    elif market.dividends is not None and quoted and as_of != quoted:
        changes["dividends"] = dates.future_dividends(_ex_dates(market, quoted), as_of)
    changes |= {"as_of": as_of, "fixings": fixings.read(args)}
    if changes["fixings"] and as_of is None:
        raise ValueError("--fixings needs today's date: give --as-of YYYY-MM-DD")
    return models.with_flags(model, args, {}), dataclasses.replace(market, **changes)
