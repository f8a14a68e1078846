"""When a barrier is watched: all the time, within a window, or on dates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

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
from .._market import Dividends
from .._noun import Noun, Number, Rule, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._pde.pytree import Shared
from .._time.later import concrete_times, count_passed, moved_up
from .._time.same import is_between, is_by, today_exactly
from .._types import Field, Numbers
from . import by_date
from .by_date import ByDate, all_of
from .custom import Contract
from .custom.protocol import States
from .custom.terms import Terms
from .dates import rules_of_dates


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


class Watcher(NamedTuple):
    """A contract's barriers and their monitoring. It adds them to a claim.

    One of the barriers may be None. `watch` is the contract's argument of that name. On a shared
    date a dividend comes first, then the watch, and then the option's own event.
    """

    lower: ByDate | Number | None
    upper: ByDate | Number | None
    watch: Any  # None, a `Window` or an array of times, as `is_on_dates` tells apart

    @property
    def is_on_dates(self) -> bool:
        return not isinstance(self.watch, Window | None)

    @property
    def _constant_levels(self) -> tuple[Number | None, Number | None]:
        """`lower` and `upper`, where neither is a `ByDate`, as for any continuous watch."""
        assert not isinstance(self.lower, ByDate) and not isinstance(self.upper, ByDate)
        return self.lower, self.upper

    @property
    def date_count(self) -> int:
        """How many dates it adds to a solve."""
        return len(self.watch) if self.is_on_dates else 2 * (self.watch is not None)

    @property
    def arrays(self) -> dict[str, Number]:
        return vars(self.watch) if isinstance(self.watch, Window) else {}

    def is_touched_today(self, spot: float) -> bool:
        """For one trade: whether a barrier is being watched continuously now, and is touched."""
        is_open = self.watch is None or (not self.is_on_dates and is_by(self.watch.start, 0.0))
        return bool(is_open and is_touched(np.asarray(spot), *self._constant_levels))

    def after(self, time: float) -> "Watcher | None":
        """The watcher `time` years later, or None if its watch has ended by then."""
        if self.watch is None:
            return self
        if self.is_on_dates:
            passed = count_passed("watch", self.watch, time)
            if passed == self.watch.shape[-1]:
                return None
            lower, upper = (by_date.without_first(each, passed) for each in self[:2])
            return Watcher(lower, upper, moved_up(self.watch[..., passed:], time))
        has_ended = is_by(concrete_times("the end of watch", self.watch.end), time)
        if has_ended.any() and not has_ended.all():
            raise ValueError(
                f"after {time:g} years some of these windows have ended and some have not. "
                "Move those options apart"
            )
        start, end = (moved_up(each, time) for each in (self.watch.start, self.watch.end))
        return None if has_ended.any() else self._replace(watch=Window(start, end))

    def check_structure(self, owner: str) -> None:
        if self.is_on_dates and not (np.ndim(self.watch) and self.watch.shape[-1]):
            raise ValueError(
                f"{owner}: watch must be None, a Window(start, end) or a list of one or more "
                f"times, got {show(self.watch)}"
            )
        for name, level in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(level, ByDate) and not self.is_on_dates:
                raise ValueError(f"{owner}: {name} is a ByDate, so watch must be a list of times")
            if isinstance(level, ByDate):
                count = self.watch.shape[-1]
                by_date.require_one_each(f"{owner}: {name}", level, "times of watch", count)

    def rules(self, maturity: Number) -> Iterator[Rule]:
        watch = self.watch
        if self.is_on_dates:
            yield from rules_of_dates("watch", watch, maturity)
        elif watch is not None:
            yield from watch._rules()
            allowed = f"no later than the maturity ({show(maturity)})"
            holds = is_by(watch.end, maturity)
            yield Rule("the end of watch", watch.end, holds, allowed, other=maturity)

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
        barriers = Barriers(*self._constant_levels, settlement)
        events = tuple(WithinBarriers(event, barriers) for event in claim.events)
        if self.watch is None:
            return claim.replace(edges=barriers, events=events)
        start = today_exactly(self.watch.start)
        edges = WindowBarriers(*self._constant_levels, settlement, start, len(events))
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

        corridor = Corridor(*self._constant_levels, self._interval(claim.maturity))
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
        barriers = Barriers(*self._constant_levels, settlement)
        watched = (
            Instants(Shared(self.watch)) if self.is_on_dates else self._interval(claim.maturity)
        )
        event = KnockOutDividends(Shared(dividends), right, barriers, watched)
        return claim.replace(events=(event, *claim.events))
