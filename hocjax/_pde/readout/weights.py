"""The transposed march's result: a weight for each node at maturity, which prices any strike."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..claim import Date
from .outcome import Outcome

_AT_ONCE = 1024  # strikes are priced in batches of this size, to limit memory


class Weights(Outcome):
    """Undiscounted Arrow–Debreu prices of the nodes at maturity, for one spot today.

    The first layer gives the price. If there are two more, they give delta and half of gamma.
    """

    date: Date  # the maturity
    weights: Array  # (layers, spots, variances)
    paid: Array  # for each layer, the value of what is paid before maturity
    spot: Array

    def value(self, spot: Array, strike: Array) -> Array:
        claim, date = self.claim, self.date
        along_spots = self.weights.sum(axis=2)

        def one(option: tuple[Array, Array]) -> Array:
            spot, strike = option
            payoff = claim.payoff.with_strike(strike)
            line = claim.edges.at_maturity(payoff.smoothed(date), date)
            terms = jnp.sum(along_spots * line, axis=1) + self.paid
            # `away` is zero, but has a derivative. If the march carried layers for delta and gamma,
            # this Taylor polynomial gives them as the derivatives by the spot. Otherwise those come
            # through the weights themselves.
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
