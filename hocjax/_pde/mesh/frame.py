"""The mesh's moving frame of reference, and the market's rates as plain arrays."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._market import Curve, Market
from ..pytree import Record

_PIECES = 32  # curves are padded to a multiple of this, so a new length seldom recompiles


def _pieces(rate: Array | Curve) -> Array:
    """A column for each interval of constant forward rate.

    Its rows are the start, the end, and a and b in ∫ rate dt = a + b t.
    """
    if not isinstance(rate, Curve):
        return jnp.array([-np.inf, np.inf, 0, rate], rate.dtype)[:, None]
    times, integrals = (jnp.pad(x, (1, 0)) for x in (rate.times, rate.times * rate.zero_rates))
    lengths = jnp.diff(times)  # the first is zero if the curve starts at time 0
    forwards = jnp.diff(integrals) / jnp.where(lengths > 0, lengths, 1)
    ends = jnp.pad(times[1:-1], 1, constant_values=(-np.inf, np.inf))
    return jnp.stack([ends[:-1], ends[1:], integrals[:-1] - forwards * times[:-1], forwards])


def curves_of(market: Market) -> Array:
    """`_pieces` of the rate and of the yield, padded and stacked to the shape (2, 4, pieces)."""
    tables = [_pieces(market.rate), _pieces(market.dividend_yield)]
    size = -(-max(table.shape[1] for table in tables) // _PIECES) * _PIECES
    return jnp.stack([jnp.pad(table, ((0, 0), (0, size - table.shape[1]))) for table in tables])


class Frame(Record):
    """The mesh's coordinate is z = ln(spot) + shift(t).

    By default z follows the forward, which removes the rates from the PDE. It does not if the claim
    or the model has a feature at a fixed spot, such as a barrier or a leverage. In addition, the
    frame may move at a constant `speed`.
    """

    curves: Array
    maturity: Array
    unit: Array  # the claim's unit, in currency
    follows: Array  # 1 if it follows the forward, and else 0
    speed: Array
    offset: Array
    extra_yield: Array  # a quanto's typical one, or 0. It counts as part of the market's yield

    def _in_force(self, time: Array) -> tuple[Array, Array]:
        """For the rate and the yield: their integrals up to `time`, and their values just after."""
        start, end, *line = jnp.unstack(self.curves, axis=1)
        holds = (start <= time) & (time < end)
        constant, rates = (jnp.sum(jnp.where(holds, each, 0), axis=1) for each in line)
        rates += self.extra_yield * np.array([0, 1], rates.dtype)
        return constant + rates * time, rates

    def rates(self, time: Array) -> Array:
        """The interest rate and the yield just after `time`."""
        return self._in_force(time)[1]

    def _to_maturity(self, time: Array) -> Array:
        return self._in_force(self.maturity)[0] - self._in_force(time)[0]

    def growth(self, time: Array) -> Array:
        """ln(forward / spot), from `time` to maturity."""
        interest, dividends = self._to_maturity(time)
        return interest - dividends

    def discount(self, time: Array) -> Array:
        """The discount factor from maturity back to `time`."""
        return jnp.exp(-self._to_maturity(time)[0])

    def carry(self, time: Array) -> Array:
        """The risk-neutral drift r − q, less the speed at which the frame moves."""
        rate, dividend_yield = self.rates(time)
        return (1 - self.follows) * (rate - dividend_yield) - self.speed

    def shift(self, time: Array) -> Array:
        return self.offset + self.follows * self.growth(time) + self.speed * (self.maturity - time)

    def spots(self, z: Array, time: Array) -> Array:
        return jnp.exp(z - self.shift(time))
