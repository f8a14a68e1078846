"""`hocjax price`: prices, error estimates, implied volatilities and Greeks."""

import argparse
import re
import sys

import numpy as np

import hocjax as hj

from .._contracts import Instrument
from .._display.progress import waiting
from .._implied.resolved import resolved_volatility
from .._lowering import NeedsSimulationError
from .._pricing.greeks import greeks_on_held_mesh
from .._pricing.prices import BRIEF, plan_of
from .._pricing.problem import pose
from .._stage.compiler import briefly
from .._terms.times import Clock
from . import contracts, pictures, problem, tables, values
from .title import title

_VEGA = "Vega is per unit of sqrt(v0), the model's volatility today, with all else fixed."
_GREEKS = "delta", "gamma", "theta", "vega", "rho"
_OF_THE_PDE = "price", "error", "implied_volatility", *_GREEKS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options]"
    parser.epilog = f"With no options it prices the example of Düring and Fournié (2012). {_VEGA}"
    problem.add_arguments(parser)
    accuracy = parser.add_argument_group("accuracy").add_mutually_exclusive_group()
    accuracy.add_argument(
        "--grid",
        type=values.grid,
        metavar="SPOTSxVARIANCESxSTEPS",
        help="such as 129x33x6 (default: one that suits the contract)",
    )
    accuracy.add_argument(
        "--tol", type=values.number, metavar="X", help="the absolute error to price within"
    )
    parser.add_argument(
        "--simulate",
        action="store_true",
        help="add a Monte Carlo price and its error. --tol then bounds that error too",
    )
    parser.add_argument(
        "--format", choices=["table", "csv", "json"], default="table", help="(default table)"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the vegas to a saved fit's quotes: .png, .pdf or .svg"
    )


@waiting
def evaluate(
    model: hj.Model,
    market: hj.Market,
    option: Instrument,
    grid: hj.Grid | None,
    tol: float | None = None,
) -> tuple[tables.Columns, hj.Grid]:
    """All the numerical work: the table's columns, and the grid that they come from."""
    # A command runs once, so optimising the code for a small problem would never repay its time.
    with briefly(tol is None and plan_of(pose(model, market, option, grid)).seconds < BRIEF):
        solution = hj.solve(model, market, option, grid=grid, tol=tol)
        greeks = greeks_on_held_mesh(solution)
        price, error = np.asarray(solution.price), np.asarray(solution.error)
        volatility = np.full(price.shape, np.nan)
        if isinstance(option, hj.European):
            volatility = resolved_volatility(price, error, market, option)
    columns = {"price": price, "error": error, "implied_volatility": volatility}
    return columns | {name: np.asarray(getattr(greeks, name)) for name in _GREEKS}, solution.grid


def _priced(
    model: hj.Model, market: hj.Market, option: Instrument, args: argparse.Namespace
) -> tuple[tables.Columns, list[object]]:
    """The table's columns, and lines that say how they were computed."""
    simulated: tables.Columns = {}
    notes = []
    if args.simulate:
        found = hj.simulate(model, market, option, tol=args.tol)
        simulated = {
            "simulated": np.asarray(found.price),
            "simulated_error": np.asarray(found.error),
        }
        notes = [f"Simulated with {found.paths:,} paths and steps={found.steps}"]
    try:
        columns, grid = evaluate(model, market, option, args.grid, args.tol)
    except NeedsSimulationError as error:
        if not simulated:
            raise ValueError(f"{error.args[0]}. Add --simulate") from None
        absent = dict.fromkeys(_OF_THE_PDE, np.full(found.price.shape, np.nan))
        return absent | simulated, [*notes, f"The PDE has no price: {error.args[0]}"]
    return columns | simulated, [grid, *notes, _VEGA]


def _labels(option: Instrument, market: hj.Market) -> tables.Columns:
    option = option._in_years(market.as_of) if market.as_of else option
    fields = option._arrays()
    across = "moneyness" if "moneyness" in fields else "strike"
    maturity, strike = np.broadcast_arrays(option.maturity, fields.get(across, np.nan))
    return {"maturity": maturity, across: strike}


def _model_line(model: hj.Model) -> str:
    """The model's repr, without the hundreds of numbers in a fitted leverage's table."""
    return re.sub(r"Leverage\(times=[^)]*\)", "Leverage(...)", repr(model))


def _warn_of_percentages(market: hj.Market) -> None:
    for name in ("rate", "dividend_yield"):
        rates = getattr(market, name)
        largest = np.max(np.abs(rates.zero_rates if isinstance(rates, hj.Curve) else rates))
        if largest >= 1:
            print(
                f"hocjax: warning: a {name.replace('_', ' ')} of {largest:g} is "
                f"{100 * largest:g}% a year. Write 5% as 0.05",
                file=sys.stderr,
            )


def _check_plot(
    args: argparse.Namespace, fit: "hj.Fit | None", model: hj.Model, market: hj.Market
) -> None:
    if fit is None or (model, market) != (fit.model, fit.market):
        raise ValueError(
            "--plot draws the vegas to a fit's quotes, so it needs --model FILE, and no flag that "
            "changes that fit's model or market"
        )
    pictures.check(args.plot)


def run(args: argparse.Namespace) -> int:
    fit = problem.saved_fit(args)
    model, market = problem.model_and_market(args, fit)
    clock = Clock(market.as_of, keeps_dates=market.fixings is not None)
    option = contracts.contract(args, market.spot, clock)
    if args.plot is not None:
        _check_plot(args, fit, model, market)
    results, notes = _priced(model, market, option, args)
    _warn_of_percentages(market)
    # A contract with no strike, such as a cliquet, is one option and not an array of them.
    columns = {name: np.atleast_1d(x) for name, x in (_labels(option, market) | results).items()}
    if args.format == "table":
        print(title(option, args), _model_line(model), market, *notes, sep="\n", end="\n\n")
    write = {"table": tables.write_text, "csv": tables.write_csv, "json": tables.write_json}
    write[args.format](columns, sys.stdout)
    if args.plot is not None:
        assert fit is not None  # by `_check_plot`
        pictures.save(hj.plot.vegas(fit, option), args.plot)
    return 0
