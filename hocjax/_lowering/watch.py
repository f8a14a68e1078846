"""Adding a barrier to a claim: as edges of the mesh if it is continuous, and else as events."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.american_knock_out import ExerciseUntilKnockedOut, KnockOutDividends
from .._claims.barriers import Barriers, WindowBarriers, WindowDates, WithinBarriers
from .._claims.exercise import ExerciseAnyTime, Right
from .._claims.knock_in import (
    Corridor,
    ExerciseOnceKnockedIn,
    KnockInAnyTime,
    KnockInDividends,
    KnockInWindow,
)
from .._claims.pointwise import LinearObservation, Observation, Observed
from .._claims.states import OnceKnockedIn, WithRebate
from .._claims.touch import AmericanSettlement, Instants, Interval, Settlement, is_touched
from .._contracts import ByDate, Contract, by_date
from .._contracts.by_date import all_of
from .._contracts.watch import Watcher
from .._market import Dividends
from .._noun import Number
from .._pde.claim import Claim
from .._pde.pytree import Shared
from .._time.same import is_between, is_by, today_exactly
from .._types import Field, Numbers
from .base import dates_to_resolve
from .terms import States, Terms


class _KnockOut(Contract):
    """A discretely monitored knock-out: on a date with a touch, each state pays the rebate."""

    dates: Field[Numbers]
    lower: Field[Numbers | ByDate]
    upper: Field[Numbers | ByDate]
    rebate: Field[Numbers]

    @property
    def levels(self) -> list[Number]:
        return [all_of(self.lower), all_of(self.upper)]

    def _is_touched(self, index: Array, spot: Array) -> Array:
        return is_touched(spot, by_date.on(self.lower, index), by_date.on(self.upper, index))

    def on_date(self, index: Array, spot: Array, values: Any) -> States:
        is_out = self._is_touched(index, spot)
        return jax.tree.map(lambda state: jnp.where(is_out, self.rebate, state), values)


class _AmericanKnockOut(_KnockOut):
    """A discretely monitored knock-out of an American option.

    The holder exercises just before a date that would knock the option out, if that pays more than
    the rebate. If the date is today, it is too late for that. A date with a dividend is left to
    `KnockOutDividends`, since nobody can exercise between the dividend and the watch.
    """

    sign: Field[Numbers]
    strike: Field[Numbers]
    maturity: Field[Numbers]
    dividend_times: Field[Numbers]

    schedules = ("dividend_times",)

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        date, times = jnp.asarray(self.dates)[index], self.dividend_times
        settlement = AmericanSettlement(self.rebate, Right(self.sign, self.strike))
        paid = jnp.where(is_by(date, 0.0), self.rebate, settlement.if_foreseen(spot))
        has_dividend = jnp.any(is_between(times, date, date) & is_by(times, self.maturity))
        return jnp.where(self._is_touched(index, spot) & ~has_dividend, paid, values)


class _KnockIn(_KnockOut):
    """A discretely monitored knock-in. State 0 awaits the touch, and the rest are the option's."""

    def on_date(self, index: Array, spot: Array, values: tuple[Array, ...]) -> States:
        waiting, *option = values
        return jnp.where(self._is_touched(index, spot), option[0], waiting), *option


class Monitoring(Watcher):
    """A `Watcher` that adds its barriers to a claim."""

    @property
    def date_count(self) -> int:
        """How many dates it adds to a solve."""
        return dates_to_resolve(self.watch) if self.is_on_dates else 2 * (self.watch is not None)

    def _observed(self, claim: Claim, rule: type[_KnockOut], event: type, *more: Number) -> Claim:
        """Add discrete monitoring. `more` are the fields of `rule` that follow its barriers."""
        terms = Terms.of(rule._unchecked(self.watch, self.lower, self.upper, *more))
        return claim.replace(
            payoff=Observed(claim.payoff, terms, claim.maturity),
            events=(event(terms, claim.maturity), *claim.events),
        )

    def _anchored(self, claim: Claim) -> Claim:
        """Make the lattice of mesh centres pass through a barrier."""
        level = self.upper if self.lower is None else self.lower
        return claim.replace(anchor=level.values[0] if isinstance(level, ByDate) else level)

    def _with_edges(self, claim: Claim, settlement: Settlement) -> Claim:
        """Add continuous monitoring, by making the barriers the ends of the spot axis."""
        barriers = Barriers(*self.constant_levels, settlement)
        events = tuple(WithinBarriers(event, barriers) for event in claim.events)
        if self.watch is None:
            return claim.replace(edges=barriers, events=events)
        start = today_exactly(self.watch.start)
        edges = WindowBarriers(*self.constant_levels, settlement, start, len(events))
        dates = WindowDates(edges, self.watch.end, claim.maturity)
        return claim.replace(edges=edges, events=(dates, *events))

    def _interval(self, maturity: Number) -> Interval:
        if self.watch is None:
            return Interval(0.0, maturity)
        return Interval(today_exactly(self.watch.start), self.watch.end)

    def knocked_in(self, claim: Claim, rebate: Number, dividends: Dividends | None) -> Claim:
        """Make the claim start at a touch. Without a touch, the rebate is paid at maturity."""
        exercise = claim.constraint if isinstance(claim.constraint, ExerciseAnyTime) else None
        claim = claim.replace(
            payoff=WithRebate(claim.payoff, rebate), events=tuple(map(OnceKnockedIn, claim.events))
        )
        if self.is_on_dates:
            if exercise:
                claim = claim.replace(constraint=exercise.replace(exercising_state=1))
            return self._observed(claim, _KnockIn, Observation, 0.0)

        corridor = Corridor(*self.constant_levels, self._interval(claim.maturity))
        events = KnockInWindow(corridor, claim.maturity), *claim.events
        if dividends is not None and len(dividends.times):
            events = KnockInDividends(Shared(dividends), corridor), *events
        constraint = (
            ExerciseOnceKnockedIn(exercise.right, corridor=corridor)
            if exercise
            else KnockInAnyTime(corridor)
        )
        return self._anchored(claim).replace(events=events, constraint=constraint)

    def knocked_out(self, claim: Claim, rebate: Number) -> Claim:
        """Make the claim end at a touch, and pay the rebate at once."""
        if self.is_on_dates:
            return self._observed(self._anchored(claim), _KnockOut, LinearObservation, rebate)
        return self._with_edges(self._anchored(claim), Settlement(rebate))

    def american_knocked_out(
        self, claim: Claim, right: Right, rebate: Number, dividends: Dividends | None
    ) -> Claim:
        """Like `knocked_out`, for a claim that may be exercised at any time."""
        claim = self._anchored(claim).replace(constraint=ExerciseUntilKnockedOut(right))
        settlement = AmericanSettlement(rebate, right)
        times = np.zeros(0) if dividends is None else dividends.times
        if self.is_on_dates:
            terms = rebate, *right, claim.maturity, times
            claim = self._observed(claim, _AmericanKnockOut, Observation, *terms)
        else:
            claim = self._with_edges(claim, settlement)
        if not len(times):
            return claim
        if isinstance(self.lower, ByDate) or isinstance(self.upper, ByDate):
            raise ValueError(
                "Barrier: an American cannot be knocked out at levels that are ByDate under cash "
                "dividends. Use one level for all the dates, or a dividend yield"
            )
        barriers = Barriers(*self.constant_levels, settlement)
        watched = (
            Instants(Shared(self.watch)) if self.is_on_dates else self._interval(claim.maturity)
        )
        event = KnockOutDividends(Shared(dividends), right, barriers, watched)
        return claim.replace(events=(event, *claim.events))
