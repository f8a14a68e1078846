"""The weight of every node at maturity, and the price at any strike."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..claim import Date
from .outcome import Outcome

_AT_ONCE = 1024  # strikes, which bounds the memory


class Weights(Outcome):
    """For one spot. Its layers are for the price, and then perhaps for delta and half of gamma."""

    date: Date  # of maturity
    weights: Array  # (layers, spots, variances)
    paid: Array  # before maturity
    spot: Array

    def value(self, spot: Array, strike: Array) -> Array:
        claim, date = self.claim, self.date
        along_spots = self.weights.sum(axis=2)

        def one(option: tuple[Array, Array]) -> Array:
            spot, strike = option
            payoff = claim.payoff.with_strike(strike)
            line = claim.edges.at_maturity(payoff.smoothed(date), date)
            terms = jnp.sum(along_spots * line, axis=1) + self.paid
            # The march has carried the derivative by the spot, unless it carried the slopes.
            away = spot - lax.stop_gradient(spot)
            value = jnp.polyval(terms[::-1], away) * self.frame.discount(self.now)
            return self._settled(value[None], payoff, spot, jnp.array(False))

        options = spot.ravel(), strike.ravel()
        if spot.size <= _AT_ONCE:
            return jax.vmap(one)(options).reshape(spot.shape)
        return lax.map(one, options, batch_size=_AT_ONCE).reshape(spot.shape)

    def across_mesh(self) -> tuple[Array, Array]:
        return jnp.full_like(self.date.spots, self.spot), self.date.spots

    def node_position(self, spot: Array, strike: Array) -> Array:
        return self.date.axis.position(self.date.z(strike))
