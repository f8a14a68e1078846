"""The Greeks of trades that share their solves, in as few derivative passes as possible.

One reverse pass gives a trade's gradient with respect to the fitted parameters, both curves and the
time. Its vega and sticky delta follow by the chain rule, from the fit's `Response` to the quotes
and the spot, which is the same for every trade.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._calibration import Fit
from .._calibration.response import Response, with_fitted
from .._noun import AnyArray, Number, as_arrays
from .._pricing.greeks import in_spot, on_held_mesh
from .._pricing.groups import Group
from .._pricing.meshes import LADDER
from .._pricing.results import Results
from .curves import with_zero_rates, zero_rates
from .sized import Sized, allowed_error, each_trade, sized

# Up to this many trades take one reverse pass each. For more, forward-mode tangents serve them
# all, and one reverse pass gives their total's gradient. That runs faster from about five trades,
# but needs more programs to be compiled.
_FEW = 8
# Derivatives have to be compiled for each mesh, which takes far longer than running them. So they
# use the first of these on which the price is within `_NEAR` tolerances. None stands for the grid
# that `tol` chose, which the value, delta and gamma always use.
_MESHES = *LADDER[1:3], None
_NEAR = 30


class Sensitivities(NamedTuple):
    """Each trade's value and Greeks, multiplied by its quantity."""

    value: np.ndarray
    error: np.ndarray
    delta: np.ndarray
    sticky_delta: np.ndarray
    gamma: np.ndarray
    theta: np.ndarray
    vega: np.ndarray
    rho: np.ndarray
    yield_rho: np.ndarray


class Measured(NamedTuple):
    trades: Sensitivities
    gradient: np.ndarray  # of the trades' total value, with respect to the fitted parameters
    over_tolerance: list[int]


class Direction(NamedTuple):
    """A change of the inputs of a price. One number for a curve shifts it in parallel."""

    fitted: Number = 0.0  # as in `Response`
    rate: Number = 0.0
    dividend_yield: Number = 0.0
    time: float = 0.0


def _derivatives(
    fit: Fit,
    response: Response,
    results: Results,
    quantities: np.ndarray,
    changes: Sequence[Direction],
    mesh: tuple | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The prices, a row of derivatives for each change, and the gradient of the trades' total."""
    # The inputs are one vector, in the order of a `Direction`.
    problem, market = results.problem, results.problem.market
    inputs = response.fitted, zero_rates(market.rate), zero_rates(market.dividend_yield), 0.0
    today, ends = np.hstack(inputs), np.cumsum([*map(np.size, inputs)])
    shapes = [*map(np.shape, inputs)]
    directions = np.array([np.hstack([*map(np.broadcast_to, each, shapes)]) for each in changes])

    def parts(vector: np.ndarray) -> tuple[Array, ...]:
        pieces = zip(np.split(vector, ends[:-1], axis=-1), shapes, strict=True)
        return jax.device_put(tuple(x.reshape(vector.shape[:-1] + shape) for x, shape in pieces))

    def prices(numbers: Array, rates: Array, yields: Array, now: Array) -> AnyArray:
        paying = market._with(dividend_yield=with_zero_rates(market.dividend_yield, yields))
        moved = results.replace(problem=problem._replace(market=paying))
        model = with_fitted(fit, as_arrays(fit.model), numbers)
        return on_held_mesh(moved, model, rates, now, mesh)

    values, pull_back = jax.vjp(prices, *parts(today))

    def gradient(weights: Number) -> np.ndarray:
        return np.hstack(pull_back(jax.device_put(np.asarray(weights, values.dtype))))

    count = len(quantities)
    if not values.ndim:  # one trade, or several identical ones
        own = gradient(1.0)
        slopes, total = directions @ own, quantities.sum() * own
    elif count <= _FEW:
        of_each = np.array([*map(gradient, np.eye(count, values.size))])
        slopes, total = directions @ of_each.T, quantities @ of_each
    else:
        total = gradient(np.pad(quantities, (0, values.size - count)))
        along = jax.vmap(lambda *direction: jax.jvp(prices, parts(today), direction)[1])
        slopes = np.asarray(along(*parts(directions)))[:, :count]
    return np.asarray(values), slopes, total[: ends[0]]


def derivatives(
    fit: Fit, response: Response, group: Group, found: Sized, changes: Sequence[Direction]
) -> tuple[np.ndarray, np.ndarray]:
    """The prices' derivatives, a row for each change, and the gradient of the trades' total."""
    solution, quantities = found.solution, np.array(group.quantities)
    for mesh in _MESHES:
        rough, slopes, gradient = _derivatives(
            fit, response, solution._results, quantities, changes, mesh
        )
        if np.all(np.abs(rough - np.asarray(solution.price)) <= _NEAR * found.allowed):
            break
    return slopes, gradient


def require_finite(*sensitivities: object) -> None:
    if not all(np.isfinite(np.asarray(each)).all() for each in sensitivities):
        raise RuntimeError("it has a price, but a derivative of it is not finite")


def measured(fit: Fit, response: Response, group: Group, tol: float) -> Measured:
    allowed = allowed_error(fit.model, fit.market, group.option, tol)
    found = sized(fit.model, fit.market, group, allowed)
    solution, quantities = found.solution, np.array(group.quantities)
    changes = (
        Direction(fitted=response.by_spot),
        Direction(time=1.0),
        Direction(fitted=response.by_quotes.sum(axis=1)),
        Direction(rate=1.0),
        Direction(dividend_yield=1.0),
    )
    (refitting, *others), gradient = derivatives(fit, response, group, found, changes)
    exact = solution.price, solution.error, *in_spot(solution._results, solution.price)
    value, error, delta, gamma = (each_trade(group, each) for each in exact)
    columns = value, error * np.sign(quantities), delta, delta + refitting, gamma, *others
    trades = Sensitivities(*(quantities * each + 0.0 for each in columns))  # never −0
    require_finite(trades, gradient)
    return Measured(trades, gradient, found.over_tolerance(group))
