"""The pricing equation on a mesh, with its edges in the spot direction.

With z the logarithm of the spot in a frame where it drifts at `carry`, τ the time to maturity and
u the undiscounted value,

    u_τ = v/2 (u_zz − u_z) + carry u_z + ρ √v ν(v) u_zv + ν(v)²/2 u_vv + μ(v) u_v
"""

from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .banded import WIDTH, window
from .stencil import Coefficients, Terms, differences_in_x

NEARLY_ZERO = 1e-20  # models are asked for their limit at v = 0 here, since v ln v is NaN there


class Dynamics(Protocol):
    @property
    def rho(self) -> Array: ...
    def drift(self, v: Array) -> Array: ...
    def volatility(self, v: Array) -> Array: ...


def coefficients(
    model: Dynamics,
    carry: Array | float,
    v: Array,
    spot_metric: tuple[Array, Array],
    variance_metric: tuple[Array, Array],
) -> Coefficients:
    """The equation in node numbers. A metric is the first two derivatives of the node number."""
    x_z, x_zz = spot_metric
    y_v, y_vv = variance_metric
    positive = v > 0
    safe = jnp.where(positive, v, NEARLY_ZERO)
    drift = model.drift(safe)
    volatility = jnp.where(positive, model.volatility(safe), 0)
    diffusion = volatility**2 / 2
    in_x = [jnp.ones_like(x_z), x_z, x_z**2, x_zz]
    in_y = [
        v / 2,
        model.rho * jnp.sqrt(safe) * volatility * y_v,
        diffusion * y_v**2,
        carry - v / 2,
        drift * y_v + diffusion * y_vv,
    ]
    products = {
        (2, 0): [(2, 0)],
        (1, 1): [(1, 1)],
        (0, 2): [(0, 2)],
        (1, 0): [(1, 3), (3, 0)],
        (0, 1): [(0, 4)],
    }
    return Coefficients(jnp.stack(in_x), jnp.stack(in_y), products)


def is_sound(model: Dynamics, v: Array) -> Array:
    """Whether the functions are finite on the nodes, and keep the variance from going negative."""
    # A mesh that overflowed says nothing about the model, so ordinary levels stand in for it.
    v = jnp.where(jnp.isfinite(v), v, np.geomspace(1e-4, 10, len(v), dtype=v.dtype))
    v = jnp.concatenate([np.array([NEARLY_ZERO, 1e-4], v.dtype), v[1:]])
    drift, volatility = (jnp.broadcast_to(f(v), v.shape) for f in (model.drift, model.volatility))
    finite = jnp.all(jnp.isfinite(drift) & jnp.isfinite(volatility))
    vanishes = jnp.abs(volatility[0]) <= 0.1 * jnp.abs(volatility[1]) + 1e-9
    return finite & (drift[0] > -1e-9) & vanishes


def _growth(z: Array) -> Array:
    """The scheme's differences 0…3 of the spot, relative to the spot at each node."""
    return differences_in_x(jnp.expm1(z[window(len(z)).T] - z[None]))


def exact_on_lines(mass: Terms, operator: Terms, z: Array, carry: Array) -> Terms:
    """Change A by O(h⁴) so that functions linear in the spot evolve without error.

    Put–call parity then holds to rounding, and deep in the money a call needs no resolution.
    """
    growth = _growth(z)[:, :, None]
    defect = -carry * mass[0, 0]
    for i in (1, 2, 3):
        defect += (operator.get((i, 0), 0.0) - carry * mass.get((i, 0), 0.0)) * growth[i]
    size = lax.stop_gradient(jnp.max(jnp.abs(growth[1:]), axis=0, keepdims=True))
    direction = growth / size
    direction /= size * jnp.sum(direction[1:] ** 2, axis=0, keepdims=True)
    return operator | {(i, 0): operator.get((i, 0), 0.0) - defect * direction[i] for i in (1, 2, 3)}


def far_edge(z: Array, side: int, carry: Array) -> Array:
    """A's weights along x at an edge (0 or −1) where the value is linear in the spot."""
    inward = 1 if side == 0 else -1
    weight = carry / jnp.expm1(z[side + inward] - z[side])
    return weight * (np.eye(WIDTH, dtype=z.dtype)[2 + inward] - np.eye(WIDTH, dtype=z.dtype)[2])


def barrier_edge(rate: Array) -> Array:
    """A's weights along x at a barrier, where a rebate that has been paid earns interest."""
    return rate * np.eye(WIDTH, dtype=rate.dtype)[2]


def with_edges(mass: Array, operator: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Replace the first and last lines in x by u_τ = Σ weights × u along x."""
    spots, dtype = mass.shape[2], mass.dtype
    is_first, is_last = (np.arange(spots)[None, None, :, None] == i for i in (0, spots - 1))
    centre = np.eye(WIDTH, dtype=dtype)[2][None, :, None, None]
    identity = (centre * centre.swapaxes(0, 1))[1:-1, 1:-1]
    for edge, weights in ((is_first, first), (is_last, last)):
        operator = jnp.where(edge, weights[:, None, None, None] * centre, operator)
    return jnp.where(is_first | is_last, identity, mass), operator
