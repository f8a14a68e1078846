"""The built-in dynamics of the variance."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._noun import Number, Rule, nonnegative
from .._types import Field, Numbers
from .base import Model
from .piecewise import Piecewise


class MeanReverting(Model):
    v0: Field[Numbers]
    kappa: Field[Numbers | Piecewise]
    theta: Field[Numbers | Piecewise]
    xi: Field[Numbers | Piecewise]
    rho: Field[Numbers | Piecewise]

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return nonnegative if name in ("kappa", "theta", "xi") else super()._rule_for(name)


class Heston(MeanReverting):
    """dv = κ(θ − v) dt + ξ √v dW. Feller's condition 2κθ ≥ ξ² need not hold.

    Any parameter but `v0` may be a `Piecewise`.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        xi: The volatility of the variance.
        rho: The correlation of the variance's noise with the spot's.
    """

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * jnp.sqrt(v)


class Garch(MeanReverting):
    """The GARCH diffusion: dv = κ(θ − v) dt + ξ v dW.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        xi: The volatility of the variance.
        rho: The correlation of the variance's noise with the spot's.
    """

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * v


class ThreeHalves(MeanReverting):
    """The 3/2 model: dv = κ v (θ − v) dt + ξ v^(3/2) dW.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion per unit of variance: the speed itself is κ v.
        theta: The variance at which the drift is zero. The long-run mean is 2κθ / (2κ + ξ²).
        xi: The volatility of the variance.
        rho: The correlation of the variance's noise with the spot's.
    """

    def drift(self, v: Array) -> Array:
        return self.kappa * v * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * v * jnp.sqrt(v)
