"""Calls and puts: European, digital, American and Bermudan."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import (
    AnyArray,
    Number,
    Rule,
    elementwise,
    increasing,
    nonnegative,
    positive,
    require_sequence,
    schedule,
)
from .._types import Field, Numbers, Times
from .base import SLACK, SLACK_OF_JUMPS, Bounds, Instrument
from .kinds import KindField, Kinds, by_kind
from .past import Past
from .sheet import Exercise, TermSheet, paying_at, positive_part, where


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

    def _exercised(self, spot: AnyArray) -> AnyArray:
        """What exercise pays at this spot."""
        gain = elementwise("subtract", spot, self.strike)
        return positive_part(elementwise("multiply", self._sign, gain))

    def _term_sheet(self) -> TermSheet:
        return paying_at(self.maturity, lambda spot, _: self._exercised(spot))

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

    maturity: Field[Times]

    kind = KindField()  # type: ignore[assignment]
    _sometimes_a_leaf = "kind"
    _times = ("maturity",)

    def _arrays(self) -> dict[str, Number]:
        return ({} if isinstance(self._kind, str) else {"kind": self._kind}) | super()._arrays()

    def _in_words(self) -> dict[str, str | Number]:
        return {} if isinstance(self._kind, str) else {"kind": self.kind}

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield nonnegative("maturity", self.maturity)


class European(_Expiring):
    """A call or put, exercised at maturity.

    Args:
        kind: "call" or "put", or an array of them.
        strike, maturity: Numbers or arrays. The maturity is in years, or a date.
    """


class Digital(_Expiring):
    """Pays 1 at maturity if the spot is above the strike (a call), or below it (a put).

    Args:
        kind: "call" or "put", or an array of them.
        strike, maturity: Numbers or arrays. The maturity is in years, or a date.
    """

    def _term_sheet(self) -> TermSheet:
        return paying_at(self.maturity, lambda spot, _: where(self._exercised(spot) > 0, 1.0, 0.0))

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
        strike, maturity: Numbers or arrays. The maturity is in years, or a date.
    """

    def _term_sheet(self) -> TermSheet:
        return super()._term_sheet()._replace(exercise=Exercise(None, self._exercised))

    def _bounds(self, market: Market) -> Bounds:
        return self._bounds_if_early(market, now=True)


class Bermudan(_Struck):
    """A call or put that may be exercised on some dates.

    Args:
        kind: "call" or "put".
        strike: A number or an array.
        exercise_times: One increasing list, in years or of dates. The last is the maturity.
    """

    exercise_times: Field[Times]

    _schedules = _times = ("exercise_times",)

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

    def _term_sheet(self) -> TermSheet:
        exercise = Exercise(self.exercise_times, self._exercised)
        return super()._term_sheet()._replace(exercise=exercise)

    def _rest(self, past: Past) -> Instrument:
        """Today's exercise is the holder's choice, which no fixing settles."""
        return self._moved(past._replace(today_is_fixed=False))

    def _bounds(self, market: Market) -> Bounds:
        return self._bounds_if_early(market, now=False)
