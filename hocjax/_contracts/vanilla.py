"""Calls and puts: European, digital, American and Bermudan."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
from jax import Array

from .._claims.exercise import ExerciseAnyTime, ExerciseDates, Right
from .._claims.lines import Line, Lines
from .._market import Market
from .._noun import Number, Rule, increasing, nonnegative, positive, require_sequence, schedule
from .._pde.claim import Claim
from .._pde.pytree import Shared
from .._time.later import count_passed, maturity_after, moved_up
from .._types import Field, Numbers
from .base import SLACK, SLACK_OF_JUMPS, Bounds, Instrument, Leg, Resolution
from .kinds import KindField, Kinds, by_kind


def option_payoff(kind: str | Number, strike: Number) -> Lines:
    below, above = Line(shares=by_kind(kind, 0.0, -1.0)), Line(shares=by_kind(kind, 1.0, 0.0))
    return Lines(strike, below, above)


class _Struck(Instrument):
    """A call or put with a strike."""

    kind: Field[Kinds]
    strike: Field[Numbers]

    _static = ("kind",)

    @property
    def _kind(self) -> str | Number:
        """A string, or an array of signs."""
        return vars(self)["kind"]

    @property
    def _sign(self) -> Number:
        return by_kind(self._kind, 1.0, -1.0)

    def _rules(self) -> Iterator[Rule]:
        yield positive("strike", self.strike)

    def _payoff(self, strike: Number) -> Lines:
        return option_payoff(self._kind, strike)

    def _bounds(self, market: Market) -> Bounds:
        """The bounds of a European option."""
        spot, maturity, strike = jnp.broadcast_arrays(market.spot, self.maturity, self.strike)
        discount, forward = market._discount(maturity), spot * jnp.exp(market._carry(maturity))
        lower = by_kind(self._kind, market._net_forward(maturity) - strike, strike - forward)
        upper, strike, discount = jnp.broadcast_arrays(
            by_kind(self._kind, forward, strike), strike, discount
        )
        slack = SLACK * jnp.maximum(upper, strike)
        return Bounds(*(discount * each for each in (jnp.maximum(lower, 0), upper, slack)))

    def _bounds_if_early(self, market: Market, now: bool) -> Bounds:
        """The bounds with early exercise. `now` says whether it can be exercised today."""
        spot, maturity, strike = jnp.broadcast_arrays(market.spot, self.maturity, self.strike)
        lower, _, slack = _Struck._bounds(self, market)
        of_share = spot * market._largest_discount(maturity, of_yield=True)
        upper = by_kind(self._kind, of_share, strike * market._largest_discount(maturity))
        if now:
            lower = jnp.maximum(lower, by_kind(self._kind, spot - strike, strike - spot))
        return Bounds(lower, upper, jnp.maximum(slack, SLACK * upper))


class _Expiring(_Struck):
    """A call or put whose maturity is a field, and whose `kind` may be an array."""

    maturity: Field[Numbers]

    kind = KindField()  # type: ignore[assignment]
    _sometimes_a_leaf = "kind"

    def _arrays(self) -> dict[str, Number]:
        return ({} if isinstance(self._kind, str) else {"kind": self._kind}) | super()._arrays()

    def _in_words(self) -> dict[str, str | Number]:
        return {} if isinstance(self._kind, str) else {"kind": self.kind}

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield nonnegative("maturity", self.maturity)

    def _after(self, time: float) -> Self:
        return self._rebuilt_with(maturity=maturity_after(type(self).__name__, self.maturity, time))

    def _unscaled_claim(self) -> Claim:
        """The claim in units of currency, with its mesh around the spot, as a barrier needs."""
        return Claim(self.maturity, self._payoff(self.strike), anchor=1.0)


class European(_Expiring):
    """A call or put, exercised at maturity.

    Args:
        kind: "call" or "put", or an array of them.
        strike, maturity: Numbers or arrays. The maturity is in years.
    """

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not is_homogeneous:
            return [Leg(self._unscaled_claim().replace(anchor=market._reference_level()))]
        return [Leg(Claim(self.maturity, self._payoff(1.0)), self.strike, self.strike)]

    def _resolution(self) -> Resolution:
        return Resolution(97, 33, 4)


class Digital(_Expiring):
    """Pays 1 at maturity if the spot is above the strike (a call), or below it (a put).

    Args:
        kind: "call" or "put", or an array of them.
        strike, maturity: Numbers or arrays. The maturity is in years.
    """

    def _payoff(self, strike: Number) -> Lines:
        below, above = by_kind(self._kind, 0.0, 1.0), by_kind(self._kind, 1.0, 0.0)
        return Lines(strike, Line(below), Line(above))

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not is_homogeneous:
            return [Leg(self._unscaled_claim().replace(anchor=market._reference_level()))]
        return [Leg(Claim(self.maturity, self._payoff(1.0)), self.strike)]

    def _resolution(self) -> Resolution:
        return Resolution(129, 33, 6)

    def _bounds(self, market: Market) -> Bounds:
        return bounds_of_cash(market._discount(self.maturity))

    def _scale(self, market: Market) -> Number:
        return 1.0


def bounds_of_cash(most: Array) -> Bounds:
    return Bounds(jnp.zeros_like(most), most, SLACK_OF_JUMPS * most)


class American(_Expiring):
    """A call or put that may be exercised at any time up to maturity.

    Args:
        kind: "call" or "put", or an array of them.
        strike, maturity: Numbers or arrays. The maturity is in years.
    """

    def _right(self, strike: Number) -> ExerciseAnyTime:
        return ExerciseAnyTime(Right(self._sign, strike))

    def _unscaled_claim(self) -> Claim:
        return super()._unscaled_claim().replace(constraint=self._right(self.strike))

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        claim = Claim(self.maturity, self._payoff(1.0), constraint=self._right(1.0))
        return [Leg(claim, self.strike, self.strike)]

    def _resolution(self) -> Resolution:
        return Resolution(161, 41, 64, steps_per_date=8, space_order=2, time_order=1.5)

    def _bounds(self, market: Market) -> Bounds:
        return self._bounds_if_early(market, now=True)


class Bermudan(_Struck):
    """A call or put that may be exercised on some dates.

    Args:
        kind: "call" or "put".
        strike: A number or an array.
        exercise_times: One increasing list, in years. The last is the maturity.
    """

    exercise_times: Field[Numbers]

    _schedules = ("exercise_times",)

    @property
    def maturity(self) -> Number:
        return self.exercise_times[..., -1]

    def _check_structure(self) -> None:
        self._require_choice("kind", "call", "put")
        require_sequence("Bermudan: exercise_times", self.exercise_times)
        if not self.exercise_times.shape[-1]:
            raise ValueError("Bermudan: exercise_times must have at least one entry, got none")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield schedule(nonnegative("exercise_times", self.exercise_times))
        yield increasing("exercise_times", self.exercise_times)

    def _after(self, time: float) -> Self:
        maturity_after("Bermudan", self.maturity, time)
        passed = count_passed("exercise_times", self.exercise_times, time)
        return self._rebuilt_with(exercise_times=moved_up(self.exercise_times[..., passed:], time))

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        dates = ExerciseDates(Right(self._sign, 1.0), Shared(self.exercise_times[:-1]))
        claim = Claim(self.maturity, self._payoff(1.0), events=(dates,))
        return [Leg(claim, self.strike, self.strike)]

    def _resolution(self) -> Resolution:
        return Resolution(145, 33, 4, space_order=2.5).with_dates(len(self.exercise_times))

    def _bounds(self, market: Market) -> Bounds:
        return self._bounds_if_early(market, now=False)
