"""`calibrate`: check the arguments, run the least-squares search, and build the `Fit`."""

import contextlib
from typing import cast

import numpy as np

from .._contracts import American, European
from .._display.progress import waiting
from .._models import M, Model
from .._noun import Noun, is_traced, show
from .._pde.grid import Grid
from .._pricing.meshes import default_grid, for_model
from .._quotes import Quotes
from .._types import Numbers
from . import loss
from .diagnose import absurd_error, diagnose, remarks
from .fit import Fit
from .parameters import Fixed, ParameterBounds, ParameterSpace, with_checked_values
from .progress import Progress
from .result import LossTerms
from .search import Objective
from .stages import solve_in_stages
from .start import first_guess


def _require_enough(space: ParameterSpace, weights: np.ndarray) -> None:
    count = int(np.count_nonzero(weights))
    if count < len(space.bounds):
        raise ValueError(
            f"quotes must be at least as many as the {len(space.bounds)} free parameters "
            f"({', '.join(space.bounds)}), got {count}"
            f"{' with a weight above zero' * (count < len(weights))}. Add quotes, or fix parameters"
        )


def _starting_model(start: object, quotes: Quotes) -> Model:
    if isinstance(start, type) and issubclass(start, Model):
        return first_guess(start, quotes)
    if not isinstance(start, Model):
        got = type(start).__name__ if isinstance(start, Noun | Quotes) else show(start)
        raise ValueError(f"start must be a model such as Heston(...), or its class, got {got}")
    if is_traced(start):
        raise ValueError("calibrate cannot run under a JAX transform; calibration_loss can")
    return start


@waiting
def calibrate(
    start: M | type[M],
    quotes: Quotes,
    *,
    weights: Numbers | str | None = None,
    fixed: Fixed = (),
    bounds: ParameterBounds | None = None,
    feller: float = 0.0,
    method: str = "pde",
    grid: Grid | None = None,
    progress: bool = True,
) -> Fit[M]:
    """Fit a model to quotes, by bounded least squares on implied volatility.

    Jacobians come from differentiating the PDE solve, and American quotes are priced as American.
    If the search does not converge, or ends far from the quotes, the `Fit` holds its best point,
    `converged` is false and `message` says why. If the starting or the final parameters cannot be
    priced, it raises `RuntimeError`.

    Args:
        start: A model, whose `Piecewise` parameters keep their breaks. Or the class `Heston`,
            `Bates`, `Garch` or `ThreeHalves`, for a start read from the quotes.
            A leverage in the model stays fixed.
        quotes: As `read_quotes` returns.
        weights: A number for each quote's squared error, or "spread" for one over its squared
            bid–ask spread in volatility. Only their ratios matter.
        fixed: Parameters not to fit: `["kappa"]` keeps the start's value, and `{"kappa": 2.0}`
            sets one. A name covers all the pieces of a `Piecewise`, and "theta[0]" names one.
        bounds: As in `{"kappa": (0.1, 10)}`. `Fit.bounds` shows the defaults for the others. A
            starting value outside its bounds is moved to the nearer bound.
        feller: For Heston or Bates, adds `feller` × max(ξ² − 2κθ, 0)² to the mean squared error.
        method: "fourier" uses the closed form, for European quotes under Heston or Bates.
        grid: The grid of the final prices. `None` is the default of `price` or, for American
            quotes, a smaller one that is accurate to a basis point of volatility at the money.
        progress: Whether to show a bar, where there is a terminal or a notebook.
    """
    loss.require_quotes(quotes)
    start = cast(M, _starting_model(start, quotes))
    loss.check(start, quotes, feller, method, grid)
    start._check()
    space, each = ParameterSpace.of(start, fixed, bounds), loss.weights_of(quotes, weights)
    _require_enough(space, each)
    if by_default := method == "pde" and grid is None:
        contract = American if quotes.exercise == "american" else European
        grid = default_grid(start, quotes.market, contract("put", quotes.strike, quotes.maturity))
    grid = grid and for_model(grid, start)

    options = loss.Options.of(quotes, start)
    target = loss.target_volatility(quotes.implied_volatility, options)
    with contextlib.closing(Progress(progress)) as bar:
        objective = Objective(space, target, each, float(feller), bar.report)
        point, grid, faults, notes = solve_in_stages(objective, quotes, grid, by_default, bar)

    found = diagnose(objective, point)
    unresolved = np.minimum(point.volatility, target) < loss.lowest_volatility(options)
    expiries = len(np.unique(quotes.maturity[each > 0]))
    notes += remarks(found, expiries, int(unresolved.sum()))
    if "forwards" in quotes.origin and quotes.exercise == "american":
        notes.append(f"The forwards {quotes.origin['forwards']}.")
    verdict = "Did not converge." if faults else "Converged to a minimum of the loss."
    if absurd := absurd_error(point.volatility, target, each):
        verdict = verdict if faults else "Did not converge to the quotes."
        faults.insert(0, absurd)
    return Fit(
        model=with_checked_values(start, space.values(point.at)),
        quotes=quotes,
        converged=not faults,
        message="\n".join([verdict, *faults, *notes]),
        implied_volatility=point.volatility + (quotes.implied_volatility - target),
        standard_errors=found.standard_errors,
        bounds=space.bounds,
        on_bound=tuple(found.on_bound),
        unidentified=found.unidentified,
        grid=grid,
        _loss=LossTerms(None if weights is None else each, float(feller)),
    )
