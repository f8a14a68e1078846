"""The pricing equation on a mesh, with its boundary conditions in the spot.

With z the logarithm of the spot in a frame where the forward drifts at `carry`, τ the time to
maturity, L the leverage and u the undiscounted value,

    u_τ = L²v/2 (u_zz − u_z) + (carry − λk) u_z + ρ L √v ν(v) u_zv + ν(v)²/2 u_vv + μ(v) u_v
          + λ (Ju − u)

Jumps come at the rate λ and raise the spot by k on average. Ju is the expected value after a jump.
J is a dense matrix, so the last term is kept out of the banded matrices: see `jumps.py`.
A quanto lowers both drifts: see `quanto.py`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models import Dynamics
from ..._stage import stage
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from .banded import WIDTH, widen, window
from .quanto import Adjustment, Covariances, adjustment
from .stencil import NEARLY_ZERO, Coefficients, Derivatives, central, compact, differences, to_band


class Local(NamedTuple):
    """The model and the market in one period, as arrays on the nodes."""

    variance: Array  # of the spot, before the leverage
    drift: Array  # of the variance
    volatility: Array
    leverage: Array
    rho: Array
    carry: Array  # the forward's drift relative to the mesh
    rate: Array
    compensator: Array  # of all jumps together
    floor: Array  # a diffusion too small to matter
    quanto: Adjustment | None


def on_nodes(
    dynamics: Dynamics, frame: Frame, mesh: Mesh, time: Array, quanto: Covariances | None = None
) -> Local:
    """Evaluate the model on the mesh. `dynamics` must be that of one period, from `in_force`."""
    model, v, zero = dynamics.variance, mesh.y.nodes, jnp.zeros_like(time)
    safe = jnp.where(v > 0, v, NEARLY_ZERO)
    leverage = dynamics.leverage(frame.unit * frame.spots(mesh.x.nodes, time))
    variance, floor = dynamics.spot_variance(v), 1e-3 / frame.maturity
    return Local(
        variance=variance,
        drift=jnp.broadcast_to(model.drift(safe), v.shape).astype(v.dtype),
        volatility=jnp.where(v > 0, model.volatility(safe), jnp.zeros_like(v)),
        leverage=leverage,
        rho=model.rho,
        carry=frame.carry(time),
        rate=frame.rates(time)[0],
        compensator=sum((each.compensator for each in dynamics.jumps), zero),
        floor=floor,
        quanto=quanto
        and adjustment(quanto, model, mesh.y, variance, leverage, frame.extra_yield, floor),
    )


def _root(variance: Array) -> Array:
    return jnp.sqrt(jnp.where(variance > 0, variance, NEARLY_ZERO))


def _coefficients(local: Local, mesh: Mesh) -> Coefficients:
    """The PDE's coefficients, transformed by the chain rule to node numbers x and y."""
    v, leverage = local.variance, local.leverage
    (x_z, x_zz), (y_v, y_vv) = (axis.metric(axis.nodes) for axis in mesh)
    diffusion = local.volatility**2 / 2
    in_x = [
        jnp.ones_like(x_z),
        leverage * x_z,
        (leverage * x_z) ** 2,
        leverage**2 * (x_zz - x_z),
        x_z,
    ]
    in_y = [
        v / 2,
        local.rho * _root(v) * local.volatility * y_v,
        diffusion * y_v**2,
        jnp.full_like(v, local.carry - local.compensator),
        local.drift * y_v + diffusion * y_vv,
    ]
    products = {
        (2, 0): [(2, 0)],
        (1, 1): [(1, 1)],
        (0, 2): [(0, 2)],
        (1, 0): [(4, 3), (3, 0)],
        (0, 1): [(0, 4)],
    }
    rough: list[Array] = []
    if quanto := local.quanto:
        in_y[3] += quanto.mean
        rough = [-quanto.in_y, quanto.variance_drift * y_v]
        products[1, 0].append((1, 5))
        products[0, 1].append((0, 6))
    return Coefficients(jnp.stack(in_x), jnp.stack(in_y + rough), products, len(rough))


def _spot_changes(z: Array) -> Array:
    """The scheme's differences of order 0…3 of S / Sᵢ − 1, at each node i."""
    return differences(jnp.expm1(z[window(len(z)).T] - z[None]), "x")


def _mass_times_yield(mass: Derivatives, z: Array, quanto: Adjustment) -> Array:
    """G applied to in_x × in_y × S / Sᵢ, at each node i."""
    around = window(len(z)).T
    in_x = differences(quanto.in_x[around] * jnp.exp(z[around] - z[None]), "x")
    in_y = differences(quanto.in_y[window(len(quanto.in_y)).T], "y")
    return jnp.asarray(sum(g * jnp.outer(in_x[i], in_y[j]) for (i, j), g in mass.items()))


def _exact_on_forwards(
    mass: Derivatives, operator: Derivatives, z: Array, local: Local
) -> Derivatives:
    """Change A by O(h⁴) so that functions linear in the spot evolve without error.

    Put–call parity then holds to rounding, and deep in the money a call needs no resolution.
    """
    changes, quanto = _spot_changes(z)[:, :, None], local.quanto
    carry = local.carry - local.compensator + (quanto.mean if quanto else 0)
    defect = -carry * mass[0, 0] + (_mass_times_yield(mass, z, quanto) if quanto else 0)
    for i in (1, 2, 3):
        defect += (operator.get((i, 0), 0.0) - carry * mass.get((i, 0), 0.0)) * changes[i]
    size = lax.stop_gradient(jnp.max(jnp.abs(changes[1:]), axis=0, keepdims=True))
    direction = changes / size
    direction /= size * jnp.sum(direction[1:] ** 2, axis=0, keepdims=True)
    return operator | {(i, 0): operator.get((i, 0), 0.0) - defect * direction[i] for i in (1, 2, 3)}


def _slope(z: Array, side: int, cell: int) -> Array:
    """The weights along x of S ∂/∂S at an edge, from the slope of the cell so many cells inward."""
    inward, nodes = 1 if side == 0 else -1, np.eye(WIDTH, dtype=z.dtype)
    near, far = cell * inward, (cell + 1) * inward
    spots = [jnp.expm1(z[side + k] - z[side]) for k in (near, far)]
    return (nodes[2 + far] - nodes[2 + near]) / (spots[1] - spots[0])


def _far_edge(z: Array, side: int, local: Local) -> Array:
    """A's weights along x at a far edge (`side` 0 or −1), where the value is linear in the spot.

    Jumps that leave the mesh are valued by extrapolating the last cell's slope. If the edge's own
    drift term used that slope too, an error in it would amplify itself. So the part of the drift
    that compensates the jumps uses the slope of the next cell inward.
    """
    inward = 1 if side == 0 else -1
    outward = jnp.maximum(local.carry * inward, local.compensator * inward)
    of_jumps = lax.stop_gradient(inward * jnp.minimum(outward, 0))
    return (local.carry - of_jumps) * _slope(z, side, 0) + of_jumps * _slope(z, side, 1)


def _quanto_edges(mass: Derivatives, mesh: Mesh, local: Local, quanto: Adjustment) -> Array:
    """What a quanto adds to A at far edges, where its forward depends on the variance.

    The slope in the spot then has a yield that varies along y, and a mixed derivative b ∂y. Both
    are multiplied by G, which has only its terms in y there.
    """
    (x, y), around = mesh, window(len(local.variance)).T
    mixed = local.rho * _root(local.variance) * local.volatility * y.metric(y.nodes)[0]
    b, b_y, b_yy, _ = (jnp.outer(local.leverage, each) for each in differences(mixed[around], "y"))
    q, yy = (mass.get((0, j), 0.0) for j in (1, 2))
    terms = {(0, 1): b + q * b_y + yy * b_yy, (0, 2): q * b + 2 * yy * b_y, (0, 3): -yy * b}
    terms[0, 1] = terms[0, 1].at[:, -1].set(0)  # as everywhere along the top edge
    mass_in_y = widen(to_band(mass, 3)).sum(axis=0)
    yields = jnp.moveaxis(quanto.extra_yield[:, around], 1, 0)
    in_y = to_band(terms, WIDTH).sum(axis=0) - mass_in_y * yields
    assert x.barred is not None
    in_x = jnp.zeros_like(in_y, shape=(WIDTH, len(x.nodes)))
    for side, barred in zip((0, -1), x.barred, strict=True):
        in_x = in_x.at[:, side].set(jnp.where(barred, 0, _slope(x.nodes, side, 0)))
    return in_x[:, None, :, None] * in_y[None]


def _barrier_edge(rate: Array) -> Array:
    """A's weights along x at a barrier.

    The Dirichlet value is paid at the hit, and u is undiscounted, so there u_τ = r u.
    """
    return rate * np.eye(WIDTH, dtype=rate.dtype)[2]


def _with_edges(mass: Array, operator: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """At both ends of x, keep the equation's terms in y alone, and add Σ weights × u along x.

    Without its terms in y an edge would part from its neighbour, and a drift that is taken from the
    slope between them would then grow exponentially, at a rate that rises as the cells shrink.
    """
    is_first, is_last = (
        np.arange(mass.shape[2])[None, None, :, None] == i for i in (0, mass.shape[2] - 1)
    )
    centre = np.eye(WIDTH, dtype=mass.dtype)[2][:, None, None, None]
    mass_in_y, in_y = (jnp.sum(band, axis=0, keepdims=True) for band in (mass, operator))
    in_x = jnp.where(is_first, first[:, None, None, None], last[:, None, None, None])
    on_edge = centre * in_y + in_x * widen(mass_in_y)[1:2]
    is_edge = is_first | is_last
    return jnp.where(is_edge, centre[1:-1] * mass_in_y, mass), jnp.where(is_edge, on_edge, operator)


class Bands(NamedTuple):
    mass: Array  # G
    operator: Array  # A


@stage(static=1)
def bands(order: int, local: Local, mesh: Mesh) -> Bands:
    """G and A, edges included, for the scheme of that order."""
    z, coefficients = mesh.x.nodes, _coefficients(local, mesh)
    mass, operator = compact(coefficients, local.floor) if order == 4 else central(coefficients)
    operator = _exact_on_forwards(mass, operator, z, local)
    assert mesh.x.barred is not None
    edges = (
        jnp.where(barred, _barrier_edge(local.rate), _far_edge(z, side, local))
        for side, barred in zip((0, -1), mesh.x.barred, strict=True)
    )
    g, a = _with_edges(to_band(mass, 3), to_band(operator, 5), *edges)
    quanto = local.quanto
    return Bands(g, a + _quanto_edges(mass, mesh, local, quanto) if quanto else a)
