"""The paper's march from the payoff to the price."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analytic.fourier import fourier_price
from .._contracts import European
from .._market import Market
from .._noun import as_arrays
from ._arguments import in_chunks, require_float64
from ._engine import IN_X, IN_Y, kink_correction, stepper
from ._scheme import scheme_stencils, two_levels
from ._setup import Setup

# The Neumann condition u_y = 0: an edge's value as a combination of the three nodes next to it.
_NEUMANN = (18 / 11, -9 / 11, 2 / 11)
# How far outside its no-arbitrage bounds, per unit of strike, a coarse mesh may leave a price.
_SLACK = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class Surface:
    """The put's price at every node: `price[i, j]` belongs to `spot[i]` and `variance[j]`."""

    setup: Setup
    price: np.ndarray = dataclasses.field(repr=False)

    @property
    def spot(self) -> np.ndarray:
        return self.setup.strike * np.exp(self.setup.x)

    @property
    def variance(self) -> np.ndarray:
        return self.setup.model.xi * self.setup.y

    def closed_form(self) -> np.ndarray:
        """Heston's closed form at the same nodes."""
        return closed_form(self.setup, self.spot, self.variance)


def closed_form(setup: Setup, spots: np.ndarray, variances: np.ndarray) -> np.ndarray:
    put = European("put", setup.strike, setup.maturity)

    def line(v0: float, spots: np.ndarray) -> Array:
        return fourier_price(setup.model._with(v0=v0), Market(spots, setup.rate), put)

    return np.stack([in_chunks(partial(line, v0), 32, spots) for v0 in variances.tolist()], axis=1)


def _phases(setup: Setup) -> tuple[np.ndarray, ...]:
    """The start time, k, μ and number of steps, each for Rannacher's start and for the rest."""
    k, start = setup.maturity / setup.steps, int(setup.rannacher)
    counts = [4 * start, setup.steps - start]
    return tuple(map(np.array, ([0.0, start * k], [k / 4, k], [1.0, setup.mu], counts)))


@jax.jit
def _march(
    alpha: Array,
    gamma: Array,
    x: Array,
    rate: Array,
    smoothing: Array,
    phases: tuple[Array, ...],
) -> Array:
    """u = exp(rt) V / K at time to maturity t = T. Only a new mesh size compiles it again."""

    def phase(index: Array, u: Array) -> Array:
        begins, k, mu, count = (column[index] for column in phases)
        step = stepper(*two_levels(alpha, gamma, k, mu), _NEUMANN, len(x))

        def advance(n: Array, u: Array) -> Array:
            time = begins + k * (n + 1).astype(k.dtype)
            return step(u, -jnp.expm1(rate * time + x[0]))

        return lax.fori_loop(0, count, advance, u)

    payoff = jnp.maximum(-jnp.expm1(x), 0)
    payoff += jnp.where(smoothing, kink_correction(x, x[1] - x[0]), 0)
    u = jnp.broadcast_to(payoff[:, None], (len(x), len(alpha) + 2))
    return lax.fori_loop(jnp.where(phases[-1][0] > 0, 0, 1), 2, phase, u)


def _require_stable(setup: Setup, alpha: np.ndarray, gamma: np.ndarray) -> None:
    """For μ < ½, refuse a time step at which the mesh's shortest waves would grow.

    Those waves have phase angles of 0 or π, so their symbols are real.
    """
    signs = (-1.0) ** np.stack([IN_X, IN_Y, IN_X + IN_Y], axis=1)
    stiffness = (1 - 2 * setup.mu) * np.max((alpha @ signs) / (gamma @ signs))
    if setup.mu < 0.5 and stiffness * setup.maturity / setup.steps > 2:
        limit = 0.995 * 2 / (stiffness * setup.h**2)  # so that it holds after rounding for print
        raise ValueError(
            f"solve: with mu={setup.mu:g} ratio must be at most {limit:.3g} for von Neumann "
            f"stability, got {setup.ratio:g}. Any ratio is allowed from mu=0.5 on"
        )


def _require_sound(setup: Setup, u: np.ndarray) -> None:
    floor = np.maximum(-np.expm1(setup.x + setup.rate * setup.maturity), 0)[:, None]
    excess = np.max(np.maximum(floor - u, u - 1))
    if not excess <= _SLACK:
        what = (
            f"prices left their no-arbitrage bounds by {excess:.2g} of the strike"
            if np.isfinite(excess)
            else "a time step failed"
        )
        raise RuntimeError(
            f"solve: {what} for {setup!r}. Try a smaller h or a higher v_min, or use hocjax.price"
        )


def solve(setup: Setup) -> Surface:
    """The paper's solution: `.price` over `.spot` and `.variance`, and `.closed_form()` there.

    This is for studying the scheme, so prices keep all the error of the mesh and of its edges.
    An explicit step that is too long raises `ValueError`, and a solution that blows up raises
    `RuntimeError`. It needs float64, and each new size of mesh is compiled.

    >>> surface = solve(Setup(h=0.1))
    >>> print(f"{surface.spot[20]:.0f} {surface.variance[9]:.1f} {surface.price[20, 9]:.1f}")
    100 0.1 7.6
    """
    if not isinstance(setup, Setup):
        raise ValueError(f"solve: setup must be a paper.Setup, got {setup!r}")
    require_float64("paper.solve")
    setup._check_structure()
    setup._check()
    model, rate, h = as_arrays((setup.model, setup.rate, setup.h))
    alpha, gamma = in_chunks(
        lambda y: scheme_stencils(model, rate, y, h, setup.scheme), 64, setup.y[1:-1]
    )
    _require_stable(setup, alpha, gamma)
    u = np.asarray(_march(alpha, gamma, setup.x, rate, setup.smoothing, _phases(setup)))
    _require_sound(setup, u)
    return Surface(setup, setup.strike * np.exp(-setup.rate * setup.maturity) * u)
