"""Autocallable notes, written on the same base as a user's own contract."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import Number, Rule, finite, nonnegative, positive, require_sequence, schedule, show
from .._time.later import count_passed, maturity_after, moved_up
from .._types import Field, Numbers, default
from . import by_date
from .base import SLACK_OF_JUMPS, Bounds, Instrument, Leg, Resolution
from .by_date import ByDate, all_of, rule_for
from .custom import Contract
from .dates import rules_of_dates
from .watch import Watcher, Window


class _Autocall(Contract):
    """A contract that ends on one of its times if the spot is above the trigger."""

    times: Field[Numbers]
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

    def _is_called(self, index: Array, spot: Array) -> Array:
        return spot > jnp.broadcast_to(self.trigger, self.times.shape)[index]


class _Protection(_Autocall):
    """What the holder saves if the note is never knocked in: a put that ends if it is called."""

    protection: Field[Numbers]

    @property
    def levels(self) -> list[Number]:
        return [self.trigger, self.protection, self.strike]

    def payoff(self, spot: Array) -> Array:
        return jnp.where(spot < self.protection, 0, jnp.maximum(1 - spot / self.strike, 0))

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        return jnp.where(self._is_called(index, spot), 0, values)


class Autocallable(_Autocall):
    """A note that pays coupons, ends early if the spot is high, and loses if it falls far.

    On each of `times`, while it is alive, it pays `coupon` if the spot is above `coupon_barrier`,
    and it ends and pays `notional` if the spot is above `trigger`. If it is still alive after the
    last time it pays `notional`, or `notional` × min(1, spot / `strike`) if it was knocked in.

    Args:
        times: One increasing list, in years. The last is the maturity.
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
    watch: Field[Numbers | Window | None] = default(None)
    knocked_in: bool = False
    missed: Field[Numbers] = default(0.0)

    schedules = ("watch",)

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

    def _after(self, time: float) -> Instrument:
        if self._needs_tracing():  # a user's subclass, whose methods may index the dates
            if self.watch is None:
                return super()._after(time)
            return Instrument._after(self, time)
        maturity_after("Autocallable", self.maturity, time)
        passed = count_passed("times", self.times, time)
        return self._rebuilt_with(
            times=moved_up(self.times[..., passed:], time),
            trigger=self.trigger[..., passed:] if np.ndim(self.trigger) else self.trigger,
            coupon=by_date.without_first(self.coupon, passed),
            coupon_barrier=by_date.without_first(self.coupon_barrier, passed),
            watch=watcher.watch if (watcher := self._watcher.after(time)) else None,
        )

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        """A watched note is a note that is already knocked in, plus a knock-out `_Protection`."""
        if self.watch is None or self.knocked_in:
            return super()._legs(market, is_homogeneous)
        knocked_in = self._with(protection=self.strike, watch=None, _traced=None)
        knocked_in = knocked_in._with_functions_traced()
        protection = _Protection._unchecked(self.times, self.strike, self.trigger, self.protection)
        claim = self._watcher.knocked_out(protection._unscaled_claim(), 0.0)
        return [*knocked_in._legs(market, is_homogeneous), Leg(claim, size=self.notional)]

    def _settled(self, spot: float) -> "Autocallable":
        is_touched = self.watch is not None and self._watcher.is_touched_today(spot)
        return self._with(knocked_in=True) if is_touched else self

    def _resolution(self) -> Resolution:
        return super()._resolution().with_observations(self._watcher.date_count)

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
        count = missed + self.times.shape[-1]
        least, most = count * jnp.minimum(low, 0), notional + count * jnp.maximum(high, 0)
        bounds = least, most, SLACK_OF_JUMPS * (most - least)
        return Bounds(*(market._largest_discount(self.maturity) * each for each in bounds))

    def _scale(self, market: Market) -> Number:
        return self.notional
