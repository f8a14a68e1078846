"""All that the paper takes from the engine: its stencils, its smoothing and its linear solve."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._pde.linear import implicit
from .._pde.mesh import smoothing
from .._pde.operator import banded, stencil
from .._pde.operator.equation import Bands

# The offsets in x and in y of the paper's nodes 0…8 (eq:coeffnumber).
IN_X = np.array([0, 1, 0, -1, 0, 1, -1, -1, 1])
IN_Y = np.array([0, 0, 1, 0, -1, 1, 1, -1, -1])

_SCHEMES = {"compact": stencil.compact, "central": stencil.central}
_ORDERS = ((2, 0), (1, 1), (0, 2), (1, 0), (0, 1))


def nine_points(scheme: str, coefficients: Array) -> tuple[Array, Array]:
    """α and γ in the middle of a patch of 5 × 5 nodes, where γ u_t = −α u.

    `coefficients` has a row for each of u_xx, u_xy, u_yy, u_x and u_y, by node number, and a
    column for each of the patch's five lines of constant y.
    """
    products = {order: [(0, row)] for row, order in enumerate(_ORDERS)}
    in_x = jnp.ones_like(coefficients[:1])
    mass, operator = _SCHEMES[scheme](stencil.Coefficients(in_x, coefficients, products))
    alpha = -stencil.to_band(operator, 5)[2 + IN_X, 2 + IN_Y, 2, 2]
    return alpha, stencil.to_band(mass, 3)[1 + IN_X, 1 + IN_Y, 2, 2]


def _band(weights: Array, spots: int) -> Array:
    """A three-wide band from nine weights for each inner y. Its rows on all four edges are zero."""
    square = jnp.zeros_like(weights, shape=(3, 3, len(weights)))
    square = square.at[1 + IN_X, 1 + IN_Y].set(weights.T)
    inner = jnp.broadcast_to(square[:, :, None], (3, 3, spots - 2, len(weights)))
    return jnp.pad(inner, ((0, 0), (0, 0), (1, 1), (1, 1)))


def _edge_rows(extrapolation: tuple[float, ...], spots: int, variances: int) -> np.ndarray:
    """The boundary conditions' rows of the matrix, as a five-wide band.

    They are Dirichlet on the edges in x. On the edges in y they are u minus its extrapolation.
    """
    rows = np.zeros((5, 5, spots, variances))
    rows[2, 2, [0, -1]] = rows[2, 2, :, [0, -1]] = 1
    for edge in (0, variances - 1):
        for slot, node in enumerate(banded.window(variances)[edge]):
            if 1 <= abs(node - edge) <= len(extrapolation):
                rows[2, slot, 1:-1, edge] = -extrapolation[abs(node - edge) - 1]
    return rows


def stepper(
    beta: Array, zeta: Array, extrapolation: tuple[float, ...], spots: int
) -> Callable[[Array, Array], Array]:
    """A function that takes one time step, solving β u⁺ = ζ u. It gives NaN if the solve fails.

    β and ζ have nine weights for each inner y. The function takes u, and the new boundary value at
    the lowest x. At the highest x the value is zero, and on the edges in y it is extrapolated from
    the inner nodes with the weights `extrapolation`.
    """
    variances = len(beta) + 2
    matrix = banded.widen(_band(beta, spots)) + _edge_rows(extrapolation, spots, variances)
    identity = jnp.zeros_like(matrix, shape=(3, 3, spots, variances)).at[1, 1].set(1)
    system = implicit.prepare(Bands(identity, banded.widen(identity) - matrix), None, 1.0)
    explicit = _band(zeta, spots)
    return lambda u, edge: implicit.resolvent(system, banded.apply(explicit, u).at[0].set(edge))[0]


def kink_correction(x: Array, h: Array) -> Array:
    """What Kreiss's smoothing adds to max(1 − eˣ, 0) on a mesh of step h."""
    return smoothing.kink_correction(x / h, [0.0, h, h**2, h**3])
