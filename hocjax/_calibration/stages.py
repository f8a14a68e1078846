"""The steps of a fit: search on a coarse grid, correct on the final one, and check that grid."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._contracts import American
from .._models import BUILT_IN, Model
from .._pde.grid import Grid
from .._pricing.meshes import MESHES, for_model, grid_of
from .._pricing.verbs import solve
from .._quotes import Quotes
from . import search
from .diagnose import diagnose
from .parameters import assigned, labelled, with_checked_values
from .pricer import Pricer
from .progress import Progress
from .search import ROUGH, Objective, Point, correct, descend
from .start import first_guess

# The final grid's error may be this volatility, or a tenth of the rmse if that is more.
_GRID_ERROR = 5e-4
_AIMED_ERROR = 1e-4  # in volatility at the money, for a grid that is sized to the quotes
# A tolerance on prices hardly constrains the far wings, so use at least this many spots.
_FEWEST_SPOTS = 161
# If early exercise adds less than this share to the volatilities, it hardly moves the Jacobian.
_SMALL_PREMIUM = 0.015


def _work(grid: Grid) -> int:
    return grid.spots * grid.variances**2 * grid.steps


def coarse_grid(model: Model, american: bool, final: Grid) -> Grid:
    """A grid that gives the Jacobian to about 1%, or the final grid if that costs no more."""
    breaks = len(np.unique(np.concatenate([[], *model._breaks()])))
    dynamics = model._dynamics()
    mesh = MESHES[american or bool(dynamics.jumps or dynamics.leverages)]
    coarse = for_model(grid_of(*mesh, (12 if american else 2) + breaks), model)
    return min(final, coarse, key=_work)


def _first_search(objective: Objective, pricer: Pricer, quotes: Quotes) -> tuple[Point, list[str]]:
    """Search from the start. Returns the best point, and any notes for the fit's message.

    If that search fails, or ends on a bound or with a parameter not identified, a built-in model is
    also searched from `first_guess`, and the better result is kept.
    """
    space = objective.space
    start = space.point(space.start)
    point = objective.evaluate(pricer, start)
    if objective.cost(point) < np.inf:
        point, _ = descend(objective, pricer, point, tolerance=ROUGH)
        found = diagnose(objective, point)
        if objective.is_at_minimum(point) and not (found.on_bound or found.unidentified):
            return point, []
    if type(space.start) in BUILT_IN:
        guess = assigned("start", space.start, labelled(first_guess(type(space.start), quotes)))
        if not np.allclose(space.point(guess), start):
            other = objective.evaluate(pricer, space.point(guess))
            if objective.cost(other) < np.inf:
                other, _ = descend(objective, pricer, other, tolerance=ROUGH)
            if objective.cost(other) < 0.995 * objective.cost(point):
                return other, ["A start read from the quotes did better than the one given."]
    return _require_priced(objective, pricer, point), []


def _require_priced(objective: Objective, pricer: Pricer, point: Point) -> Point:
    """Return the point if its prices and Jacobian are finite. Otherwise raise, saying why."""
    if objective.cost(point) < np.inf:
        return point
    values = objective.space.values(point.at)
    try:
        pricer.volatilities(values)
        why = "the prices have no finite derivatives there"
    except RuntimeError as error:
        why = str(error)
    model = with_checked_values(objective.space.start, values)
    raise RuntimeError(f"cannot search from {model}; try another start or tighter bounds: {why}")


def _grid_doubt(
    objective: Objective,
    point: Point,
    on_coarse_grid: np.ndarray,
    pricer: Callable[[Grid], Pricer],
    final: Grid,
) -> str | None:
    """A message if the final grid's error is too large at this point, and otherwise None.

    The check is needed because an optimiser will fit discretisation error if that lowers the loss.
    """
    values = objective.space.values(point.at)

    def size(errors: np.ndarray) -> float:
        return float(np.sqrt(np.average(errors**2, weights=objective.weights)))

    allowed = max(_GRID_ERROR, size(point.volatility - objective.target) / 10)
    # If even the coarse grid agrees, there is no need to compile a finer one.
    if size(on_coarse_grid - point.volatility) <= 2 * allowed:
        return None
    try:
        finer = Grid(**{name: 3 * count // 2 for name, count in dataclasses.asdict(final).items()})
    except ValueError:
        return None  # past the size limit, so there is nothing better to compare with
    try:
        gap = size(pricer(finer).volatilities(values) - point.volatility)
    except RuntimeError:
        return f"{finer} cannot price this model, so {final} is in doubt. Tighten the bounds."
    if gap <= allowed:
        return None
    return (
        f"{final} does not resolve this model: {finer} moves its volatilities by "
        f"{100 * gap:.2f} points, so the fit is partly to the grid's error. Give a finer grid, or "
        "tighter bounds."
    )


def _sized_grid(model: Model, quotes: Quotes) -> Grid:
    """A grid for American quotes, sized on at-the-money puts at the first and last expiries."""
    grids = []
    for maturity in np.unique(
        quotes.maturity[[quotes.maturity.argmin(), quotes.maturity.argmax()]]
    ):
        forward = quotes.forward[quotes.maturity == maturity][0]
        vega = 0.4 * quotes.market.spot * np.sqrt(maturity)
        put = American("put", forward, maturity)
        grids.append(solve(model, quotes.market, put, tol=_AIMED_ERROR * vega).grid)
    spots, variances, steps = np.max([dataclasses.astuple(each) for each in grids], axis=0)
    return Grid(spots=max(spots, _FEWEST_SPOTS), variances=variances, steps=steps)


class Searched(NamedTuple):
    point: Point  # priced on the grid
    grid: Grid | None
    faults: list[str]  # why it has not converged
    notes: list[str]


def solve_in_stages(
    objective: Objective, quotes: Quotes, grid: Grid | None, may_shrink: bool, progress: Progress
) -> Searched:
    """With `may_shrink`, American quotes get a smaller grid than `grid` if one is enough."""
    model, american = objective.space.start, quotes.exercise == "american"

    def pricer(stage: str, grid: Grid | None, american: bool = american) -> Pricer:
        return Pricer(model, quotes, grid, american, partial(progress.watch, stage))

    coarse = pricer("searching", grid and coarse_grid(model, False, grid), False)
    point, notes = _first_search(objective, coarse, quotes)
    values = objective.space.values(point.at)
    if american and grid and may_shrink:
        with suppress(ValueError):  # the tolerance would need too large a grid
            grid = min(grid, _sized_grid(with_checked_values(model, values), quotes), key=_work)
    final, exhausted = pricer("on the final grid", grid), False
    # So far American quotes were priced as European, which is several times cheaper. If the
    # early-exercise premium is small, the defect correction absorbs it along with the coarse grid's
    # error. Otherwise the search is repeated with American prices.
    if american and grid:
        premium = np.linalg.norm(final.volatilities(values) - point.volatility)
        if premium > _SMALL_PREMIUM * np.linalg.norm(point.volatility):
            coarse = pricer("searching as American", coarse_grid(model, True, grid))
            point = _require_priced(objective, coarse, objective.evaluate(coarse, point.at))
            point, _ = descend(objective, coarse, point, tolerance=ROUGH)
    if (coarse.grid, coarse.american) == (grid, american):
        point, exhausted = descend(objective, final, point)
    else:
        point = correct(objective, coarse, final, point)
        if not objective.is_at_minimum(point):
            notes.append("The coarse grid misled the search, so it went on with the final one.")
            point = _require_priced(objective, final, objective.evaluate(final, point.at))
            point, exhausted = descend(objective, final, point, tolerance=ROUGH)

    faults = []
    if not objective.is_at_minimum(point):
        faults.append(
            f"The loss was still falling after {search.MOST_STEPS} steps: start again from "
            "this model, or fix a parameter."
            if exhausted
            else "The loss still slopes, but every step from here failed to solve or did no "
            "better: try another start, tighter bounds or a finer grid."
        )
    if grid and coarse.grid and coarse.grid != grid:
        values, checking = objective.space.values(point.at), partial(pricer, "checking")
        if coarse.american == american:
            rough = coarse.linearised(values)[0]
        else:
            rough = checking(coarse_grid(model, True, grid)).volatilities(values)
        doubt = _grid_doubt(objective, point, rough, checking, grid)
        faults += [doubt] if doubt else []
    return Searched(point, grid, faults, notes)
