"""What the contracts on a sum over returns have in common."""

import jax.numpy as jnp
from jax import Array

from ..._claims.fixings import SpotFixings
from ..._claims.scaled_fixings import ReturnFixings, ScaledFixings
from ..._market import Market
from ..._noun import Number
from ..base import Leg
from ..scheduled import Scheduled

# The least range of the layers, so that they stay distinct when the sum has no room to vary.
LEAST_RANGE = 1e-9


class OnReturns(Scheduled):
    """A contract on a sum with one term for each period between two fixings."""

    def _term(self, growth: Array) -> Array:
        """What one period adds to the sum, from the ratio of its two fixings."""
        raise NotImplementedError

    def _added(self, index: Array, growth: Array) -> Array:
        """`_term` on this date, or 0 on the contract's very first fixing, which ends no period."""
        return jnp.where(self._is_first_ever(index), 0, self._term(growth))

    @property
    def _past_sum(self) -> Array:
        return jnp.sum(self._term(jnp.asarray(self.fixed[1:] / self.fixed[:-1])))

    def _last_fixing(self, market: Market) -> Number:
        """The unit in which the spot is measured. Before the first fixing, any unit will do."""
        return self.fixed[-1] if self._past else market.spot

    def _check_structure(self) -> None:
        super()._check_structure()
        if self._past + self._count_dates() < 2:
            raise ValueError(
                f"{type(self).__name__}: a return needs two fixings, got one. For a return from "
                "today's spot, begin times with 0"
            )

    def _legs_of_the_sum(
        self, name: str, market: Market, is_homogeneous: bool, spots_per_layer: float
    ) -> list[Leg]:
        """The legs of a contract whose running number is the sum itself.

        Its methods see the spot divided by the last fixing, which needs homogeneous prices. `name`
        describes the contract in the error that is raised otherwise.
        """
        if not is_homogeneous:
            what = "a leverage" if market.dividends is None else "cash dividends"
            raise ValueError(
                f"a {name} cannot be priced under "
                f"{what}: it would need two running numbers, the last fixing and the sum so far"
            )
        claim = self._claim(ReturnFixings, spots_per_layer=spots_per_layer)
        return [Leg(claim, self._last_fixing(market))]

    def _scale(self, market: Market) -> Number:
        return 1.0


class LinearInReturns(OnReturns):
    """A contract that is linear in the sum, so each term is owed as soon as it is known.

    The sum then needs no state of its own, and the running number is the last fixing.
    """

    @property
    def start(self) -> Number:
        return self.fixed[-1] if self._past else 1.0

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return spot

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not is_homogeneous:
            return [Leg(self._claim(SpotFixings, degree=0))]
        unit = self._last_fixing(market)
        rules = self._with(fixed=self.fixed / unit) if self._past else self
        return [Leg(rules._claim(ScaledFixings, degree=0), unit)]
