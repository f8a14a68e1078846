"""The spot, interest rates and dividends."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
from jax import Array

from ._noun import (
    Noun,
    Number,
    Rule,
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
from ._time.later import count_passed, moved_up
from ._time.same import is_by
from ._types import Field, Numbers, default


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


class Curve(Noun):
    """Continuously compounded zero rates, log-linear in the discount factor.

    The forward rate is constant between nodes, and the last one holds beyond the last node.

    Args:
        times: The nodes, in years and in increasing order.
        zero_rates: One for each, as decimals.
    """

    times: Field[Numbers]
    zero_rates: Field[Numbers]

    def _check_structure(self) -> None:
        _require_same_length(self, "zero_rates")
        if not self.times.shape[-1]:
            raise ValueError("Curve: times must have at least one entry, got none")

    def _rules(self) -> Iterator[Rule]:
        yield schedule(nonnegative("times", self.times))
        yield increasing("times", self.times)
        yield schedule(positive("the last of times", self.times[..., -1]))
        yield schedule(finite("zero_rates", self.zero_rates))

    def _piece(self, time: Number) -> tuple[Array, Array, Array]:
        """The interval that contains `time`: its start, −ln(discount) there, and forward rate."""
        nodes = jnp.pad(self.times, (1, 0))
        integrals = jnp.pad(self.times * self.zero_rates, (1, 0))
        i = jnp.searchsorted(nodes[1:-1], time, side="right", method="compare_all")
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


def integral(rate: Number | Curve, time: Number) -> Array:
    """∫ rate dt from 0 to `time`, for a number or a `Curve`."""
    if not isinstance(rate, Curve):
        return jnp.multiply(rate, time)
    start, so_far, forward_rate = rate._piece(time)
    return so_far + forward_rate * (time - start)


class Dividends(Noun):
    """Cash dividends: at each time the spot drops by the amount, to no less than zero.

    A dividend on the maturity is paid before the payoff is fixed. A later one has no effect.

    Args:
        times: The ex-dates, in years from today and in increasing order.
        amounts: One for each, in money.
    """

    times: Field[Numbers]
    amounts: Field[Numbers]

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


class Market(Noun):
    """The spot, interest rates and dividends.

    Args:
        spot: A number, or an array that broadcasts against the contract's numbers.
        rate: Continuously compounded, as a decimal or a `Curve`.
        dividend_yield: In the same form. For a currency it is the foreign rate.
        dividends: Cash `Dividends`, on top of the yield.
    """

    spot: Field[Numbers]
    rate: Field[Numbers | Curve] = default(0.0)
    dividend_yield: Field[Numbers | Curve] = default(0.0)
    dividends: Dividends | None = None

    _optional = ("dividends",)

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
        parts = {name: x for name, x in vars(self).items() if isinstance(x, Curve | Dividends)}
        return self._rebuilt_with(**{name: part._after(time) for name, part in parts.items()})

    def _breaks(self) -> list[Array]:
        """The times at which a forward rate changes, as one array for each curve."""
        return [r.times[:-1] for r in (self.rate, self.dividend_yield) if isinstance(r, Curve)]

    def _discount(self, time: Number) -> Array:
        return jnp.exp(-integral(self.rate, time))

    def _carry(self, time: Number) -> Array:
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
