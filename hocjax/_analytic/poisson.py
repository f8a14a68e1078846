"""The jumps' term in ln E[(S/F)^w]: λt (E[e^(wJ)] − 1 − wk), where k = E[e^J] − 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._models import Jumps, breaks_in, in_force
from .._pde.march.timeline import calendar
from .riccati import as_complex


class Poisson(NamedTuple):
    """Lognormal jumps: an entry for each jump process in each period of constant parameters."""

    counts: Array  # the expected number of jumps: intensity × length of the period
    means: Array
    volatilities: Array

    @classmethod
    def of(cls, jumps: tuple[Jumps, ...], maturity: Array) -> "Poisson":
        dates = calendar(breaks_in(jumps), jnp.zeros_like(maturity), maturity)
        periods = jax.vmap(lambda passed: in_force(jumps, passed))(dates.passed)
        rows = [(x.intensity * jnp.diff(dates.times), x.mean, x.volatility) for x in periods]
        return cls(*map(jnp.concatenate, zip(*rows, strict=True)))

    @property
    def variance(self) -> Array:
        return jnp.sum(self.counts * (self.means**2 + self.volatilities**2))

    @property
    def compensation(self) -> Array:
        return jnp.sum(Jumps(*self).compensator)

    def log_moment(self, w: Array) -> Array:
        counts, means, volatilities = (as_complex(each)[:, None] for each in self)
        exponent = w[None] * (means + w[None] * volatilities**2 / 2)
        # Where it would overflow, the moment is far too large for the contour to pass there.
        exponent = lax.complex(jnp.minimum(exponent.real, 60), exponent.imag)
        return jnp.sum(counts * jnp.expm1(exponent), axis=0) - w * as_complex(self.compensation)

    def limited_tilt(self, tilt: Array, vertex: Array) -> Array:
        """The contour's tilt, reduced so that E[e^(wJ)] does not grow much along the contour.

        On one side of the vertical that expectation grows exponentially, until the variance of
        the jump size damps it.
        """
        slopes = (self.means + vertex * self.volatilities**2) * jnp.sign(tilt)
        weight = jnp.sum(
            self.counts * jnp.exp(vertex * (self.means + vertex * self.volatilities**2 / 2))
        )
        room = self.volatilities * jnp.sqrt(1.4 * jnp.log1p(1 / (1 + weight)))
        most = jnp.min(jnp.where(slopes > 0, room / slopes, jnp.inf))
        return jnp.clip(tilt, -most, most)
