"""The spot, interest rates and dividends."""

import dataclasses
import datetime
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._noun import (
    AnyArray,
    Noun,
    Number,
    Rule,
    broadcast_shape,
    elementwise,
    finite,
    increasing,
    nonnegative,
    numpy_for,
    positive,
    require_sequence,
    schedule,
    shape_of,
    show,
)
from ._stage import is_traced, untraced
from ._time.closes import Closes
from ._time.later import count_passed, moved_up
from ._time.same import is_by
from ._time.timed import DAYS_PER_YEAR, Dates, Timed, as_time, one_date, years_from
from ._types import Day, Field, Numbers, Times, default


def _require_same_length(noun: Noun, name: str) -> None:
    owner = type(noun).__name__
    times, values = noun.__dict__["times"], noun.__dict__[name]
    require_sequence(f"{owner}: times", times)
    require_sequence(f"{owner}: {name}", values)
    if times.shape[-1] != values.shape[-1]:
        raise ValueError(
            f"{owner}: times and {name} must have the same length, "
            f"got {times.shape[-1]} and {values.shape[-1]}"
        )


class Curve(Timed):
    """Continuously compounded zero rates, log-linear in the discount factor.

    The forward rate is constant between nodes, and the last one holds beyond the last node.

    Args:
        times: The nodes in increasing order: in years, or dates from the market's `as_of` on.
        zero_rates: One for each, as decimals.
    """

    times: Field[Times]
    zero_rates: Field[Numbers]

    _times = ("times",)

    def _check_structure(self) -> None:
        _require_same_length(self, "zero_rates")
        if not self.times.shape[-1]:
            raise ValueError("Curve: times must have at least one entry, got none")

    def _rules(self) -> Iterator[Rule]:
        yield schedule(nonnegative("times", self.times))
        yield increasing("times", self.times)
        yield schedule(positive("the last of times", self.times[..., -1]))
        yield schedule(finite("zero_rates", self.zero_rates))

    def _piece(self, time: Number) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The interval that contains `time`: its start, −ln(discount) there, and forward rate."""
        xp = numpy_for(self, time)
        nodes = xp.pad(self.times, (1, 0))
        integrals = xp.pad(self.times * self.zero_rates, (1, 0))
        i = elementwise("less_equal", nodes[1:-1], xp.expand_dims(time, -1)).sum(-1, dtype=np.int32)
        rate = (integrals[i + 1] - integrals[i]) / (nodes[i + 1] - nodes[i])
        return nodes[i], integrals[i], rate

    def _after(self, time: float) -> "Curve | Number":
        """The curve `time` years later, with the same forward rates.

        Past the last node the forward rate is constant, so the result is a single number.
        """
        passed = count_passed("a Curve's times", self.times, time, today_too=True)
        xp = numpy_for(self)
        times, integrals = (
            xp.concatenate([0 * each[..., :1], each], axis=-1)
            for each in xp.broadcast_arrays(self.times, self.times * self.zero_rates)
        )
        i = min(passed, self.times.shape[-1] - 1)
        rate = xp.diff(integrals)[..., i : i + 1] / xp.diff(times)[..., i : i + 1]
        if passed > i:
            return rate[..., 0]
        so_far = integrals[..., i : i + 1] + rate * (time - times[..., i : i + 1])
        left = times[..., i + 1 :] - time
        return Curve(left, (integrals[..., i + 1 :] - so_far) / left)


def integral(rate: Number | Curve, time: Number) -> AnyArray:
    """∫ rate dt from 0 to `time`, for a number or a `Curve`."""
    if not isinstance(rate, Curve):
        return elementwise("multiply", rate, time)
    start, so_far, forward_rate = rate._piece(time)
    return so_far + forward_rate * (time - start)


def summed(*terms: tuple[int, Number | Curve]) -> Number | Curve:
    """The sum of rates, each with a sign. If any is a curve, the sum has all their nodes."""
    curves = [rate.times for _, rate in terms if isinstance(rate, Curve)]
    if not curves:
        flat: Any = terms
        return sum(sign * rate for sign, rate in flat)
    xp = numpy_for(curves)
    nodes = xp.sort(xp.concatenate(curves))
    nodes = xp.append(nodes, nodes[-1] + 1)  # so that the last interval has a length
    total = sum(sign * integral(rate, nodes) for sign, rate in terms)
    return Curve._unchecked(nodes, total / xp.where(nodes > 0, nodes, 1))


class Dividends(Timed):
    """Cash dividends: at each time the spot drops by the amount, to no less than zero.

    A dividend on the maturity is paid before the payoff is fixed. A later one has no effect.

    Args:
        times: The ex-dates in increasing order: in years from today, or dates. A dividend that
            is dated today or earlier has been paid.
        amounts: One for each, in money.
    """

    times: Field[Times]
    amounts: Field[Numbers]

    _times = ("times",)

    def _check_structure(self) -> None:
        _require_same_length(self, "amounts")

    def _rules(self) -> Iterator[Rule]:
        yield schedule(positive("times", self.times))
        yield increasing("times", self.times)
        yield schedule(nonnegative("amounts", self.amounts))

    def _after(self, time: float) -> "Dividends | None":
        paid = count_passed("the Dividends' times", self.times, time, today_too=True)
        if paid == self.times.shape[-1]:
            return None
        return Dividends(moved_up(self.times[..., paid:], time), self.amounts[..., paid:])


class Market(Timed):
    """The spot, interest rates and dividends.

    Args:
        spot: A number, or an array that broadcasts against the contract's numbers.
        rate: Continuously compounded, as a decimal or a `Curve`.
        dividend_yield: In the same form. For a currency it is the foreign rate.
        dividends: Cash `Dividends`, on top of the yield.
        as_of: Today's date. The time of any other date is its days from this one, over 365.
        fixings: The spot's close on past dates, as a dict or a pandas Series. Contracts replay
            their past dates over it. Closes after `as_of` are ignored.
    """

    spot: Field[Numbers]
    rate: Field[Numbers | Curve] = default(0.0)
    dividend_yield: Field[Numbers | Curve] = default(0.0)
    dividends: Dividends | None = None
    _: dataclasses.KW_ONLY
    as_of: Field[Day | None] = default(None)
    fixings: Any = None

    _optional = ("dividends",)
    _static = ("as_of", "fixings")

    def __post_init__(self) -> None:
        if self.as_of is not None:
            self.__dict__["as_of"] = one_date("Market: as_of", self.as_of)
        if not isinstance(self.fixings, Closes | None):
            self.__dict__["fixings"] = Closes(self.fixings)
        super().__post_init__()

    def discount(self, time: Times) -> Array:
        """The discount factor to a time in years, or to a date. It may be an array."""
        return self._undated()._discount(self._years_to("discount", time))

    def forward(self, time: Times) -> Array:
        """The forward price, net of cash dividends up to and on that time or date.

        The time broadcasts against the spot.
        """
        years = self._years_to("forward", time)
        broadcast_shape(spot=self.spot, time=years)
        return jnp.maximum(self._undated()._net_forward(years), 0)

    def _years_to(self, verb: str, time: Times) -> Number:
        self._require_single()
        given = as_time(f"{verb}: time", time)
        years = (
            years_from(self._today(f"the date {given}"), given)
            if isinstance(given, Dates)
            else given
        )
        rule = nonnegative("time", years)
        if rule.is_known_to_fail():
            raise ValueError(f"{verb}: time must be today or later, and finite, got {show(given)}")
        return jnp.where(rule.holds, years, np.nan) if is_traced(years) else years

    def _today(self, what: str) -> datetime.date:
        if self.as_of is None:
            raise ValueError(f'Market: {what} needs today\'s date, as in as_of="2026-03-04"')
        return self.as_of

    def _undated(self) -> Self:
        """In years from today, without its date and its history: all that a compiled stage sees."""
        if self.as_of is None:
            return self
        market = self._with(as_of=None, fixings=None)._in_years(self.as_of)
        if not (isinstance(self.dividends, Dividends) and self.dividends._is_dated()):
            return market
        return market._with(dividends=self.dividends._in_years(self.as_of)._after(0.0))

    def _validate(self) -> None:
        if self.fixings is not None:
            self._today("fixings")
        for name in ("rate", "dividend_yield", "dividends"):
            part = getattr(self, name)
            if not (isinstance(part, Curve | Dividends) and part._is_dated()):
                continue
            years = np.asarray(years_from(self._today(f"{name} has dates, and"), part.times))
            if isinstance(part, Curve) and (years.min() < 0 or years.max() == 0):
                raise ValueError(
                    f"Market: the dates of {name} must be from as_of ({self.as_of}) on, and end "
                    f"after it, since zero rates run from today. Got {part.times}"
                )
        Noun._validate(self._undated())

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return {"spot": (), "dividends": (object,)}.get(name, (Curve,))

    def _check_structure(self) -> None:
        if not isinstance(self.dividends, Dividends | None):
            raise ValueError(
                f"Market: dividends must be Dividends(times, amounts) or None, "
                f"got {self.dividends!r}"
            )

    def _require_single(self) -> None:
        for name in ("rate", "dividend_yield", "dividends"):
            value = getattr(self, name)
            arrays = value.__dict__.values() if isinstance(value, Noun) else [value]
            if any(len(shape_of(array)) > isinstance(value, Noun) for array in arrays):
                raise ValueError(
                    f"Market: {name} must describe a single market here, got {show(value)}. "
                    "For a term structure use Curve, and for a batch of markets jax.vmap"
                )

    def _rules(self) -> Iterator[Rule]:
        yield positive("spot", self.spot)
        for name in ("rate", "dividend_yield", "dividends"):
            value = getattr(self, name)
            if isinstance(value, Noun):
                yield from value._rules()
            elif value is not None:
                yield finite(name, value)

    def _after(self, time: float) -> Self:
        """It keeps a date only if the time is a whole number of days."""
        market, days = self._undated(), time * DAYS_PER_YEAR
        parts = {name: x for name, x in vars(market).items() if isinstance(x, Curve | Dividends)}
        later = market._rebuilt_with(**{name: part._after(time) for name, part in parts.items()})
        if self.as_of is None or abs(days - round(days)) > 1e-6:
            return later
        fixings = self.fixings
        if fixings is not None and isinstance(self.spot, float):
            fixings = fixings.with_default(self.as_of, self.spot)
        return later._with(as_of=self.as_of + datetime.timedelta(round(days)), fixings=fixings)

    def _breaks(self) -> list[Array]:
        """The times at which a forward rate changes, as one array for each curve."""
        return [r.times[:-1] for r in (self.rate, self.dividend_yield) if isinstance(r, Curve)]

    def _discount(self, time: Number) -> Array:
        return jnp.exp(-integral(self.rate, time))

    def _carry(self, time: Number) -> AnyArray:
        """ln(forward / spot), before cash dividends."""
        return integral(self.rate, time) - integral(self.dividend_yield, time)

    def _largest_discount(self, time: Number, of_yield: bool = False) -> Array:
        """The largest discount factor to any time from 0 to `time`, by the rate or the yield."""
        rate = self.dividend_yield if of_yield else self.rate
        least = jnp.minimum(integral(rate, time), 0)
        if isinstance(rate, Curve):
            times, integrals, until = jnp.broadcast_arrays(
                rate.times, rate.times * rate.zero_rates, jnp.expand_dims(time, -1)
            )
            least = jnp.minimum(least, jnp.min(jnp.where(times < until, integrals, 0), axis=-1))
        return jnp.exp(-least)

    def _net_forward(self, time: Number) -> Array:
        """The forward net of the cash dividends up to and on `time`, broadcast with the spot."""
        spot, time = jnp.broadcast_arrays(self.spot, time)
        if self.dividends is not None:
            times, amounts = self.dividends.times, self.dividends.amounts
            values = amounts * jnp.exp(-self._carry(times))
            times, values, until = jnp.broadcast_arrays(times, values, time[..., None])
            spot = spot - jnp.where(is_by(times, until), values, 0).sum(-1)
        return spot * jnp.exp(self._carry(time))

    def _reference_level(self) -> Number:
        """A level for the lattice of mesh centres to pass through: the dividends' sum, or else 1.

        The sum scales with the unit of currency, and does not depend on the spot.
        """
        total = 0.0 if self.dividends is None else untraced(self.dividends.amounts).sum()
        return jnp.where(total > 0, total, 1) if is_traced(total) else float(total) or 1.0
