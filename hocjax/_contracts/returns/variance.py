"""Swaps and options on discretely sampled realised variance."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array

from ..._market import Market
from ..._noun import AnyArray, Number, Rule, elementwise, nonnegative, numpy_for, positive
from ..._types import Field, Numbers, Times, default
from ..base import Bounds, Instrument
from ..kinds import SIGN
from ..past import Past
from ..sheet import State, positive_part
from .base import OnReturns


class _OnVariance(OnReturns):
    if TYPE_CHECKING:  # fields of both subclasses

        @property
        def strike(self) -> Number: ...
        @property
        def years(self) -> Number: ...

    def _term(self, ratio: AnyArray) -> AnyArray:
        return numpy_for(ratio).log(ratio) ** 2

    @property
    def _years(self) -> Number:
        return self.times[-1] - self.times[0] if self.years is None else self.years

    def _excess(self, total: Number) -> AnyArray:
        """The realised variance less the strike, from the sum of the squared log returns."""
        return elementwise("subtract", elementwise("divide", total, self._years), self.strike)

    @property
    def _least_excess(self) -> AnyArray:
        """`_excess`, if the spot never moves again."""
        return self._excess(self._past_sum)

    def _rest(self, past: Past) -> Instrument:
        """Once `times` has lost a fixing, it no longer gives the default of `years`."""
        has_begun = past.passed(f"times of a {type(self).__name__}", self.times)
        return OnReturns._rest(self._with(years=self._years) if has_begun else self, past)

    def _check_structure(self) -> None:
        super()._check_structure()
        if self._has_past and self.years is None:
            raise ValueError(
                f"{type(self).__name__}: with fixed, give years: the time from the first fixing "
                "to the last, by which the sum of the squared returns is divided"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield nonnegative("strike", self.strike)
        if self.years is not None:
            yield positive("years", self.years)


class VarianceSwap(_OnVariance):
    """Pays the realised variance less the strike, on the last fixing.

    The realised variance is the sum of the squared log returns between fixings, divided by `years`.

    Args:
        strike: A variance, such as 0.04 for a volatility of 20%. A number or an array.
        times: One increasing list: the fixings to come in years, where 0 is today's spot, or dates.
        fixed: The spots of past fixings.
        years: By default from the first of `times` to the last. It must be given with `fixed`.
    """

    strike: Field[Numbers]
    times: Field[Times]
    _: dataclasses.KW_ONLY
    fixed: Field[Numbers] = default(())
    years: Field[Numbers | None] = default(None)

    def payoff(self, spot: Array, running: State) -> Number:  # type: ignore[override]
        return self._excess(running[1])

    def _bounds(self, market: Market) -> Bounds:
        return self._paid_at_maturity(market, self._least_excess, jnp.inf)


class VarianceOption(_OnVariance):
    """A call or put on the realised variance.

    Only `simulate` prices it under a leverage or cash dividends.

    Args:
        kind: "call" or "put".
        strike, times, fixed, years: As for `VarianceSwap`.
    """

    kind: str
    strike: Field[Numbers]
    times: Field[Times]
    _: dataclasses.KW_ONLY
    fixed: Field[Numbers] = default(())
    years: Field[Numbers | None] = default(None)

    def payoff(self, spot: Array, running: State) -> Number:  # type: ignore[override]
        return positive_part(SIGN[self.kind] * self._excess(running[1]))

    def _bounds(self, market: Market) -> Bounds:
        """The returns to come can only add to the realised variance."""
        if self.kind == "put":
            return self._paid_at_maturity(market, 0.0, jnp.maximum(-self._least_excess, 0))
        return self._paid_at_maturity(market, jnp.maximum(self._least_excess, 0), jnp.inf)
