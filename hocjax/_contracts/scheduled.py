"""What the built-in contracts with a running number have in common."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._later import count_passed, moved_up
from .._market import Market
from .._noun import Number, Rule, is_traced, positive, require_sequence, schedule
from .base import SLACK, Bounds
from .custom import rules_of_dates
from .path import PathContract


class Scheduled(PathContract):
    """The base of the built-in contracts: `times` are their dates, and `fixed` the past fixings."""

    _declares_every_level = True
    schedules: ClassVar[tuple[str, ...]] = ("times", "fixed")

    if TYPE_CHECKING:
        times: Any
        fixed: Any

    @property
    def dates(self) -> Number:
        return self.times

    @property
    def _past(self) -> int:
        """The number of past fixings."""
        return self.fixed.shape[-1]

    def _is_first_ever(self, index: Array) -> Array:
        return jnp.logical_and(index == 0, not self._past)

    def _check_structure(self) -> None:
        for name in ("times", "fixed"):
            require_sequence(f"{type(self).__name__}: {name}", getattr(self, name))
        if not self.times.shape[-1]:
            raise ValueError(f"{type(self).__name__}: times must have at least one entry, got none")
        if "kind" in self._names():
            self._require_choice("kind", "call", "put")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from rules_of_dates("times", self.times, self.maturity)
        yield schedule(positive("fixed", self.fixed))

    def _with_functions_traced(self) -> Self:
        """Its claims are reductions that rest on its own rules, and would ignore any others."""
        if self._needs_tracing():
            raise ValueError(
                f"{type(self).__name__} changes the rules of a built-in contract, which is not "
                "supported. Write it as a subclass of PathContract"
            )
        return self

    def _after(self, time: float) -> Self:
        name = type(self).__name__
        if passed := count_passed(f"times of a {name}", self.times, time):
            raise ValueError(
                f"{name}: after {time:g} years {passed} of its fixings would be past, and their "
                "spots are not known. Build it as it stands, with those spots in fixed="
            )
        return self._rebuilt_with(times=moved_up(self.times, time))

    def _scale(self, market: Market) -> Number:
        return market.spot

    def _explain_failure(self, market: Market) -> None:
        """Its rules are finite everywhere."""


def bounds_of_an_option(scale: Number) -> Bounds:
    """It is worth no less than nothing."""
    zero = jnp.zeros_like(scale)
    return Bounds(zero, zero + jnp.inf, SLACK * jnp.asarray(scale))


def numpy_for(*numbers: Number) -> Any:
    """NumPy if they are concrete, so that they stay so under `jit` and equal solves are shared."""
    return jnp if is_traced(numbers) else np
