"""Autocallable notes.

A note is a `Contract` that users may subclass, so it has a backward `on_date` as well as its term
sheet.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import (
    AnyArray,
    Number,
    Rule,
    elementwise,
    finite,
    nonnegative,
    numpy_for,
    positive,
    require_sequence,
    schedule,
    show,
)
from .._time.padding import date_count, last_index
from .._types import Field, Numbers, Times, default
from . import by_date
from .base import SLACK_OF_JUMPS, Bounds, Instrument
from .by_date import ByDate, all_of, rule_for
from .custom import Contract
from .dates import rules_of_dates
from .past import Past
from .sheet import Condition, Fixed, Knock, State, TermSheet, where
from .watch import Watcher, Window


class Autocall(Contract):
    """A contract that ends on one of its times if the spot is above the trigger."""

    times: Field[Times]
    _: dataclasses.KW_ONLY
    strike: Field[Numbers]
    trigger: Field[Numbers]

    schedules: ClassVar[tuple[str, ...]] = ("times", "trigger")

    @property
    def dates(self) -> Number:
        return self.times

    @property
    def maturity(self) -> Number:
        return self.times[..., -1]

    def _is_called(self, index: AnyArray, spot: AnyArray) -> AnyArray:
        triggers = numpy_for(self.trigger, index).broadcast_to(self.trigger, self.times.shape)
        return spot > triggers[index]


class Autocallable(Autocall):
    """A note that pays coupons, ends early if the spot is high, and loses if it falls far.

    On each of `times`, while it is alive, it pays `coupon` if the spot is above `coupon_barrier`,
    and it ends and pays `notional` if the spot is above `trigger`. If it is still alive after the
    last time it pays `notional`, or `notional` × min(1, spot / `strike`) if it was knocked in.

    Args:
        times: One increasing list, in years or of dates. The last is the maturity.
        strike: The level from which a loss is measured. All levels are in the spot's units.
        trigger: One number, or one for each time. With `inf` the note is not called on that date.
        coupon: In money, for each time. A `ByDate` gives each time its own.
        coupon_barrier: 0 makes the coupon certain. It may be a `ByDate` too.
        protection: The knock-in barrier. The note is knocked in if the spot is below it at
            maturity, or touches it while it is watched.
        notional: In money.
        memory: Whether a coupon also makes up for those that were missed.
        watch: When `protection` is monitored before maturity: on a list of times, or continuously
            within a `Window`. Unlike for a `Barrier`, `None` means at maturity only.
        knocked_in: Whether it has been knocked in already.
        missed: With `memory`, the number of coupons that are in arrears today.
    """

    _: dataclasses.KW_ONLY
    coupon: Field[Numbers | ByDate]
    coupon_barrier: Field[Numbers | ByDate]
    protection: Field[Numbers]
    notional: Field[Numbers] = default(100.0)
    memory: bool = False
    watch: Field[Times | Window | None] = default(None)
    knocked_in: bool = False
    missed: Field[Numbers] = default(0.0)

    schedules = ("watch",)
    _times = ("times", "watch")
    _per_date = ("coupon", "coupon_barrier")

    @property
    def levels(self) -> list[Number]:
        return [self.trigger, all_of(self.coupon_barrier), self._at_risk_below, self.strike]

    @property
    def _at_risk_below(self) -> Number:
        return self.strike if self.knocked_in else self.protection

    def payoff(self, spot: Array) -> Array | tuple[Array, ...]:
        """With memory there is a second state: the value of one unit of coupons in arrears."""
        share = jnp.where(spot < self._at_risk_below, jnp.minimum(spot / self.strike, 1), 1)
        redemption = self.notional * share
        return (redemption, jnp.zeros_like(spot)) if self.memory else redemption

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        called, paid = self._is_called(index, spot), spot > by_date.on(self.coupon_barrier, index)
        # Coupons in arrears today are paid together with the next one, so they are added to it.
        coupon = by_date.on(self.coupon, index) * jnp.where(index == 0, 1 + self.missed, 1)
        note, arrear = values if self.memory else (values, 0)
        note = jnp.where(called, self.notional, note)
        arrear = jnp.where(called, 0, arrear)
        note = note + jnp.where(paid, coupon, coupon * arrear if self.memory else 0)
        return (note, jnp.where(paid, 1, arrear)) if self.memory else note

    @property
    def _watcher(self) -> Watcher:
        return Watcher(self.protection, None, self.watch)

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return {"watch": (Window,), "coupon": (ByDate,), "coupon_barrier": (ByDate,)}.get(name, ())

    def _arrays(self) -> dict[str, Number]:
        return super()._arrays() | self._watcher.arrays

    def _check_structure(self) -> None:
        require_sequence("Autocallable: times", self.times)
        count = self.times.shape[-1]
        if not count:
            raise ValueError("Autocallable: times must have at least one entry, got none")
        if np.shape(self.trigger) not in ((), (count,)):
            raise ValueError(
                f"Autocallable: trigger must be one number, or one for each of the {count} times, "
                f"got {show(self.trigger)}"
            )
        for name in ("coupon", "coupon_barrier"):
            by_date.require_one_each(f"Autocallable: {name}", getattr(self, name), "times", count)
        for name in ("memory", "knocked_in"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"Autocallable: {name} must be True or False, got {value!r}")
        self._watcher.check_structure("Autocallable")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from rules_of_dates("times", self.times, self.maturity)
        yield positive("strike", self.strike)
        yield schedule(Rule("trigger", self.trigger, self.trigger > 0, "positive"))
        coupon, barrier = self.coupon, self.coupon_barrier
        yield rule_for(finite("coupon", all_of(coupon)), coupon)
        yield rule_for(nonnegative("coupon_barrier", all_of(barrier)), barrier)
        yield from self._rules_of_missed()
        yield (nonnegative if self.watch is None else positive)("protection", self.protection)
        yield positive("notional", self.notional)
        yield from self._watcher.rules(self.maturity)

    def _rules_of_missed(self) -> Iterator[Rule]:
        missed = self.missed
        yield nonnegative("missed", missed)
        yield Rule("missed", missed, missed % 1 == 0, "a whole number")
        if not self.memory:
            yield Rule("missed", missed, missed == 0, "0 without memory=True")
        elif isinstance(self.coupon, ByDate):
            coupons = self.coupon.values
            allowed = (
                "0 where the coupons differ by date, since it does not say how large the missed "
                "ones were. Add what is owed to the first coupon"
            )
            holds = (missed == 0) | (coupons == coupons[..., :1]).all()
            yield Rule("missed", missed, holds, allowed, other=coupons)

    def _term_sheet(self) -> TermSheet:
        """Its state is the number of coupons in arrears, and what they amount to."""
        knock = None if self.watch is None or self.knocked_in else Knock(self._watcher)
        if self._needs_tracing():  # a user's subclass, which has changed the backward rules
            return super()._term_sheet()._replace(knock=knock)
        owed = elementwise("multiply", self.missed, by_date.on(self.coupon, np.zeros((), np.int32)))
        return TermSheet(self.times, self._on_time, (self.missed, owed), True, knock)

    def _on_time(self, index: AnyArray, spot: AnyArray, state: State, touched: Condition) -> Fixed:
        missed, owed = state[0] + 1, elementwise("add", state[1], by_date.on(self.coupon, index))
        is_paid = elementwise("greater", spot, by_date.on(self.coupon_barrier, index))
        is_remembered = ~is_paid & self.memory
        arrears = where(is_remembered, missed, 0.0), where(is_remembered, owed, 0.0)

        is_at_risk = elementwise(
            "logical_or", touched, elementwise("less", spot, self._at_risk_below)
        )
        share = where(
            is_at_risk, elementwise("minimum", elementwise("divide", spot, self.strike), 1.0), 1.0
        )
        is_called, is_last = self._is_called(index, spot), index == last_index(self.times)
        redeemed = elementwise(
            "multiply", self.notional, where(is_called, 1.0, where(is_last, share, 0.0))
        )
        return Fixed(arrears, elementwise("add", where(is_paid, owed, 0.0), redeemed), is_called)

    def _rest(self, past: Past) -> Instrument:
        if self._needs_tracing():  # a user's subclass, whose methods may index the dates
            if self.watch is None:
                return super()._rest(past)
            raise ValueError(
                f"{type(self).__name__} changes an Autocallable's rules and has a watch, so it "
                "cannot have dates, and after cannot move it. State it in years, as it stands"
            )
        passed, watcher = past.passed("times", self.times), self._watcher.rest(past)
        changes = {
            "trigger": self.trigger[..., passed:] if np.ndim(self.trigger) else self.trigger,
            "watch": watcher.watch if watcher else None,
            "knocked_in": self.knocked_in or past.touched,
        }
        if past.state is not None and passed and self.memory:
            changes |= self._arrears_as_terms(past.state, passed)
        return self._moved(past, **changes)

    def _arrears_as_terms(self, state: State, passed: int) -> dict[str, object]:
        """Where the coupons differ by date, what is owed is added to the next one."""
        missed, owed = state
        if not isinstance(self.coupon, ByDate):
            return {"missed": missed}
        if np.ndim(owed):
            raise ValueError(
                "Autocallable: with memory and a ByDate coupon, a note that has begun must be one "
                "option, since each has its own arrears. Put the notes in a Book"
            )
        coupons = self.coupon.values[passed:]
        return {
            "missed": 0.0,
            "coupon": ByDate(coupons + owed * (np.arange(len(coupons)) == 0).astype(float)),
        }

    def _settled(self, spot: float) -> "Autocallable":
        is_touched = self.watch is not None and self._watcher.is_touched_today(spot)
        return self._with(knocked_in=True) if is_touched else self

    def _bounds(self, market: Market) -> Bounds:
        """It pays at most its notional, and each coupon once. A user's subclass may pay more."""
        if self._traced is not None:
            return super()._bounds(market)
        coupons = all_of(self.coupon)
        ends = (
            (jnp.min(coupons), jnp.max(coupons))
            if isinstance(self.coupon, ByDate)
            else [coupons] * 2
        )
        low, high, missed, notional = jnp.broadcast_arrays(*ends, self.missed, self.notional)
        count = missed + date_count(self.times)
        least, most = count * jnp.minimum(low, 0), notional + count * jnp.maximum(high, 0)
        bounds = least, most, SLACK_OF_JUMPS * (most - least)
        return Bounds(*(market._largest_discount(self.maturity) * each for each in bounds))

    def _scale(self, market: Market) -> Number:
        return self.notional
