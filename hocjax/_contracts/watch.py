"""When a barrier is watched: all the time, within a window, or on dates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.american_knock_out import ExerciseUntilKnockedOut, KnockOutDividends
from .._claims.barriers import Barriers, WindowBarriers, WindowDates
from .._claims.exercise import Right
from .._claims.pointwise import LinearObservation, Observation, Observed
from .._claims.touch import (
    AmericanSettlement,
    Instants,
    Interval,
    Settlement,
    is_between,
    is_touched,
)
from .._market import Dividends
from .._noun import Noun, Number, Rule, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._pde.pytree import Shared
from .._types import Field, Numbers
from .custom import Contract, Terms, rules_of_dates


class Window(Noun):
    """The time within which a barrier is watched continuously.

    Args:
        start, end: In years from today. Numbers or arrays.
    """

    start: Field[Numbers]
    end: Field[Numbers]

    def _rules(self) -> Iterator[Rule]:
        yield nonnegative("start", self.start)
        allowed = f"after the start ({show(self.start)}), and finite"
        holds = elementwise("greater", self.end, self.start)
        yield Rule("end", self.end, holds, allowed, other=self.start)
        yield positive("end", self.end)


class _KnockOut(Contract):
    """The rule of a barrier that is watched on dates."""

    dates: Field[Numbers]
    lower: Field[Numbers]
    upper: Field[Numbers]
    rebate: Field[Numbers]

    @property
    def levels(self) -> list[Number]:
        return [self.lower, self.upper]

    def _is_touched(self, spot: Array) -> Array:
        return is_touched(spot, self.lower, self.upper)

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        return jnp.where(self._is_touched(spot), self.rebate, values)


class _AmericanKnockOut(_KnockOut):
    """The holder exercises just before a date that would knock the option out, if that pays more.

    On a date that is today it is too late for that. A date with a dividend is left to
    `KnockOutDividends`, since nobody can exercise between the dividend and the watch.
    """

    sign: Field[Numbers]
    strike: Field[Numbers]
    maturity: Field[Numbers]
    dividend_times: Field[Numbers]

    schedules = ("dividend_times",)

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        date, times = jnp.asarray(self.dates)[index], self.dividend_times
        settlement = AmericanSettlement(self.rebate, Right(self.sign, self.strike))
        paid = jnp.where(date > 0, settlement.if_foreseen(spot), self.rebate)
        has_dividend = jnp.any(is_between(times, date, date) & (times <= self.maturity))
        return jnp.where(self._is_touched(spot) & ~has_dividend, paid, values)


class _KnockIn(_KnockOut):
    """Its two states are not yet knocked in, and the option itself."""

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        waiting, option = values
        return jnp.where(self._is_touched(spot), option, waiting), option


class Watcher(NamedTuple):
    """A contract's barriers, of which one may be None, and its argument `watch`."""

    lower: Number
    upper: Number
    watch: Any

    @property
    def is_on_dates(self) -> bool:
        return not isinstance(self.watch, Window | None)

    @property
    def dates(self) -> int:
        """How many dates it adds to a solve."""
        return len(self.watch) if self.is_on_dates else 2 * (self.watch is not None)

    @property
    def arrays(self) -> dict[str, Number]:
        return vars(self.watch) if isinstance(self.watch, Window) else {}

    def check_structure(self, owner: str) -> None:
        if self.is_on_dates and not (np.ndim(self.watch) and self.watch.shape[-1]):
            raise ValueError(
                f"{owner}: watch must be None, a Window(start, end) or a list of one or more "
                f"times, got {show(self.watch)}"
            )

    def rules(self, maturity: Number) -> Iterator[Rule]:
        watch = self.watch
        if self.is_on_dates:
            yield from rules_of_dates("watch", watch, maturity)
        elif watch is not None:
            yield from watch._rules()
            allowed = f"no later than the maturity ({show(maturity)})"
            holds = elementwise("less_equal", watch.end, maturity * (1 + 1e-12))
            yield Rule("the end of watch", watch.end, holds, allowed, other=maturity)

    def _observed(self, claim: Claim, rule: type[_KnockOut], event: type, *more: Number) -> Claim:
        terms = Terms.of(rule._unchecked(self.watch, self.lower, self.upper, *more))
        return claim.replace(
            payoff=Observed(claim.payoff, terms, claim.maturity),
            events=(*claim.events, event(terms, claim.maturity)),
        )

    def _anchored(self, claim: Claim) -> Claim:
        return claim.replace(anchor=self.upper if self.lower is None else self.lower)

    def _with_edges(self, claim: Claim, settlement: Settlement) -> Claim:
        """For barriers that are watched continuously."""
        if self.watch is None:
            return claim.replace(edges=Barriers(self.lower, self.upper, settlement))
        edges = WindowBarriers(self.lower, self.upper, settlement, self.watch.start)
        dates = WindowDates(edges, self.watch.end, claim.maturity)
        return claim.replace(edges=edges, events=(*claim.events, dates))

    def _times(self, maturity: Number) -> Interval | Instants:
        if self.is_on_dates:
            return Instants(Shared(self.watch))
        return Interval(0.0, maturity) if self.watch is None else Interval(**self.arrays)

    def knocked_in(self, claim: Claim) -> Claim:
        """On dates, for a claim whose two states are before and after it is knocked in."""
        return self._observed(claim, _KnockIn, Observation, 0.0)

    def knocked_out(self, claim: Claim, rebate: Number) -> Claim:
        """The claim, which now ends on a touch and pays the rebate at once."""
        if self.is_on_dates:
            return self._observed(self._anchored(claim), _KnockOut, LinearObservation, rebate)
        return self._with_edges(self._anchored(claim), Settlement(rebate))

    def american_knocked_out(
        self, claim: Claim, right: Right, rebate: Number, dividends: Dividends | None
    ) -> Claim:
        """The same for a claim that may be exercised at any time."""
        claim = self._anchored(claim).replace(constraint=ExerciseUntilKnockedOut(right))
        settlement = AmericanSettlement(rebate, right)
        times = np.zeros(0) if dividends is None else dividends.times
        if len(times):
            barriers = Barriers(self.lower, self.upper, settlement)
            event = KnockOutDividends(
                Shared(dividends), right, barriers, self._times(claim.maturity)
            )
            claim = claim.replace(events=(event,))
        if self.is_on_dates:
            terms = rebate, *right, claim.maturity, times
            return self._observed(claim, _AmericanKnockOut, Observation, *terms)
        return self._with_edges(claim, settlement)
