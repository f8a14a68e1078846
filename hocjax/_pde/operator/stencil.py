"""The fourth-order compact scheme, G u_t = A u, for any equation on any smooth mesh.

For L = a∂xx + b∂xy + c∂yy + d∂x + e∂y, take

    G = 1 + p∂x + q∂y + (∂xx + ∂yy)/12 + m∂xy
    m = b / (6(a + c)),   p = (d/12 − a_x/6 − m a_y) / a,   q = (e/12 − c_y/6 − m c_x) / c
    A = G∘L − (a∂xxxx + c∂yyyy)/12 − b(∂xxxy + ∂xyyy)/6 − (d∂xxx + e∂yyy)/6

then expand G∘L by the product rule and replace each derivative by its central difference. Where
a = c, as on Düring and Fournié's mesh, A has nine points, G is their γ and A is their −α.
Elsewhere third differences remain, and A is five wide.

On the two edges in y the equation is used without its ∂yy and ∂xy terms, and with a one-sided ∂y.
If the drift points out of the domain there, it is dropped too, since no values are known outside.
With a single node in y, every difference along it is zero, which leaves the scheme in x alone.
"""

from collections import defaultdict
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .banded import across, difference, window

# An operator as {(order in x, order in y): coefficient on the mesh}.
Derivatives = dict[tuple[int, int], Any]

NEARLY_ZERO = 1e-20  # models are evaluated here in place of v = 0, where v ln v would be NaN
_ORDERS = ((2, 0), (1, 1), (0, 2), (1, 0), (0, 1))  # of a, b, c, d and e
# The five-point correction to a coefficient's three-point derivative is halved where it reaches
# this share of the sum of the three values. That happens when the coefficient grows about fourfold
# from node to node.
_ROUGH = 0.15


class Coefficients(NamedTuple):
    """a, b, c, d and e, each as a sum of products of a function of x and a function of y.

    `products` maps a derivative's order to pairs (i, j). Its coefficient is Σ in_x[i] × in_y[j].
    """

    in_x: Array  # (factors, spots)
    in_y: Array  # (factors, variances)
    products: dict[tuple[int, int], list[tuple[int, int]]]
    # How many of the last factors of y are not smooth. They get G's own three-point differences.
    rough: int = 0


@cache
def _five_point(count: int) -> np.ndarray:
    """Finite-difference weights of order 0…3 on each node's five-point window: (4, 5, count)."""
    if count == 1:
        return np.eye(4, 1)[..., None]
    offsets = window(count) - np.arange(count)[:, None]
    rows = {tuple(o): [difference(o, k) for k in range(4)] for o in np.unique(offsets, axis=0)}
    return np.array([rows[tuple(o)] for o in offsets]).transpose(1, 2, 0)


@cache
def _differences(count: int, axis: str) -> np.ndarray:
    """The scheme's differences of order 0…3 along an axis: (4, 5, count)."""
    weights = _five_point(count).copy()
    if count == 1:
        return weights
    for order in (1, 2):
        weights[order, :, 1:-1] = np.pad(difference(np.arange(-1, 2), order), 1)[:, None]
    weights[2:, :, [0, -1]] = 0
    if axis == "x":
        weights[1, :, 0], weights[1, :, -1] = (0, 0, -1, 1, 0), (0, -1, 1, 0, 0)
        weights[3, :, 1], weights[3, :, -2] = (0, -1, 3, -3, 1), (-1, 3, -3, 1, 0)
    return weights


def _with_derivatives(factors: Array, limited: bool, rough: int = 0) -> Array:
    """Each factor with its first two derivatives: (3, factors, count).

    Five-point differences are the more accurate. But in a heavy tail the variance can grow tenfold
    from one node to the next, and then they have the wrong sign: the diffusion in A turns negative
    and the solve blows up. So if `limited`, they give way there to three-point differences, which
    keep the sign and still leave the scheme of fourth order.
    """
    count = factors.shape[1]
    neighbours = factors[:, window(count).T]

    def differenced(weights: np.ndarray) -> Array:
        return jnp.sum(weights[:3, None].astype(factors.dtype) * neighbours[None], axis=2)

    if not limited or count == 1:
        return differenced(_five_point(count))
    three_point = _differences(count, "y")
    correction = differenced(_five_point(count) - three_point)
    size = jnp.sum(jnp.abs(neighbours[:, 1:4]), axis=1)
    # Scaling both by a constant first keeps the ratio's derivative from overflowing in float32.
    unit = jax.lax.stop_gradient(size + jnp.max(jnp.abs(correction), axis=0)) + 1e-20
    relative = correction / unit[None] / (_ROUGH * size / unit + 1e-6)[None]
    roughness = jnp.sum(relative**2, axis=0, keepdims=True)
    if rough:
        roughness = roughness.at[:, -rough:].set(np.inf)
    return differenced(three_point) + correction / (1 + roughness)


def _derivatives(
    coefficients: Coefficients, wanted: list[tuple[int, int]], limited: bool = False
) -> list[Derivatives]:
    """L with its coefficients differentiated, once for each wanted order."""
    in_x, in_y = (
        _with_derivatives(coefficients.in_x, limited),
        _with_derivatives(coefficients.in_y, limited, coefficients.rough),
    )
    orders_x, orders_y = np.transpose(wanted)
    in_x, in_y = in_x[orders_x][..., None], in_y[orders_y][:, :, None]
    stacks = {
        order: jnp.unstack(jnp.asarray(sum(in_x[:, i] * in_y[:, j] for i, j in pairs)))
        for order, pairs in coefficients.products.items()
    }
    return [{order: stacks[order][k] for order in _ORDERS} for k in range(len(wanted))]


def _inside(like: Array) -> np.ndarray:
    """0 on the two edges in y, and 1 between them."""
    nodes = np.arange(like.shape[1])
    return ((nodes > 0) & (nodes < nodes[-1])).astype(like.dtype)[None]


def _kept(f: Derivatives) -> Derivatives:
    """For each term that an edge in y may drop, a mask: 0 where it is dropped, and else 1."""
    inside, drift = _inside(f[0, 1]), f[0, 1]
    outward = (1 - inside) * np.linspace(-1, 1, drift.shape[1], dtype=drift.dtype)[None]
    leaves = outward * drift > 0
    return {(1, 1): inside, (0, 2): inside, (0, 1): (~leaves).astype(drift.dtype)}


def _limited(numerator: Array, diffusion: Array, floor: Array, tightness: Array) -> Array:
    """A smooth limiter: numerator / diffusion if that is small, and at most 1 / (2 tightness)."""
    n, d = numerator / floor, diffusion / floor + 1
    size = jax.lax.stop_gradient(jnp.abs(n) + d)
    n, d = n / size, d / size
    softened = d + 0.14 * jnp.abs(n)
    return n * softened / (d * softened + (tightness * n) ** 2)


def compact(
    coefficients: Coefficients, floor: Array | None = None
) -> tuple[Derivatives, Derivatives]:
    """G and A of the fourth-order scheme.

    `floor` is a diffusion too small to matter. Passing it turns on three limiters, which the
    paper's scheme does not have:

    - On p and q. Without it the scheme blows up where convection dominates diffusion.
    - On m. Without it a checkerboard mode is undamped where a = c and |ρ| = 1. The order is four
      for any m.
    - On the coefficients' derivatives: see `_with_derivatives`.
    """
    f, f_x, f_y, f_xx, f_xy, f_yy = _derivatives(
        coefficients, [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)], limited=floor is not None
    )
    inside = _inside(f[2, 0])
    a, b, c, d, e = (f[order] for order in _ORDERS)
    m = inside * b / (6 * (a + c + (0 if floor is None else floor)))
    if floor is not None:
        m *= 1 - (6 * m) ** 8 / 4
    p = d / 12 - f_x[2, 0] / 6 - m * f_y[2, 0]
    q = inside * (e / 12 - f_y[0, 2] / 6 - m * f_x[0, 2])
    if floor is None:
        p, q = p / a, q / c
    else:
        # Fourth order needs p and q to be O(h). If the mesh reaches v = 0, where the diffusion
        # vanishes, only a limit that shrinks with the cells makes them so.
        reaches_zero = a[0, 0] < 1e-6 * a[0, :2][-1]
        tightness = jnp.where(reaches_zero, max(16, inside.size - 1), 16).astype(a.dtype)
        p, q = _limited(p, a, floor, tightness), _limited(q, c, floor, tightness)
    yy = inside / 12
    mass = {(0, 0): 1.0, (1, 0): p, (0, 1): q, (2, 0): 1 / 12, (0, 2): yy, (1, 1): m}

    terms: Derivatives = defaultdict(float)
    kept = _kept(f)
    for i, j in _ORDERS:
        k, k_x, k_y, k_xx, k_xy, k_yy = (
            g[i, j] * kept[i, j] if (i, j) in kept else g[i, j]
            for g in (f, f_x, f_y, f_xx, f_xy, f_yy)
        )
        terms[i, j] += k + p * k_x + q * k_y + k_xx / 12 + yy * k_yy + m * k_xy
        terms[i + 1, j] += p * k + k_x / 6 + m * k_y
        terms[i, j + 1] += q * k + 2 * yy * k_y + m * k_x
        terms[i + 2, j] += k / 12
        terms[i, j + 2] += yy * k
        terms[i + 1, j + 1] += m * k
    del terms[4, 0], terms[0, 4]  # cancelled exactly by (a∂xxxx + c∂yyyy)/12
    terms[3, 1] -= 2 * yy * b
    terms[1, 3] -= 2 * yy * b
    terms[3, 0] -= d / 6
    terms[0, 3] -= 2 * yy * e
    return mass, dict(terms)


def central(coefficients: Coefficients) -> tuple[Derivatives, Derivatives]:
    """G = 1 and A = L in central differences: the standard second-order scheme."""
    (f,) = _derivatives(coefficients, [(0, 0)])
    return {(0, 0): jnp.ones_like(f[2, 0])}, f | {k: f[k] * on for k, on in _kept(f).items()}


def differences(values: Array, axis: str) -> Array:
    """The scheme's differences 0…3 along "x" or "y", from each node's neighbours' values.

    The result has the shape (4, nodes).
    """
    weights = _differences(values.shape[1], axis).astype(values.dtype)
    return jnp.sum(weights * values[None], axis=1)


def to_band(terms: Derivatives, width: int) -> Array:
    """Assemble the banded matrix of finite-difference weights. `width` is 3 for G, 5 for A."""
    like = next(value for value in terms.values() if isinstance(value, Array))
    spots, variances = like.shape
    orders = range(4 if width == 5 else 3)

    def along(count: int, axis: str) -> np.ndarray:
        weights = _differences(count, axis)[: len(orders)].astype(like.dtype)
        return weights if across(width, count) == weights.shape[1] else weights[:, 1:-1]

    in_x, in_y = along(spots, "x"), along(variances, "y")
    listed = [jnp.full_like(like, terms.get((i, j), 0)) for i in orders for j in orders]
    each = jnp.stack(listed).reshape(len(orders), len(orders), spots, variances)
    # Written as matrix products, the terms are computed once. Written as sums, XLA would recompute
    # them for every offset in the band.
    product = partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)
    return product("iax,ibxy->abxy", in_x, product("jby,ijxy->ibxy", in_y, each))
