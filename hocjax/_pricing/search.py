"""`grid_for`: a cheap grid that meets a tolerance.

Four small solves tell how much error each direction holds, and the contract's orders of
convergence then predict the error of any grid. Predictions only propose. A grid is accepted when
its prices are close enough to those of a reference whose own estimate is well inside the
tolerance. Every grid tried is a compilation, so counts come from short ladders.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._contracts import Contract, Digital, NoTouch
from .._market import Market
from .._models import Model
from .._noun import as_number, float_dtype, is_traced, show
from .._pde.grid import LARGEST, Grid
from .defaults import ENABLE_X64, LARGEST_IN_FLOAT32, Orders, orders_of
from .price import price
from .solution import solve

# The smallest tolerance that rounding allows, as a share of the spot or of a fixed payout.
_FLOOR = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 1e-4}
_REFERENCE_SHARE = 0.25  # of the tolerance
_MOST_SECONDS = 60.0  # for one solve, by the model of `Forecast.seconds`
_MOST_FACTORS = 25_000_000  # spots × variances², which is 1 GB
_TRIES = 6


def _ladder(first: int, last: int, per_doubling: int) -> np.ndarray:
    rungs = np.arange(int(per_doubling * math.log2(last / first)) + 1)
    return np.unique(np.round(first * 2 ** (rungs / per_doubling))).astype(int)


class Forecast(NamedTuple):
    """The error of a grid, as a sum of one power law for each direction."""

    base: Grid
    errors: tuple[float, ...]  # the base's, in the order of a grid's fields
    orders: Orders
    solves_per_step: int

    def error(self, spots: np.ndarray, variances: np.ndarray, steps: np.ndarray) -> np.ndarray:
        in_spot, in_variance, in_time = self.errors
        return (
            in_spot * (self.base.spots / spots) ** self.orders.space
            + in_variance * (self.base.variances / variances) ** self.orders.space
            + in_time * (self.base.steps / steps) ** self.orders.time
        )

    def of(self, grid: Grid) -> float:
        return float(self.error(*map(np.asarray, dataclasses.astuple(grid))))

    def seconds(self, spots: np.ndarray, variances: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A rough CPU time: the factorisation, and then the solves."""
        factor = 8e-6 + 1.2e-9 * variances**3.0
        return spots * (factor + self.solves_per_step * steps * (4e-7 + 1e-9 * variances**2.0))

    def cheapest(self, error: float) -> Grid | None:
        largest = LARGEST if float_dtype() == np.float64 else vars(LARGEST_IN_FLOAT32)
        counts = np.meshgrid(
            _ladder(16, largest["spots"], 6),
            _ladder(8, largest["variances"], 6),
            _ladder(2, largest["steps"], 4),
        )
        seconds = self.seconds(*counts)
        allowed = (seconds <= _MOST_SECONDS) & (counts[0] * counts[1] ** 2 <= _MOST_FACTORS)
        allowed &= self.error(*counts) <= error
        if not allowed.any():
            return None
        spots, variances, steps = (n[allowed][np.argmin(seconds[allowed])] for n in counts)
        return Grid(spots=spots, variances=variances, steps=steps)


def _forecast(prices: Callable[[Grid], np.ndarray], default: Grid, orders: Orders) -> Forecast:
    """Halve the default grid, and then restore one direction at a time."""
    counts = vars(default)
    base = Grid(**{name: count // 2 for name, count in counts.items()})
    coarse, errors = prices(base), []
    for name, order in zip(counts, (orders.space, orders.space, orders.time), strict=True):
        change = prices(dataclasses.replace(base, **{name: counts[name]})) - coarse
        errors.append(max(float(np.max(np.abs(change), initial=0)), 1e-300) / (1 - 0.5**order))
    return Forecast(base, tuple(errors), orders, 2 if orders.time < 2 else 7)


def _checked_tolerance(tol: float, scale: float) -> float:
    tol = as_number("tol", tol)
    if np.ndim(tol) or not 0 < tol < math.inf:
        raise ValueError(f"tol must be one positive, finite number, got {show(tol)}")
    floor = _FLOOR[float_dtype()] * scale
    if tol < floor * (1 - 1e-6):
        remedy = "" if float_dtype() == np.float64 else f". Call {ENABLE_X64} first"
        raise ValueError(
            f"no grid meets tol={tol:g}: rounding in {float_dtype()} allows no less than "
            f"{floor:.3g} for these options{remedy}"
        )
    return tol


def grid_for(model: Model, market: Market, option: Contract, *, tol: float) -> Grid:
    """A cheap grid on which every one of these options is within `tol` of its exact price.

    The tolerance is absolute, and is checked against a finer solve. If no grid meets it within
    about a minute and a gigabyte for each solve, `ValueError` says how close one comes.

    It compiles several grids, which takes tens of seconds the first time: call it once, outside
    `jit`, and reuse the result for similar inputs.
    """
    if is_traced((model, market, option, tol)):
        raise ValueError(
            "grid_for needs concrete numbers. Call it outside jit, vmap and grad, "
            "and pass its grid in"
        )
    first = solve(model, market, option)
    if is_traced(first.price):
        raise ValueError("grid_for cannot run under jit. Call it outside, and pass its grid in")
    pays_one = isinstance(getattr(option, "option", option), Digital | NoTouch)
    tol = _checked_tolerance(tol, 1.0 if pays_one else float(np.max(market.spot, initial=0)))

    def prices(grid: Grid) -> np.ndarray:
        try:
            return np.asarray(price(model, market, option, grid=grid))
        except RuntimeError:  # too coarse to stay within the bounds: as wrong as can be
            return np.zeros(first.price.shape)

    forecast = _forecast(prices, first.grid, orders_of(market, option))
    reference = first
    while (doubt := float(np.max(reference.error, initial=0))) > _REFERENCE_SHARE * tol:
        finer = forecast.cheapest(
            0.7 * forecast.of(reference.grid) * _REFERENCE_SHARE * tol / doubt
        )
        if finer is None:
            raise ValueError(
                f"no grid can be shown to meet tol={tol:g} within a minute and a gigabyte for each "
                f"solve. The estimated error on {reference.grid} is {doubt:.2g}, and it falls at "
                f"order {forecast.orders.space:g} in space and {forecast.orders.time:g} in time. "
                "Ask for less, or pass a Grid of your own to solve and read its error"
            )
        reference = solve(model, market, option, grid=finer)

    exact, allowed = np.asarray(reference.price), tol - doubt
    best, low, high, goal = reference.grid, 0.0, math.inf, allowed
    for _ in range(_TRIES):
        grid = forecast.cheapest(goal)
        if grid is None or not low < forecast.of(grid) < high:
            break
        error = float(np.max(np.abs(prices(grid) - exact), initial=0))
        if error <= allowed:
            best, low = grid, forecast.of(grid)
        else:
            high = forecast.of(grid)
        # Errors that cancel here will not for similar inputs, so luck buys at most a factor of 3.
        goal = min(0.9 * forecast.of(grid) * allowed / max(error, 1e-300), 3 * allowed)
        if not low < goal < high:
            goal = math.sqrt(low * high) if 0 < 1.5 * low < high < math.inf else low
    return best
