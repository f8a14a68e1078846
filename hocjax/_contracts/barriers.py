"""Barrier and touch options, watched all the time, within a window, or on dates."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import (
    AnyArray,
    Number,
    Rule,
    broadcast_shape,
    elementwise,
    nonnegative,
    positive,
    show,
)
from .._time.padding import last_index
from .._types import Field, Numbers, Times, default
from .autocallable import Autocallable
from .base import SLACK_OF_JUMPS, Bounds, Instrument
from .by_date import ByDate, all_of, rule_for
from .custom import Contract
from .linear import Cash
from .past import Past
from .path import PathContract
from .sheet import Condition, DateRule, Fixed, Knock, State, TermSheet, paying_at, where
from .vanilla import American, Digital, European, bounds_of_cash
from .watch import Watcher, Window


class _Watched(Instrument):
    """A contract with `lower`, `upper` and `watch`."""

    _optional = ("lower", "upper", "watch")
    _schedules = ("watch",)
    _times: ClassVar[tuple[str, ...]] = ("maturity", "watch")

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

    def _rest(self, past: Past) -> Instrument:
        watcher = self._watcher.rest(past)
        if watcher is None or past.touched:
            return self._without_barrier(past)
        return self._moved(past, **watcher._asdict(), **self._inner_rest(past))

    def _inner_rest(self, past: Past) -> dict[str, Instrument]:
        """What is left of any contract that is one of its fields."""
        return {}

    def _without_barrier(self, past: Past) -> Instrument:
        """What is left once the watch has ended, or after a touch that did not end the contract."""
        raise NotImplementedError

    def _settled(self, spot: float) -> Instrument:
        return self._once_touched() if self._watcher.is_touched_today(spot) else self

    def _once_touched(self) -> Instrument:
        """The contract that is left after a touch today."""
        raise NotImplementedError

    def _as_cash(self, amount: Number, maturity: Number) -> Cash:
        zeros = np.zeros(broadcast_shape(**self._arrays()))
        return Cash(elementwise("add", amount, zeros), maturity)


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
    watch: Field[Times | Window | None] = default(None)

    _static = ("knock",)
    _times = ("watch",)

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

    def _term_sheet(self) -> TermSheet:
        sheet = self.option._term_sheet()
        if self.knock == "out":
            return sheet._replace(knock=Knock(self._watcher, ends=True, cash=self.rebate))
        rule = sheet.rule and self._once_knocked_in(sheet.rule, sheet.times)
        return sheet._replace(rule=rule, knock=Knock(self._watcher))

    def _once_knocked_in(self, of_option: DateRule, times: AnyArray) -> DateRule:
        """Until the touch the option's dates do nothing, and the last one pays the rebate."""
        last = last_index(times) if times.ndim == 1 else times.shape[-1] - 1

        def rule(index: AnyArray, spot: AnyArray, state: State, touched: Condition) -> Fixed:
            fixed = of_option(index, spot, state, False)
            rebate = where(index == last, self.rebate, 0.0)
            return Fixed(
                jax.tree.map(lambda new, old: where(touched, new, old), fixed.state, state),
                where(touched, fixed.cash, rebate),
                elementwise("logical_and", touched, fixed.ends),
            )

        return rule

    def _inner_rest(self, past: Past) -> dict[str, Instrument]:
        return {"option": self.option._rest(past._replace(touched=False))}

    def _without_barrier(self, past: Past) -> Instrument:
        if self.knock == "out" or past.touched:
            return self._inner_rest(past)["option"]
        return self._as_cash(self.rebate, past.from_today(self.maturity))

    def _once_touched(self) -> Instrument:
        return self._as_cash(self.rebate, 0.0) if self.knock == "out" else self.option

    def _bounds(self, market: Market) -> Bounds:
        cash = market._largest_discount(self.maturity)
        lower, upper, slack, rebate, cash = jnp.broadcast_arrays(
            *self.option._bounds(market), self.rebate, cash
        )
        return Bounds(jnp.minimum(lower, 0), upper + rebate * cash, slack + SLACK_OF_JUMPS * rebate)

    def _scale(self, market: Market) -> Number:
        return self.option._scale(market)


class NoTouch(_Watched):
    """Pays 1 at maturity if the spot has touched no barrier.

    Args:
        maturity: In years, or a date.
        lower, upper: The barriers. Give either or both. Watched on dates, each may be a `ByDate`.
        watch: As for `Barrier`.
    """

    maturity: Field[Times]
    lower: Field[Numbers | ByDate | None] = default(None)
    upper: Field[Numbers | ByDate | None] = default(None)
    watch: Field[Times | Window | None] = default(None)

    def _term_sheet(self) -> TermSheet:
        sheet = paying_at(self.maturity, lambda spot, touched: 1.0)
        return sheet._replace(knock=Knock(self._watcher, ends=True))

    def _without_barrier(self, past: Past) -> Instrument:
        return self._as_cash(1.0, past.from_today(self.maturity))

    def _once_touched(self) -> Instrument:
        return self._as_cash(0.0, 0.0)

    def _bounds(self, market: Market) -> Bounds:
        return bounds_of_cash(market._discount(self.maturity))

    def _scale(self, market: Market) -> Number:
        return 1.0


class OneTouch(_Watched):
    """Pays 1 if the spot touches a barrier.

    Args:
        maturity: In years, or a date.
        lower, upper: The barriers. Give either or both. Watched on dates, each may be a `ByDate`.
        pay: "hit" pays at the touch, and "maturity" at maturity.
        watch: As for `Barrier`.
    """

    maturity: Field[Times]
    lower: Field[Numbers | ByDate | None] = default(None)
    upper: Field[Numbers | ByDate | None] = default(None)
    _: dataclasses.KW_ONLY
    pay: str = "hit"
    watch: Field[Times | Window | None] = default(None)

    _static = ("pay",)

    def _check_structure(self) -> None:
        self._require_choice("pay", "hit", "maturity")
        super()._check_structure()

    def _term_sheet(self) -> TermSheet:
        sheet = paying_at(self.maturity, lambda spot, touched: where(touched, 1.0, 0.0))
        return sheet._replace(knock=Knock(self._watcher, ends=self.pay == "hit", cash=1.0))

    def _without_barrier(self, past: Past) -> Instrument:
        return self._as_cash(float(past.touched), past.from_today(self.maturity))

    def _once_touched(self) -> Instrument:
        return self._as_cash(1.0, 0.0 if self.pay == "hit" else self.maturity)

    def _bounds(self, market: Market) -> Bounds:
        discount = market._largest_discount if self.pay == "hit" else market._discount
        return bounds_of_cash(discount(self.maturity))

    def _scale(self, market: Market) -> Number:
        return 1.0
