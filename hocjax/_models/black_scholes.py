"""Black and Scholes's model, whose variance is known in advance."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._noun import Number, Rule, nonnegative
from .._types import Field, Numbers
from .base import Model
from .dynamics import Dynamics, KnownVariance
from .piecewise import Piecewise


class BlackScholes(Model):
    """dS/S = (r − q) dt + σ dW. Its PDE has no variance axis, so it is solved far faster.

    Under `WithJumps` it is Merton's model, and under `WithLeverage` it is local volatility.

    Args:
        volatility: σ, as a decimal or a `Piecewise`.

    >>> BlackScholes(0.2)
    BlackScholes(volatility=0.2)
    """

    # In other models this name is a method, which a dataclass would take for the field's default.
    volatility: Field[Numbers | Piecewise] = dataclasses.field()  # type: ignore[assignment]

    _hooks = ()
    _level = "volatility"

    @property
    def v0(self) -> Number:
        return self._dynamics().variance.v0

    @property
    def rho(self) -> Number:
        return 0.0

    def drift(self, v: Array) -> Array:
        return jnp.zeros_like(v)

    def _dynamics(self) -> Dynamics:
        return Dynamics(KnownVariance(self.volatility))

    def _check_structure(self) -> None:
        """It has none of the fields and methods that a stochastic variance needs."""

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return nonnegative

    def _level_per_volatility(self) -> Number:
        return 1.0

    def _level_shift(self, of_volatility: float) -> Number:
        return of_volatility
