"""The transposed march's result: a weight for each node at maturity, which prices any strike."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._stage import known, untraced
from ..claim import Date, FinalValue
from ..mesh.smoothing import with_barriers
from ..pytree import Record

_AT_ONCE = 1024  # strikes are priced in batches of this size, to limit memory


class Weights(Record):
    """Undiscounted Arrow–Debreu prices of the nodes at maturity, for one spot today.

    The first row gives the price. If there are two more, they give delta and half of gamma. The
    methods are those of `MeshValues`, with the strike in place of the spot.
    """

    now: Array
    spot: Array
    payoff: FinalValue  # without its strike
    limits: list[Array]
    date: Date  # the maturity
    weights: Array  # (rows, spots, variances)
    paid: Array  # for each row, the value of what is paid before maturity

    def at(self, spot: Array, strike: Array) -> tuple[Array, Array]:
        date, along_spots = self.date, self.weights.sum(axis=2)

        def one(option: tuple[Array, Array]) -> Array:
            spot, strike = option
            line = self.payoff.with_strike(strike).smoothed(date)
            terms = jnp.sum(along_spots * with_barriers(line, date.axis, self.limits), axis=1)
            # `away` is zero, but has a derivative. If the march carried rows for delta and gamma,
            # this Taylor polynomial gives them as the derivatives by the spot. Otherwise those come
            # through the weights themselves.
            away = spot - lax.stop_gradient(spot)
            return jnp.polyval((terms + self.paid)[::-1], away) * date.frame.discount(self.now)

        if spot.size <= _AT_ONCE:
            values = jax.vmap(one)((spot, strike))
        else:
            values = lax.map(one, (spot, strike), batch_size=_AT_ONCE)
        return values[None], jnp.zeros_like(spot, bool)

    def payoff_for(self, payoff: FinalValue, strike: Array) -> FinalValue:
        return payoff.with_strike(strike)

    def places(self, shifts: Array) -> Array:
        return known(untraced(self.date.axis.nodes)) - shifts[1]

    def options_at(self, levels: Array) -> tuple[Array, Array]:
        return self.spot, levels

    def level_of(self, spot: Array, strike: Array) -> Array:
        return strike
