"""What the built-in contracts with a running number have in common."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Self, cast

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import AnyArray, Number, Rule, numpy_for, positive, require_sequence, schedule
from .._time.padding import date_count, is_real
from .base import SLACK, Bounds, Instrument
from .dates import rules_of_dates
from .past import Past
from .path import PathContract
from .sheet import State


class Scheduled(PathContract):
    """A built-in `PathContract`: `times` are its future fixings, and `fixed` the past spots.

    In a trade that has begun, both lists keep their lengths as fixings pass. `times` is then padded
    as in `_time/padding.py`, and `fixed` with leading zeros.
    """

    _times: ClassVar[tuple[str, ...]] = ("times",)
    schedules: ClassVar[tuple[str, ...]] = ("times", "fixed")

    # Fields of every subclass. Declared as fields here, they would come first in its constructor.
    if TYPE_CHECKING:

        @property
        def times(self) -> AnyArray: ...
        @property
        def fixed(self) -> AnyArray: ...

    @property
    def dates(self) -> AnyArray:
        return self.times

    @property
    def _has_past(self) -> bool:
        return self.fixed.shape[-1] > 0

    @property
    def _past(self) -> Number:
        """The number of past fixings."""
        return self._sum_of_past(numpy_for(self.fixed).ones_like(self.fixed))

    @property
    def _to_come(self) -> Number:
        return date_count(self.times)

    def _fixed_or(self, padding: Number) -> AnyArray:
        """`fixed`, with this number in place of its padding."""
        return numpy_for(self.fixed, padding).where(self.fixed > 0, self.fixed, padding)

    def _sum_of_past(self, terms: AnyArray) -> AnyArray:
        """The sum of a term for each entry of `fixed`, leaving out its padding."""
        return numpy_for(self.fixed, terms).where(self.fixed > 0, terms, 0).sum()

    def _sum_to_come(self, terms: Array) -> Array:
        """The sum along a last axis with a term for each of `times`, leaving out its padding."""
        return jnp.where(jnp.broadcast_to(is_real(self.times), terms.shape), terms, 0).sum(-1)

    def _is_first_ever(self, index: Array) -> Array:
        return (index == 0) & (not self._has_past)

    def _as_arguments(
        self, index: AnyArray, spot: AnyArray, running: State
    ) -> tuple[Array, Array, State]:
        """The built-in rules take NumPy's arrays too, which are far quicker for one history."""
        return cast(Array, index), cast(Array, spot), running

    def _check_structure(self) -> None:
        for name in ("times", "fixed"):
            require_sequence(f"{type(self).__name__}: {name}", getattr(self, name))
        if not self.times.shape[-1]:
            raise ValueError(f"{type(self).__name__}: times must have at least one entry, got none")
        if "kind" in self._names():
            self._require_choice("kind", "call", "put")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from rules_of_dates("times", self.times, self.maturity)
        yield schedule(positive("fixed", self.fixed))

    def _rest(self, past: Past) -> Instrument:
        name = type(self).__name__
        passed = past.passed(f"times of a {name}", self.times)
        if not passed:
            return self._moved(past)
        if past.spots is None:
            raise ValueError(
                f"{name}: after {past.elapsed:g} years {passed} of its fixings would be past, and "
                "their spots are not known. Build it as it stands, with those spots in fixed="
            )
        return self._moved(past, fixed=numpy_for(self.fixed).append(self.fixed, past.spots))

    def _padded_like(self, whole: Instrument) -> Self:
        rest = super()._padded_like(whole)
        if rest is self:
            return self
        return rest._with(fixed=numpy_for(self.fixed).pad(self.fixed, (len(self.times), 0)))

    def _scale(self, market: Market) -> Number:
        return market.spot

    def _forwards(self, market: Market, times: AnyArray) -> tuple[Array, Array]:
        """The least and the most that the spot at each time can be on average, along a last axis.

        They differ under cash dividends, which are not paid in full if the spot is too low.
        """
        by_date = market._with(spot=jnp.expand_dims(market.spot, -1))
        net, gross = (x._net_forward(times) for x in (by_date, by_date._with(dividends=None)))
        return jnp.maximum(net, 0), gross

    def _paid_at_maturity(self, market: Market, least: Number, most: Number) -> Bounds:
        """The bounds on the price, from bounds on the expected payoff."""
        least, most, scale = jnp.broadcast_arrays(least, most, self._scale(market))
        slack = SLACK * jnp.maximum(scale, least)
        return Bounds(*(market._discount(self.maturity) * each for each in (least, most, slack)))
