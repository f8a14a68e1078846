"""The jump integral as a matrix J: each node's expected value after a jump.

A row of J integrates the interpolant of the values against the density of the jump. Beyond a
barrier the value is the rebate, and beyond a far edge it is linear in the spot.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models import Jumps
from ..._stage import stage
from ..mesh.axis import Axis
from ..mesh.interpolation import Reading, reading

_HERMITE = np.polynomial.hermite_e.hermegauss(12)
_LEGENDRE = np.polynomial.legendre.leggauss(4)


class JumpTerm(NamedTuple):
    matrix: Array  # λ(J − 1), summed over the kinds of jump: (spots, spots)
    scale: Array  # 1 + e^z: the magnitude of the values at each node, relative to the centre


def _dense(rows: int, columns: int, read: Reading) -> Array:
    """Scatter interpolation weights of the shape (nodes, rows, …) into a dense matrix."""
    index = np.arange(rows, dtype=np.int32).reshape(1, -1, *(1,) * (read.nodes.ndim - 2))
    return jnp.zeros((rows, columns), read.weights.dtype).at[index, read.nodes].add(read.weights)


def _narrow(axis: Axis, targets: Array, volatility: Array) -> Array:
    """J for a jump density narrower than a cell, by Gauss–Hermite quadrature.

    `targets` are the mean log-spots after a jump from each node.
    """
    assert axis.barred is not None
    abscissae, weights = (each.astype(targets.dtype) for each in _HERMITE)
    z = targets[:, None] + volatility * abscissae[None]
    low, high = jnp.where(
        axis.barred, axis.nodes[np.array([0, -1])], np.array([-np.inf, np.inf], z.dtype)
    )
    nodes, shares = reading(axis, jnp.where(z < low, low, jnp.where(z > high, high, z)))
    return _dense(len(z), len(z), Reading(nodes, shares * (weights / weights.sum())[None, None]))


def _normal_cdf(t: Array) -> Array:
    return lax.erfc(-t * 0.5**0.5) / 2


def _wide(axis: Axis, targets: Array, volatility: Array) -> Array:
    """J for a density wider than a cell: Gauss–Legendre in each cell, and closed-form tails."""
    assert axis.barred is not None
    nodes, count = axis.nodes, len(targets)
    abscissae, weights = (each.astype(targets.dtype)[None] for each in _LEGENDRE)
    halves = jnp.diff(nodes)[:, None] / 2
    z = (nodes[:-1, None] + halves * (1 + abscissae)).ravel()
    t = (z[None] - targets[:, None]) / volatility
    masses = (
        jnp.exp(-t * t / 2) * (halves * weights).ravel()[None] / (volatility * (2 * np.pi) ** 0.5)
    )
    inside = jnp.matmul(masses, _dense(len(z), count, reading(axis, z)), precision="highest")

    # The probability of landing beyond each edge, and the partial expectation of the spot there, in
    # units of e^target.
    mean_jump, identity = jnp.exp(volatility**2 / 2), np.eye(count, dtype=targets.dtype)
    matrix, mass, first_moment = inside, jnp.ones_like(targets), jnp.full_like(targets, mean_jump)
    for barred, edge, inward in zip(axis.barred, (0, -1), (1, -1), strict=True):
        t = (nodes[edge] - targets) / volatility
        beyond, mean = _normal_cdf(inward * t), mean_jump * _normal_cdf(inward * (t - volatility))
        excess = mean * jnp.exp(targets - nodes[edge]) - beyond
        share = jnp.where(barred, 0, excess / jnp.expm1(nodes[edge + inward] - nodes[edge]))
        matrix += (beyond - share)[:, None] * identity[None, edge]
        matrix += share[:, None] * identity[None, edge + inward]
        mass, first_moment = mass - beyond, first_moment - mean

    # Correct the quadrature's small error in the total probability and in the mean spot, so that
    # put–call parity holds to rounding.
    relative = jnp.exp(nodes[None] - targets[:, None])
    mass, first_moment = mass - inside.sum(axis=1), first_moment - (inside * relative).sum(axis=1)
    cell = jnp.searchsorted(nodes[1:-1], targets, method="compare_all")
    left, right = (jnp.exp(nodes[cell + k] - targets) for k in (0, 1))
    share = (first_moment - mass * left) / (right - left)
    past = np.arange(count, dtype=cell.dtype)[None] - cell[:, None]
    return matrix + jnp.where(
        past == 0, (mass - share)[:, None], jnp.where(past == 1, share[:, None], 0)
    )


def _forfeited(axis: Axis, targets: Array, volatility: Array) -> Array:
    """The weights of what a jump across a barrier loses, compared with the value on it.

    A node represents its whole cell, so the density is widened to at least half a cell. Otherwise
    the loss would start at a node, and not at the spot from which jumps begin to cross.
    """
    assert axis.barred is not None and axis.beyond is not None
    deviation = jnp.maximum(volatility, 0.5 / axis.metric(axis.nodes)[0])
    shares, identity = jnp.where(axis.barred, 1 - axis.beyond, 0), np.eye(len(targets))
    matrix = jnp.zeros_like(targets, shape=identity.shape)
    for share, edge, inward in zip(shares, (0, -1), (1, -1), strict=True):
        crossing = _normal_cdf(inward * (axis.nodes[edge] - targets) / deviation)
        matrix += share * crossing[:, None] * identity[None, edge].astype(targets.dtype)
    return matrix


@stage(work="heavy")
def jump_term(jumps: tuple[Jumps, ...], axis: Axis) -> JumpTerm:
    def matrix(intensity: Array, mean: Array, volatility: Array) -> Array:
        targets, widths = axis.nodes + mean, jnp.diff(axis.nodes)
        cells = widths[jnp.searchsorted(axis.nodes[1:-1], targets, method="compare_all")]
        wide = _wide(axis, targets, jnp.where(volatility > widths.min(), volatility, widths.min()))
        is_wide = (volatility > cells)[:, None]
        landing = jnp.where(is_wide, wide, _narrow(axis, targets, volatility))
        landing -= _forfeited(axis, targets, volatility)
        return intensity * (landing - np.eye(len(targets), dtype=targets.dtype))

    total = jnp.asarray(sum(matrix(*each) for each in jumps))
    return JumpTerm(total, 1 + jnp.exp(lax.stop_gradient(axis.nodes)))
