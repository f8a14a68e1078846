"""`calibrate`: check the request, choose the grids, search, and say how it went."""

import contextlib
from functools import partial
from typing import Any

import numpy as np

from .._contracts import American, European
from .._models import Model
from .._noun import Noun, is_traced, show
from .._pde.grid import Grid
from .._pricing.defaults import default_grid
from .._quotes import Quotes
from . import loss, search
from .diagnose import diagnose, remarks
from .fit import Fit
from .parameters import BUILT_IN, Bounds, Fixed, Space, assigned, checked, labelled
from .pricer import Pricer
from .progress import Progress
from .search import ROUGH, Objective, Point, correct, descend
from .start import first_guess


def _coarse_grid(model: Model, american: bool, final: Grid) -> Grid:
    """Good to about 1% in the Jacobian. A final grid that is no dearer is used as it is."""
    breaks = len(np.unique(np.concatenate([[], *model._breaks()])))
    spots, variances, steps = (57, 13, 12) if american else (41, 13, 4)
    coarse = Grid(spots=spots, variances=variances, steps=steps + breaks)
    return min(final, coarse, key=lambda grid: grid.spots * grid.variances**2 * grid.steps)


def _first_search(objective: Objective, pricer: Pricer, quotes: Quotes) -> tuple[Point, list[str]]:
    """Search from the start. If that ends in doubt, search from a guess too, and keep the better."""
    space = objective.space
    start = space.point(space.start)
    point = objective.evaluate(pricer, start)
    if objective.cost(point) < np.inf:
        point, _ = descend(objective, pricer, point, tolerance=ROUGH)
        found = diagnose(objective, point)
        if objective.is_least(point) and not (found.on_bound or found.unidentified):
            return point, []
    if type(space.start) in BUILT_IN:
        guess = assigned("start", space.start, labelled(first_guess(type(space.start), quotes)))
        if not np.allclose(space.point(guess), start):
            other = objective.evaluate(pricer, space.point(guess))
            if objective.cost(other) < np.inf:
                other, _ = descend(objective, pricer, other, tolerance=ROUGH)
            if objective.cost(other) < 0.995 * objective.cost(point):
                return other, ["A start read from the quotes did better than the one given."]
    return _priced(objective, pricer, point), []


def _priced(objective: Objective, pricer: Pricer, point: Point) -> Point:
    """The point, or the error that says why it has no price."""
    if objective.cost(point) < np.inf:
        return point
    values = objective.space.values(point.at)
    try:
        pricer.volatilities(values)
        why = "the prices have no finite derivatives there"
    except RuntimeError as error:
        why = str(error)
    model = checked(objective.space.start, values)
    raise RuntimeError(f"cannot search from {model}; try another start or tighter bounds: {why}")


def _require_enough(space: Space, weights: np.ndarray) -> None:
    count = np.count_nonzero(weights)
    if count < len(space.bounds):
        raise ValueError(
            f"quotes must be at least as many as the {len(space.bounds)} free parameters "
            f"({', '.join(space.bounds)}), got {count}"
            f"{' with a weight above zero' * (count < len(weights))}. Add quotes, or fix parameters"
        )


def _starting_model(start: Model | type[Model], quotes: Quotes) -> Model:
    if isinstance(start, type) and issubclass(start, Model):
        return first_guess(start, quotes)
    if not isinstance(start, Model):
        got = type(start).__name__ if isinstance(start, Noun | Quotes) else show(start)
        raise ValueError(f"start must be a model such as Heston(...), or its class, got {got}")
    if is_traced(start):
        raise ValueError("calibrate cannot run under a JAX transform; calibration_loss can")
    return start


def _solve(
    objective: Objective, quotes: Quotes, grid: Grid | None, progress: Progress
) -> tuple[Point, list[str]]:
    """The end point, priced on `grid`, and what to say of the way there."""
    model, american = objective.space.start, quotes.exercise == "american"

    def pricer(stage: str, grid: Grid | None, american: bool) -> Pricer:
        return Pricer(model, quotes, grid, american, partial(progress.watch, stage))

    coarse = pricer("searching", grid and _coarse_grid(model, False, grid), False)
    point, notes = _first_search(objective, coarse, quotes)
    if american and grid:  # so far they were priced as European, which is several times cheaper
        coarse = pricer("searching as American", _coarse_grid(model, True, grid), True)
        point = _priced(objective, coarse, objective.evaluate(coarse, point.at))
    final = pricer("on the final grid", grid, american)
    if coarse.grid != grid:
        point = correct(objective, coarse, final, point)
        if objective.is_least(point):
            return point, notes
        notes.append("The coarse grid misled the search, so it went on with the final one.")
        point = _priced(objective, final, objective.evaluate(final, point.at))
    point, exhausted = descend(objective, final, point)
    if not objective.is_least(point):
        notes.append(
            f"The loss was still falling after {search.MOST_STEPS} steps: start again from "
            "this model, or fix a parameter."
            if exhausted
            else "The loss still slopes, but every step from here failed to solve or did no "
            "better: try another start, tighter bounds or a finer grid."
        )
    return point, notes


def calibrate(
    start: Model | type[Model],
    quotes: Quotes,
    *,
    weights: Any = None,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    feller: float = 0.0,
    method: str = "pde",
    grid: Grid | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a model to quotes, by bounded least squares on implied volatility.

    Jacobians come from differentiating the PDE solve, and American quotes are priced as American.
    A search that does not converge returns its best point, and the `Fit` says why. One that
    cannot price its start or its end raises `RuntimeError`.

    Args:
        start: A model, whose `Piecewise` parameters keep their breaks. Or the class `Heston`,
            `Garch` or `ThreeHalves`, for a start read from the quotes.
        weights: A number for each quote's squared error, or "spread" for one over its squared
            bid–ask spread in volatility. Only their ratios matter.
        fixed: Parameters to hold: `["kappa"]` at the start's value, or `{"kappa": 2.0}`. A name
            covers all the pieces of a `Piecewise`, and "theta[0]" is one of them.
        bounds: As in `{"kappa": (0.1, 10)}`. `Fit.bounds` shows the defaults for the others. A
            start outside its bounds moves to the nearest.
        feller: For Heston, adds `feller` × max(ξ² − 2κθ, 0)² to the mean squared error.
        method: "fourier" uses the closed form throughout, for Heston and European quotes.
        grid: The grid of the final prices. `None` is the default of `price`.
        progress: Whether to show a bar, where there is a terminal or a notebook.
    """
    loss.require_quotes(quotes)
    start = _starting_model(start, quotes)
    loss.check(start, quotes, feller, method, grid)
    start._check()
    space, each = Space.of(start, fixed, bounds), loss.weights_of(quotes, weights)
    _require_enough(space, each)
    if method == "pde" and grid is None:
        contract = American if quotes.exercise == "american" else European
        grid = default_grid(start, quotes.market, contract("put", quotes.strike, quotes.maturity))

    options = loss.Options.of(quotes)
    target = loss.target_volatility(quotes, options)
    with contextlib.closing(Progress(progress)) as bar:
        objective = Objective(space, target, each, float(feller), bar.report)
        point, notes = _solve(objective, quotes, grid, bar)

    converged, found = objective.is_least(point), diagnose(objective, point)
    unresolved = np.minimum(point.volatility, target) < loss.lowest_volatility(options)
    expiries = len(np.unique(quotes.maturity[each > 0]))
    notes += remarks(found, expiries, int(unresolved.sum()))
    verdict = "Converged to a minimum of the loss." if converged else "Did not converge."
    return Fit(
        model=checked(start, space.values(point.at)),
        quotes=quotes,
        converged=converged,
        message="\n".join([verdict, *notes]),
        implied_volatility=point.volatility + (quotes.implied_volatility - target),
        standard_errors=found.standard_errors,
        bounds=space.bounds,
        on_bound=tuple(found.on_bound),
        unidentified=found.unidentified,
        grid=grid,
    )
