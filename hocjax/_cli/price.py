"""`hocjax price`: prices, error estimates, implied volatilities and Greeks."""

import argparse
import sys

import numpy as np

import hocjax as hj

from .._contracts import Instrument
from .._pricing.greeks import market_greeks
from .._smile import resolved_volatility
from . import problem, tables, values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options]"
    parser.epilog = "With no options it prices the example of Düring and Fournié (2012)."
    problem.add_arguments(parser)
    accuracy = parser.add_argument_group("accuracy").add_mutually_exclusive_group()
    accuracy.add_argument(
        "--grid",
        type=values.grid,
        metavar="SPOTSxVARIANCESxSTEPS",
        help="such as 129x33x6 (default: one that suits the contract)",
    )
    accuracy.add_argument(
        "--tol", type=values.number, metavar="X", help="find a grid with this absolute error"
    )
    parser.add_argument(
        "--format", choices=["table", "csv", "json"], default="table", help="(default table)"
    )


def evaluate(
    model: hj.Model, market: hj.Market, option: Instrument, grid: hj.Grid | None
) -> tuple[tables.Columns, hj.Grid]:
    """All the numerical work: the table's columns, and the grid that they come from."""
    solution = hj.solve(model, market, option, grid=grid)
    price, error = np.asarray(solution.price), np.asarray(solution.error)
    volatility = np.full(price.shape, np.nan)
    if isinstance(option, hj.European):
        volatility = resolved_volatility(price, error, market, option)
    columns = {"price": price, "error": error, "implied_volatility": volatility}
    greeks = {name: np.asarray(each) for name, each in market_greeks(solution).items()}
    return columns | greeks, solution.grid


def _labels(option: Instrument) -> tables.Columns:
    fields = option._arrays()
    maturity = option.maturity if isinstance(option, hj.Bermudan) else fields["maturity"]
    maturity, strike = np.broadcast_arrays(maturity, fields.get("strike", np.nan))
    return {"maturity": maturity, "strike": strike}


def _describe(option: Instrument) -> str:
    if isinstance(option, hj.Barrier | hj.NoTouch):
        ends = {"lower": option.lower, "upper": option.upper}
        levels = ", ".join(f"{end} barrier {x:.12g}" for end, x in ends.items() if x is not None)
        if isinstance(option, hj.NoTouch):
            return f"No-touch, {levels}"
        rebate = f", rebate {option.rebate:.12g}" if option.rebate else ""
        return f"{_describe(option.option)}, knock-{option.knock}, {levels}{rebate}"
    name = f"{type(option).__name__} {vars(option)['kind']}"
    if isinstance(option, hj.Bermudan):
        return f"{name}, exercise at {', '.join(f'{time:g}' for time in option.exercise_times)}"
    return name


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


def run(args: argparse.Namespace) -> int:
    model, market = problem.model_and_market(args)
    option = problem.contract(args, market.spot)
    grid = args.grid if args.tol is None else hj.grid_for(model, market, option, tol=args.tol)
    results, grid = evaluate(model, market, option, grid)
    _warn_of_percentages(market)
    columns = _labels(option) | results
    if args.format == "table":
        print(_describe(option), model, market, grid, "", sep="\n")
    write = {"table": tables.write_text, "csv": tables.write_csv, "json": tables.write_json}
    write[args.format](columns, sys.stdout)
    return 0
