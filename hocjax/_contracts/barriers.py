"""Barrier and touch options, watched all the time, within a window, or on dates."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.exercise import ExerciseAnyTime
from .._claims.lines import Line, Lines
from .._claims.states import Remainder
from .._market import Market
from .._noun import Number, Rule, broadcast_shape, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._time.later import maturity_after
from .._types import Field, Numbers, default
from .autocallable import Autocallable
from .base import SLACK_OF_JUMPS, Bounds, Instrument, Leg, Resolution
from .by_date import ByDate, all_of, rule_for
from .custom import Contract
from .path import PathContract
from .vanilla import American, Digital, European, bounds_of_cash
from .watch import Watcher, Window


class Cash(Contract):
    """Pays a fixed amount at maturity. `after` returns one if only a sure payment is left."""

    amount: Field[Numbers]
    maturity: Field[Numbers]

    def payoff(self, spot: Array) -> Array:
        return self.amount + 0 * spot

    def _after(self, time: float) -> Self:
        return self._rebuilt_with(maturity=maturity_after("Cash", self.maturity, time))


class _Watched(Instrument):
    """A contract with `lower`, `upper` and `watch`."""

    _optional = ("lower", "upper", "watch")
    _schedules = ("watch",)

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        nouns = {"option": object, "watch": Window, "lower": ByDate, "upper": ByDate}
        return (nouns[name],) if name in nouns else ()

    @property
    def _watcher(self) -> Watcher:
        return Watcher(*(getattr(self, name) for name in Watcher._fields))

    def _arrays(self) -> dict[str, Number]:
        return super()._arrays() | self._watcher.arrays

    def _check_structure(self) -> None:
        name = type(self).__name__
        if all(level is None for level in self._watcher[:2]):
            raise ValueError(f"{name}: give lower, upper or both; got neither")
        self._watcher.check_structure(name)
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        lower, upper, _ = self._watcher
        yield nonnegative("maturity", self.maturity)
        for name, level in (("lower", lower), ("upper", upper)):
            if level is not None:
                yield rule_for(positive(name, all_of(level)), level)
        if lower is not None and upper is not None:
            low, high = all_of(lower), all_of(upper)
            if isinstance(lower, ByDate) and isinstance(upper, ByDate):
                holds = (lower.values < upper.values).all()
            else:
                highest = lower.values.max() if isinstance(lower, ByDate) else low
                lowest = upper.values.min() if isinstance(upper, ByDate) else high
                holds = elementwise("less", highest, lowest)
            yield Rule("lower", low, holds, f"below upper ({show(upper)})", other=high)
        yield from self._watcher.rules(self.maturity)

    def _after(self, time: float) -> Instrument:
        """Assumes that the barrier has not been touched in the meantime."""
        maturity = maturity_after(type(self).__name__, self.maturity, time)
        watcher = self._watcher.after(time)
        if watcher is None:
            return self._never_touched(time, maturity)
        return self._rebuilt_with(**watcher._asdict(), **self._terms_after(time, maturity))

    def _terms_after(self, time: float, maturity: Number) -> dict[str, object]:
        """The fields that change with time, other than the barrier's own."""
        return {"maturity": maturity}

    def _never_touched(self, time: float, maturity: Number) -> Instrument:
        """The contract that is left once the watch has ended without a touch."""
        raise NotImplementedError

    def _settled(self, spot: float) -> Instrument:
        return self._once_touched() if self._watcher.is_touched_today(spot) else self

    def _once_touched(self) -> Instrument:
        """The contract that is left after a touch today."""
        raise NotImplementedError

    def _as_cash(self, amount: Number, maturity: Number) -> Cash:
        zeros = np.zeros(broadcast_shape(**self._arrays()))
        return Cash(elementwise("add", amount, zeros), maturity)

    def _knocked_out(self, claim: Claim, rebate: Number) -> Leg:
        return Leg(self._watcher.knocked_out(claim, rebate))

    def _resolution(self) -> Resolution:
        if self._watcher.is_on_dates:
            return Resolution(161, 41, 6, space_order=2.5).with_observations(
                self._watcher.date_count
            )
        return Resolution(161, 41, 6 if self._watcher.watch is None else 12, space_order=2)


class Barrier(_Watched):
    """An option that is knocked out, or in, when the spot touches a barrier.

    Args:
        option: A `European`, `Digital`, `American` or `Payoff`, or a `Contract` of your own.
            A knock-in starts at the touch, in its first state, and gets nothing from earlier dates.
        lower, upper: The barriers. Give either or both. Watched on dates, each may be a `ByDate`.
        knock: "out" or "in".
        rebate: Paid at the hit if it is knocked out, or at maturity if it was never knocked in.
        watch: When the barriers are monitored: continuously (`None`), continuously within a
            `Window`, or on a list of times.
    """

    option: European | Digital | American | Contract
    lower: Field[Numbers | ByDate | None] = default(None)
    upper: Field[Numbers | ByDate | None] = default(None)
    knock: str = "out"
    rebate: Field[Numbers] = default(0.0)
    watch: Field[Numbers | Window | None] = default(None)

    _static = ("knock",)

    @property
    def maturity(self) -> Number:
        return self.option._known_maturity()

    def _check_structure(self) -> None:
        option = self.option
        if not isinstance(option, European | Digital | American | Contract):
            raise ValueError(
                "Barrier: option must be a European or a Digital, an American, a Payoff or a "
                f"Contract of your own, got {option!r}"
            )
        if isinstance(option, PathContract):
            raise ValueError(
                f"Barrier: a {type(option).__name__} has a running number, and cannot take a "
                "barrier. For one that is watched on its dates, write a PathContract with ends"
            )
        if isinstance(option, Autocallable) and option.watch is not None:
            raise ValueError(
                "Barrier: an Autocallable with a watch has a barrier already, and cannot take "
                "another. Give it watch=None"
            )
        self._require_choice("knock", "out", "in")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from self.option._rules()
        yield from super()._rules()
        yield nonnegative("rebate", self.rebate)

    def _valid(self) -> Array:
        return jnp.logical_and(*jnp.broadcast_arrays(super()._valid(), self.option._valid()))

    def _require_single(self) -> None:
        super()._require_single()
        self.option._require_single()

    def _arrays(self) -> dict[str, Number]:
        """A field of the option is prefixed with "option." if the barrier has one of that name."""
        own = {name: getattr(self, name) for name in ("lower", "upper", "rebate")}
        own = {name: x for name, x in own.items() if not isinstance(x, ByDate | None)}
        own |= self._watcher.arrays
        inner = self.option._arrays().items()
        return {f"option.{name}" if name in own else name: x for name, x in inner} | own

    def _terms_after(self, time: float, maturity: Number) -> dict[str, object]:
        return {"option": self.option._after(time)}

    def _never_touched(self, time: float, maturity: Number) -> Instrument:
        is_out = self.knock == "out"
        return self.option._after(time) if is_out else self._as_cash(self.rebate, maturity)

    def _once_touched(self) -> Instrument:
        return self._as_cash(self.rebate, 0.0) if self.knock == "out" else self.option

    def _with_functions_traced(self) -> Self:
        return self._with(option=self.option._with_functions_traced())

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        claim, rebate, watcher = self.option._unscaled_claim(), self.rebate, self._watcher
        if self.knock == "in" and claim.is_plain:
            # In-out parity: hold the option, and exchange it for the rebate at maturity if no
            # barrier has been touched.
            given_back = claim.replace(payoff=Remainder(claim.payoff, rebate))
            return [*self.option._legs(market, is_homogeneous), self._knocked_out(given_back, 0.0)]
        if self.knock == "in":
            return [Leg(watcher.knocked_in(claim, rebate, market.dividends))]
        if isinstance(claim.constraint, ExerciseAnyTime):
            right = claim.constraint.right
            return [Leg(watcher.american_knocked_out(claim, right, rebate, market.dividends))]
        return [self._knocked_out(claim, rebate)]

    def _resolution(self) -> Resolution:
        option = self.option
        if isinstance(option, American):
            return option._resolution().with_dates(self._watcher.date_count)
        own_dates = option._count_dates() if isinstance(option, Contract) else 0
        return super()._resolution().with_observations(own_dates)

    def _bounds(self, market: Market) -> Bounds:
        cash = market._largest_discount(self.maturity)
        lower, upper, slack, rebate, cash = jnp.broadcast_arrays(
            *self.option._bounds(market), self.rebate, cash
        )
        return Bounds(jnp.minimum(lower, 0), upper + rebate * cash, slack + SLACK_OF_JUMPS * rebate)

    def _scale(self, market: Market) -> Number:
        return self.option._scale(market)

    def _explain_failure(self, market: Market) -> None:
        self.option._explain_failure(market)


def _cash(maturity: Number, amount: float) -> Claim:
    return Claim(maturity, Lines(1.0, Line(amount), Line(amount)))


class NoTouch(_Watched):
    """Pays 1 at maturity if the spot has touched no barrier.

    Args:
        maturity: In years.
        lower, upper: The barriers. Give either or both. Watched on dates, each may be a `ByDate`.
        watch: As for `Barrier`.
    """

    maturity: Field[Numbers]
    lower: Field[Numbers | ByDate | None] = default(None)
    upper: Field[Numbers | ByDate | None] = default(None)
    watch: Field[Numbers | Window | None] = default(None)

    def _never_touched(self, time: float, maturity: Number) -> Instrument:
        return self._as_cash(1.0, maturity)

    def _once_touched(self) -> Instrument:
        return self._as_cash(0.0, 0.0)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        return [self._knocked_out(_cash(self.maturity, 1.0), 0.0)]

    def _bounds(self, market: Market) -> Bounds:
        return bounds_of_cash(market._discount(self.maturity))

    def _scale(self, market: Market) -> Number:
        return 1.0


class OneTouch(_Watched):
    """Pays 1 if the spot touches a barrier.

    Args:
        maturity: In years.
        lower, upper: The barriers. Give either or both. Watched on dates, each may be a `ByDate`.
        pay: "hit" pays at the touch, and "maturity" at maturity.
        watch: As for `Barrier`.
    """

    maturity: Field[Numbers]
    lower: Field[Numbers | ByDate | None] = default(None)
    upper: Field[Numbers | ByDate | None] = default(None)
    _: dataclasses.KW_ONLY
    pay: str = "hit"
    watch: Field[Numbers | Window | None] = default(None)

    _static = ("pay",)

    def _check_structure(self) -> None:
        self._require_choice("pay", "hit", "maturity")
        super()._check_structure()

    def _never_touched(self, time: float, maturity: Number) -> Instrument:
        return self._as_cash(0.0, maturity)

    def _once_touched(self) -> Instrument:
        return self._as_cash(1.0, 0.0 if self.pay == "hit" else self.maturity)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if self.pay == "hit":
            return [self._knocked_out(_cash(self.maturity, 0.0), 1.0)]
        leg = self._knocked_out(_cash(self.maturity, -1.0), 0.0)  # a bond, less a no-touch
        return [leg._replace(claim=leg.claim.replace(bond=1.0))]

    def _bounds(self, market: Market) -> Bounds:
        discount = market._largest_discount if self.pay == "hit" else market._discount
        return bounds_of_cash(discount(self.maturity))

    def _scale(self, market: Market) -> Number:
        return 1.0
