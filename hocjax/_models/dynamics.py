"""`Dynamics`: a model as the engine sees it, which is a variance process, jumps and leverages."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from .._noun import Noun, Number
from .._stage.function import TracedFunction
from .piecewise import is_stepped


class VarianceProcess(Protocol):
    """dv = drift(v) dt + volatility(v) dW, from `v0`. `rho` is dW's correlation with the spot."""

    @property
    def v0(self) -> Number: ...
    @property
    def rho(self) -> Number: ...
    def drift(self, v: Array) -> Array: ...
    def volatility(self, v: Array) -> Array: ...


class Jumps(NamedTuple):
    """Lognormal jumps at Poisson times. `mean` and `volatility` are those of a jump in ln S."""

    intensity: Array
    mean: Array
    volatility: Array

    @property
    def compensator(self) -> Array:
        """λ E[e^J − 1], which is subtracted from the drift so that jumps leave forwards alone."""
        return self.intensity * jnp.expm1(self.mean + self.volatility**2 / 2)


class TracedVariance(NamedTuple):
    """A user's model, whose `drift` and `volatility` are replayed from this call's trace."""

    model: VarianceProcess
    methods: tuple[TracedFunction, TracedFunction]

    @property
    def v0(self) -> Number:
        return self.model.v0

    @property
    def rho(self) -> Number:
        return self.model.rho

    def drift(self, v: Array) -> Array:
        return self.methods[0](self.model, v)

    def volatility(self, v: Array) -> Array:
        return self.methods[1](self.model, v)


class KnownVariance(NamedTuple):
    """A variance that is not random: the square of a number, or of a `Piecewise`."""

    level: Any  # the spot's volatility

    @property
    def v0(self) -> Number:
        return (self.level.values[..., 0] if is_stepped(self.level) else self.level) ** 2

    @property
    def rho(self) -> Number:
        return 0 * self.v0

    def drift(self, v: Array) -> Array:
        return jnp.zeros_like(v)

    def volatility(self, v: Array) -> Array:
        return jnp.zeros_like(v)


class Dynamics(NamedTuple):
    """All that the engine needs of a model."""

    # A `VarianceProcess`. For a built-in stochastic variance it is the `Model` itself, which the
    # Fourier pricer relies on. Otherwise it is a `TracedVariance` or a `KnownVariance`.
    variance: Any
    jumps: tuple[Jumps, ...] = ()
    # Functions of the spot, which may be `Stepped` in time. The total leverage is their product.
    leverages: tuple[Callable[[Array], Array], ...] = ()

    @property
    def factors(self) -> int:
        """How many Brownian motions drive it, which is also the number of the PDE's axes."""
        return 1 if isinstance(self.variance, KnownVariance) else 2

    def spot_variance(self, v: Array) -> Array:
        """The spot's variance before any leverage, for the dynamics of one period."""
        return v if self.factors == 2 else jnp.full_like(v, self.variance.v0)

    def without_start(self) -> "Dynamics":
        """Without today's variance if the equation cannot use it, as in any built-in model.

        A derivative by that variance then leaves the march alone.
        """
        is_built_in = isinstance(self.variance, Noun)
        return self._replace(variance=self.variance._with(v0=None)) if is_built_in else self

    def leverage(self, spot: Array) -> Array:
        """The total leverage at these spots, for the dynamics of one period (see `in_force`)."""
        product = jnp.ones_like(spot)
        for each in self.leverages:
            product *= each(spot)
        return product
