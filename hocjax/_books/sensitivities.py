"""The Greeks of trades that share their solves, in as few derivative passes as possible.

One reverse pass gives a trade's gradient with respect to the fitted parameters, the rate and the
time. Its vega and sticky delta follow by the chain rule, from the fit's `Response` to the quotes
and the spot, which is the same for every trade.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._calibration import Fit
from .._calibration.response import Response, with_fitted
from .._noun import AnyArray, Number, as_arrays
from .._pricing.greeks import in_spot, on_held_mesh, rates_of
from .._pricing.groups import Group
from .._pricing.meshes import LADDER
from .._pricing.results import Results
from .sized import allowed_error, each_trade, sized

# Up to this many trades take one reverse pass each. For more, four forward-mode tangents serve them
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


class Measured(NamedTuple):
    trades: Sensitivities
    gradient: np.ndarray  # of the trades' total value, with respect to the fitted parameters
    over_tolerance: list[int]


def _derivatives(
    fit: Fit, response: Response, results: Results, quantities: np.ndarray, mesh: tuple | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The prices, four rows of sensitivities, and the gradient of the trades' total value.

    The rows are vega, the refit's contribution to the sticky delta, rho and theta.
    """
    # The inputs are one vector: the fitted numbers, the rates, and the time.
    rates, fitted = rates_of(results.problem), len(response.fitted)
    today = np.hstack([response.fitted, rates, 0.0])
    directions = np.zeros((4, len(today)))
    directions[:2, :fitted] = response.by_quotes.sum(axis=1), response.by_spot
    directions[2, fitted:-1] = directions[3, -1] = 1

    def parts(vector: np.ndarray) -> tuple[Array, ...]:
        own = vector[..., fitted:-1].reshape(vector.shape[:-1] + rates.shape)
        return jax.device_put((vector[..., :fitted], own, vector[..., -1]))

    def prices(numbers: Array, rates: Array, now: Array) -> AnyArray:
        return on_held_mesh(
            results, with_fitted(fit, as_arrays(fit.model), numbers), rates, now, mesh
        )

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
    return np.asarray(values), slopes, total[:fitted]


def measured(fit: Fit, response: Response, group: Group, tol: float) -> Measured:
    allowed = allowed_error(fit.model, fit.market, group.option, tol)
    found = sized(fit.model, fit.market, group, allowed)
    solution, quantities = found.solution, np.array(group.quantities)
    for mesh in _MESHES:
        rough, slopes, gradient = _derivatives(fit, response, solution._results, quantities, mesh)
        if np.all(np.abs(rough - np.asarray(solution.price)) <= _NEAR * allowed):
            break

    vega, refitting, rho, theta = slopes
    exact = solution.price, solution.error, *in_spot(solution._results, solution.price)
    value, error, delta, gamma = (each_trade(group, each) for each in exact)
    columns = value, error * np.sign(quantities), delta, delta + refitting, gamma, theta, vega, rho
    trades = Sensitivities(*(quantities * each + 0.0 for each in columns))  # never −0
    if not (np.isfinite(trades).all() and np.isfinite(gradient).all()):
        raise RuntimeError("it has a price, but a derivative of it is not finite")
    return Measured(trades, gradient, found.over_tolerance(group))
