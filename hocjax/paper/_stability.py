"""Von Neumann analysis with frozen coefficients.

The wave exp(i(z₁ x + z₂ y) / h) grows by G = ζ̂ / β̂ in a step, where a hat is the stencil's
symbol. Since β and ζ are γ + μkα and γ − (1 − μ)kα,

    |G|² − 1 = −k (2 Re(α̂ conj γ̂) + (2μ − 1) k |α̂|²) / |β̂|²

so whether Crank–Nicolson is stable does not depend on k.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models import Heston
from .._noun import Number
from ._arguments import checked, one_or_nan, require_float64
from ._scheme import at_node, elementwise

# The search is in polar coordinates, which resolve long waves in every direction. G(−z) is the
# conjugate of G(z), so half a turn is enough. The radius is π√2 s², for s up to 1.
_DIRECTIONS, _RADII = 48, 32
_ROUNDS = 48
_LEAST_S = 1e-2
_MOVES = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]).T


class Peak(NamedTuple):
    """The largest |G| that was found, and its phase angles."""

    value: Array
    z1: Array
    z2: Array


def _symbols(alpha: Array, gamma: Array, z1: Array, z2: Array) -> tuple[Array, ...]:
    """The real and imaginary parts of α̂ and of γ̂, accurate for long waves too."""
    s1, c1, s2, c2 = jnp.sin(z1 / 2), jnp.cos(z1 / 2), jnp.sin(z2 / 2), jnp.cos(z2 / 2)
    # Pairs of opposite nodes, with the sine and cosine of half of the first one's phase.
    pairs = [
        (1, 3, s1, c1),
        (2, 4, s2, c2),
        (5, 7, s1 * c2 + c1 * s2, c1 * c2 - s1 * s2),
        (8, 6, s1 * c2 - c1 * s2, c1 * c2 + s1 * s2),
    ]
    parts = []
    for weights, total in ((alpha, 0.0), (gamma, 1.0)):
        parts.append(total - 2 * sum((weights[a] + weights[b]) * s * s for a, b, s, _ in pairs))
        parts.append(2 * sum((weights[a] - weights[b]) * s * c for a, b, s, c in pairs))
    return tuple(map(jnp.asarray, parts))


@jax.jit
def _amplification(model: Heston, *numbers: Array) -> Array:
    def one(
        model: Heston, z1: Array, z2: Array, rate: Array, y: Array, h: Array, k: Array, mu: Array
    ) -> Array:
        a, a_imag, g, g_imag = _symbols(*at_node(model, rate, y, h), z1, z2)
        factor = one_or_nan(model, rate=rate, y=y, h=h, k=k, mu=mu)
        zeta = lax.complex(
            *(factor * (q - (1 - mu) * k * p) for p, q in ((a, g), (a_imag, g_imag)))
        )
        return zeta / lax.complex(g + mu * k * a, g_imag + mu * k * a_imag)

    return elementwise(one, model, *numbers)


def amplification(
    model: Heston,
    z1: Number,
    z2: Number,
    *,
    rate: Number,
    y: Number,
    h: Number,
    k: Number,
    mu: Number = 0.5,
) -> Array:
    """The complex factor G by which a step multiplies the wave with phase angles z1 and z2.

    The coefficients are frozen at y. All the numbers broadcast.
    """
    named = {"z1": z1, "z2": z2, "rate": rate, "y": y, "h": h, "k": k, "mu": mu}
    return _amplification(*checked("amplification", model, **named))


def _angles(points: Array) -> tuple[Array, Array]:
    direction, radius = points[0], np.pi * 2**0.5 * points[1] ** 2
    return radius * jnp.cos(direction), radius * jnp.sin(direction)


def _climb(objective: Callable[[Array], Array], start: Array, spacing: Array) -> Array:
    """Maximise by compass search: go to the best neighbour, or halve the spacing if none gains."""

    def move(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        point, spacing = state
        trials = point[:, None] + spacing[:, None] * _MOVES.astype(point.dtype)
        trials = trials.at[1].max(_LEAST_S)
        best = jnp.argmax(objective(trials))
        return trials[:, best], jnp.where(best == 0, spacing / 2, spacing)

    return lax.fori_loop(0, _ROUNDS, move, (start, spacing))[0]


def peak_at_node(model: Heston, rate: Array, y: Array, h: Array, k: Array, mu: Array) -> Peak:
    """The largest |G| over all waves, for the coefficients frozen at one node."""
    alpha, gamma = at_node(model, rate, y, h)

    def growth_as_ratio(points: Array) -> tuple[Array, Array]:
        a, a_imag, g, g_imag = _symbols(alpha, gamma, *_angles(points))
        above = -k * (2 * (a * g + a_imag * g_imag) + (2 * mu - 1) * k * (a**2 + a_imag**2))
        return above, (g + mu * k * a) ** 2 + (g_imag + mu * k * a_imag) ** 2

    def growth(points: Array) -> Array:
        return jnp.divide(*growth_as_ratio(points))

    # The growth |G|² − 1 is 0 at the origin, so a search that starts where it is negative is drawn
    # there. This function has the same sign, but is rescaled so that the origin does not attract,
    # and so it finds narrow unstable regions.
    def tendency(points: Array) -> Array:
        return growth_as_ratio(points)[0] / jnp.minimum(points[1], 0.7) ** 4

    spacing = jnp.array([np.pi / _DIRECTIONS, 1 / _RADII])
    mesh = spacing[:, None] * (1.0 + np.indices((_DIRECTIONS, _RADII)).reshape(2, -1))
    unstable = _climb(tendency, mesh[:, jnp.argmax(tendency(mesh))], spacing)
    starts = jnp.stack([unstable, mesh[:, jnp.argmax(growth(mesh))]], axis=1)
    ends = jax.vmap(lambda start: _climb(growth, start, spacing), 1, 1)(starts)
    growths = growth(ends)
    best = jnp.argmax(growths)
    factor = one_or_nan(model, rate=rate, y=y, h=h, k=k, mu=mu)
    z1, z2 = (
        factor * jnp.where(growths[best] <= 0, 0, z % (2 * np.pi)) for z in _angles(ends[:, best])
    )
    return Peak(factor * jnp.sqrt(1 + jnp.maximum(growths[best], 0)), z1, z2)


@jax.jit
def _max_amplification(model: Heston, *numbers: Array) -> Peak:
    return elementwise(peak_at_node, model, *numbers)


def max_amplification(
    model: Heston, *, rate: Number, y: Number, h: Number, k: Number, mu: Number = 0.5
) -> Peak:
    """The largest |G| over all waves, as `.value`, and the angles `.z1` and `.z2` where it is.

    A constant has G = 1, so a stable step gives 1 at angles of 0. The search climbs from the best
    of 1,536 waves: a value above 1 proves instability, and 1 is evidence of stability. The
    numbers broadcast. It needs float64.

    >>> model = Heston(v0=0.02, kappa=2, theta=0.02, xi=0.8, rho=0)
    >>> print(f"{max_amplification(model, rate=0, y=0.02, h=0.1, k=0.001).value:.3f}")
    1.074
    """
    require_float64("max_amplification")
    return _max_amplification(*checked("max_amplification", model, rate=rate, y=y, h=h, k=k, mu=mu))
