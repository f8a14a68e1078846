"""The Greeks of trades that share their solves, in as few derivative passes as possible.

One reverse pass gives a trade's gradient with respect to the fitted parameters, the rate and the
time. Its vega and sticky delta follow by the chain rule, from the fit's `Response` to the quotes
and the spot, which is the same for every trade.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._calibration import Fit
from .._calibration.response import Response, with_fitted
from .._noun import Number
from .._pricing.assembly import priced
from .._pricing.greeks import in_spot, moved
from .._pricing.groups import Group
from .._pricing.problem import Problem, prepared_legs
from .._pricing.solves import solve_legs
from .sized import allowed_error, each_trade, sized

# Up to this many trades take one reverse pass each. For more, four forward-mode tangents serve them
# all, and one reverse pass gives their total's gradient. That runs faster from about five trades,
# but needs more programs to be compiled.
_FEW = 8
# Derivatives have to be compiled for each mesh size, which takes far longer than running them. So
# they use one of these (spots, variances), provided that the price on it is within `_NEAR`
# tolerances of the price on the grid that `tol` chose. Otherwise they use that grid, as the value,
# delta and gamma always do.
_MESHES = np.array([(81, 13), (161, 19), (321, 27)])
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


def _on_a_common_mesh(problem: Problem) -> Problem:
    """The problem with each mesh replaced by one of `_MESHES`. The time steps are kept."""

    def common(spots: Number, variances: Number, steps: Number) -> tuple:
        is_small = (spots <= _MESHES[0, 0]) & (variances <= _MESHES[0, 1])
        size = np.where(is_small, 0, np.where(spots >= 4 * _MESHES[1, 0] - 3, 2, 1))
        return _MESHES[size, 0], _MESHES[size, 1], steps

    return problem._replace(counts=[common(*each) for each in problem.counts or ()])


def _derivatives(
    fit: Fit, response: Response, problem: Problem, quantities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The prices, four rows of sensitivities, and the gradient of the trades' total value.

    The rows are vega, the refit's contribution to the sticky delta, rho and theta.
    """
    # The inputs are one vector: the fitted numbers, a shift of the rate, and the time.
    today = np.append(response.fitted, [0.0, 0.0])
    directions = np.zeros((4, len(today)))
    directions[0, :-2], directions[1, :-2] = response.by_quotes.sum(axis=1), response.by_spot
    directions[2:, -2:] = np.eye(2)

    def parts(vector: np.ndarray) -> tuple[Array, ...]:
        return tuple(map(jnp.asarray, (vector[..., :-2], vector[..., -2], vector[..., -1])))

    def prices(fitted: Array, shift: Array, now: Array) -> Array:
        here = moved(problem, with_fitted(fit, problem.model, fitted), shift)
        ready = here.with_functions_traced()
        legs = prepared_legs(ready)
        return priced(ready, legs, solve_legs(ready, legs, now=now))[0]

    values, pull_back = jax.vjp(prices, *parts(today))

    def gradient(weights: Number) -> np.ndarray:
        return np.hstack(pull_back(jnp.asarray(weights, values.dtype)))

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
    return np.asarray(values), slopes, total[:-2]


def measured(fit: Fit, response: Response, group: Group, tol: float) -> Measured:
    allowed = allowed_error(fit.model, fit.market, group.option, tol)
    found = sized(fit.model, fit.market, group, allowed)
    (problem, solution, _), quantities = found, np.array(group.quantities)
    rough, slopes, gradient = _derivatives(fit, response, _on_a_common_mesh(problem), quantities)
    if not np.all(np.abs(rough - np.asarray(solution.price)) <= _NEAR * allowed):
        _, slopes, gradient = _derivatives(fit, response, problem, quantities)

    vega, refitting, rho, theta = slopes
    exact = solution.price, solution.error, *in_spot(problem, solution._solved, solution.price)
    value, error, delta, gamma = (each_trade(group, each) for each in exact)
    columns = value, error * np.sign(quantities), delta, delta + refitting, gamma, theta, vega, rho
    trades = Sensitivities(*(quantities * each + 0.0 for each in columns))  # never −0
    if not (np.isfinite(trades).all() and np.isfinite(gradient).all()):
        raise RuntimeError("it has a price, but a derivative of it is not finite")
    return Measured(trades, gradient, found.over_tolerance(group))
