"""The quanto adjustment: how paying in another currency changes the two drifts.

Both changes grow like √v from v = 0, which gives the value a term in v^(3/2). Differences get that
term wrong on the first few nodes. If the variance is often near zero, the error then falls more
slowly than the cells' width. So √v is replaced there by values that make the scheme exact for it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._models import VarianceProcess
from ..._noun import Number
from ..mesh.axis import Axis
from .banded import WIDTH, window
from .stencil import NEARLY_ZERO, Coefficients, Derivatives, compact, differences

_ITERATIONS = 6  # of Jacobi's, to invert G. Each divides the error by three or more


class Covariances(NamedTuple):
    """The exchange rate's volatility, times its correlation with the spot and with the variance.

    Each of their drifts falls by that figure times its own volatility.
    """

    with_spot: Number
    with_variance: Number | None  # None means rho × `with_spot`


class Adjustment(NamedTuple):
    """The changes on a mesh. The spot's acts as a dividend yield, of in_x × in_y − mean.

    The mesh's `Frame` counts a typical yield, `mean`, as part of the market's. So nodes and time
    steps are placed for the quanto's forward, and the equation has only the remainder.
    """

    in_x: Array  # the leverage
    in_y: Array  # `Covariances.with_spot` × the spot's volatility before the leverage
    mean: Array
    variance_drift: Array  # what is added to it

    @property
    def extra_yield(self) -> Array:
        return jnp.outer(self.in_x, self.in_y) - self.mean


def _along_y(terms: Derivatives, values: Array) -> Array:
    """An operator applied to values that are the same at every spot."""
    each = differences(values[window(len(values)).T], "y")
    like = jnp.zeros_like(values, shape=(WIDTH, len(values)))
    return jnp.asarray(sum((like + terms.get((0, j), 0))[0] * each[j] for j in range(4)))


def _root_correction(model: VarianceProcess, y: Axis, floor: Array) -> Array:
    """What to add to √v at each node.

    The variance's generator takes v^(3/2) to c(v) √v. So a term √v in the equation is balanced by
    v^(3/2) / c(0) in the value, and the correction is the scheme's error on that.
    """
    v, (slope, bend) = jnp.maximum(y.nodes, NEARLY_ZERO), y.metric(y.nodes)
    drift, diffusion = model.drift(v), model.volatility(v) ** 2 / 2
    in_y = jnp.stack(
        jnp.broadcast_arrays(v, diffusion * slope**2, drift * slope + diffusion * bend)
    )
    products = {(2, 0): [(0, 0)], (0, 2): [(0, 1)], (0, 1): [(0, 2)]}
    products |= dict.fromkeys([(1, 1), (1, 0)], [(1, 0)])
    in_x = np.repeat(np.eye(2, 1, dtype=v.dtype), WIDTH, axis=1)  # ones, and zeros
    mass, operator = compact(Coefficients(jnp.asarray(in_x), in_y, products), floor)
    c = 3 / 4 * diffusion / v + 3 / 2 * drift
    error = residual = _along_y(operator, v**1.5) - _along_y(mass, c * jnp.sqrt(v))
    for _ in range(_ITERATIONS):
        error += residual - _along_y(mass, error)
    # It is needed only on the first nodes of a mesh that reaches zero, and holds only where c is
    # still near c(0).
    is_first = np.exp(-((3 * np.arange(len(v), dtype=v.dtype) / len(v)) ** 4))
    first = jnp.maximum(c[0], 1e-6)
    nearness = 1 / (1 + jnp.minimum(jnp.abs(c - first) / (2 * first), 1e3) ** 4)
    return jnp.where(y.nodes[0] > 0, 0, error / first * is_first * nearness)


def adjustment(
    quanto: Covariances,
    model: VarianceProcess,
    y: Axis,
    variance: Array,
    leverage: Array,
    mean: Array,
    floor: Array,
) -> Adjustment:
    """`variance` is the spot's on the nodes of `y`, before the `leverage`."""
    v = jnp.maximum(variance, NEARLY_ZERO)
    root, volatility = jnp.sqrt(v), jnp.broadcast_to(model.volatility(v), v.shape)
    if len(v) > 1:
        correction = _root_correction(model, y, floor)
        root, volatility = root + correction, volatility + volatility[0] / root[0] * correction
    with_variance = quanto.with_variance
    with_variance = model.rho * quanto.with_spot if with_variance is None else with_variance
    return Adjustment(leverage, root * quanto.with_spot, mean, -volatility * with_variance)
