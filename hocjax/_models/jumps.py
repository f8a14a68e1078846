"""Lognormal jumps in the spot."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array

from .._noun import Number, Rule, finite, nonnegative
from .._types import Field, Numbers
from .base import Model
from .dynamics import Dynamics, Jumps
from .piecewise import Piecewise
from .variance import MeanReverting
from .wrapper import Wrapper

_RULES = {"intensity": nonnegative, "jump_mean": finite, "jump_volatility": nonnegative}


class Bates(MeanReverting):
    """Heston's model with lognormal jumps. The drift is compensated, so forwards do not move.

    Args:
        v0, kappa, theta, xi, rho: As for `Heston`.
        intensity: The expected number of jumps in a year.
        jump_mean: The mean of a jump's logarithm.
        jump_volatility: The standard deviation of a jump's logarithm.
    """

    intensity: Field[Numbers | Piecewise]
    jump_mean: Field[Numbers | Piecewise]
    jump_volatility: Field[Numbers | Piecewise]

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * jnp.sqrt(v)

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return _RULES.get(name) or super()._rule_for(name)

    def _dynamics(self) -> Dynamics:
        jumps = Jumps(self.intensity, self.jump_mean, self.jump_volatility)
        return super()._dynamics()._replace(jumps=(jumps,))

    def _without_jumps(self) -> Self:
        return self._with(**dict.fromkeys(_RULES))


class WithJumps(Wrapper):
    """Any model with the jumps of `Bates` added. Jumps that it already has stay.

    Args:
        model: The model that the spot follows between jumps.
        intensity: The expected number of jumps in a year.
        jump_mean: The mean of a jump's logarithm.
        jump_volatility: The standard deviation of a jump's logarithm.
    """

    model: Field[Model]
    intensity: Field[Numbers | Piecewise]
    jump_mean: Field[Numbers | Piecewise]
    jump_volatility: Field[Numbers | Piecewise]

    _own = tuple(_RULES)

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return _RULES.get(name) or super()._rule_for(name)

    def _dynamics(self) -> Dynamics:
        beneath = self.model._dynamics()
        jumps = Jumps(self.intensity, self.jump_mean, self.jump_volatility)
        return beneath._replace(jumps=(*beneath.jumps, jumps))
