"""The paper's equation and its coefficients α, γ, β and ζ, as the engine's stencil gives them."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models import Heston
from .._noun import Number, Rule, as_number, finite, is_traced, show
from ._arguments import checked, enforce, one_or_nan, require_heston
from ._engine import nine_points

T = TypeVar("T")


def risk_neutral(model: Heston, lambda0: Number) -> Heston:
    """The model to price with, if the market price of volatility risk is `lambda0` × variance.

    `model` holds κ* and θ*. The result has κ = κ* + λ₀ and θ = κ*θ* / κ.

    >>> risk_neutral(Heston(v0=0.1, kappa=2.5, theta=0.08, xi=0.1, rho=-0.5), lambda0=-0.5)
    Heston(v0=0.1, kappa=2, theta=0.1, xi=0.1, rho=-0.5)
    """
    require_heston("risk_neutral", model)
    lambda0 = as_number("risk_neutral: lambda0", lambda0)
    if np.ndim(lambda0):
        raise ValueError(f"risk_neutral: lambda0 must be a single number, got {show(lambda0)}")
    kappa, inflow = model.kappa + lambda0, model.kappa * model.theta
    reverts = (kappa > 0) | ((kappa == 0) & (inflow == 0))
    allowed = f"more than -kappa, with kappa = {show(model.kappa)}"
    enforce(
        "risk_neutral",
        finite("lambda0", lambda0),
        Rule("lambda0", lambda0, reverts, allowed, other=model),
    )
    # With no mean reversion θ plays no part, and stays as it is.
    still = jnp.where((kappa == 0) & reverts, 1.0, 0.0) if is_traced(kappa) else float(kappa == 0)
    theta = (inflow + still * model.theta) / (kappa + still)
    return Heston(model.v0, kappa, theta, model.xi, model.rho)


def at_node(
    model: Heston, rate: Array, y: Array, h: Array, scheme: str = "compact"
) -> tuple[Array, Array]:
    """α and γ at one node, for eq:convection with f = −u_t."""
    # The coefficients are linear in y, so the patch may reach below y = 0.
    v = model.xi * (y + h * jnp.arange(-2, 3, dtype=y.dtype))
    diffusion = v / (2 * h**2)
    drifts = (rate - v / 2) / h, model.drift(v) / (model.xi * h)
    return nine_points(
        scheme, jnp.stack([diffusion, 2 * model.rho * diffusion, diffusion, *drifts])
    )


def two_levels(alpha: Array, gamma: Array, k: Number, mu: Number) -> tuple[Array, Array]:
    """β and ζ of eq:hocscheme, without their common factor."""
    return gamma + mu * k * alpha, gamma - (1 - mu) * k * alpha


def elementwise(function: Callable[..., T], model: Heston, *numbers: Array) -> T:
    """Map a function of a model and scalars over arrays that broadcast together."""
    arrays = jnp.broadcast_arrays(*numbers)
    results = jax.vmap(partial(function, model))(*(array.ravel() for array in arrays))
    return jax.tree.map(lambda x: x.reshape(arrays[0].shape + x.shape[1:]), results)


@partial(jax.jit, static_argnames="scheme")
def scheme_stencils(
    model: Heston, rate: Array, y: Array, h: Array, scheme: str = "compact"
) -> tuple[Array, Array]:
    """α and γ of either scheme, over arrays that broadcast."""

    def one(model: Heston, rate: Array, y: Array, h: Array) -> tuple[Array, Array]:
        alpha, gamma = at_node(model, rate, y, h, scheme)
        factor = one_or_nan(model, rate=rate, y=y, h=h)
        return factor * alpha, factor * gamma

    return elementwise(one, model, rate, y, h)


def stencils(model: Heston, *, rate: Number, y: Number, h: Number) -> tuple[Array, Array]:
    """The paper's (alpha, gamma) at y = variance / xi: Σ α_l u_l = Σ γ_l f_l, with f = −u_t.

    `rate`, `y` and `h` broadcast. The last axis has nine entries in the paper's numbering, here
    with x to the right and y upwards:

        6 2 5
        3 0 1
        7 4 8

    >>> alpha, gamma = stencils(Heston(0.1, 2, 0.1, 0.1, -0.5), rate=0.05, y=1, h=0.1)
    >>> print(alpha.shape, f"{gamma[0]:.4f}")
    (9,) 0.6667
    """
    return scheme_stencils(*checked("stencils", model, rate=rate, y=y, h=h))


@jax.jit
def _step_stencils(model: Heston, *numbers: Array) -> tuple[Array, Array]:
    def one(
        model: Heston, rate: Array, y: Array, h: Array, k: Array, mu: Array
    ) -> tuple[Array, Array]:
        beta, zeta = two_levels(*at_node(model, rate, y, h), k, mu)
        factor = 24 * model.xi**3 * h**2 * y * one_or_nan(model, rate=rate, y=y, h=h, k=k, mu=mu)
        return factor * beta, factor * zeta

    return elementwise(one, model, *numbers)


def step_stencils(
    model: Heston, *, rate: Number, y: Number, h: Number, k: Number, mu: Number = 0.5
) -> tuple[Array, Array]:
    """The paper's (beta, zeta): a time step of length k solves Σ β_l u_l⁺ = Σ ζ_l u_l.

    `mu` is 0 for explicit Euler, ½ for Crank–Nicolson and 1 for implicit Euler. Both carry the
    paper's factor 24 xi³ h² y. Shapes and numbering are as for `stencils`.
    """
    return _step_stencils(*checked("step_stencils", model, rate=rate, y=y, h=h, k=k, mu=mu))
