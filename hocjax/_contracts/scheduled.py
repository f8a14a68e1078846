"""What the built-in contracts with a running number have in common."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import AnyArray, Number, Rule, positive, require_sequence, schedule
from .._stage import is_traced, untraced
from .._time.later import count_passed, moved_up
from .base import SLACK, Bounds
from .dates import rules_of_dates
from .path import PathContract


class Scheduled(PathContract):
    """A built-in `PathContract`: `times` are its future fixings, and `fixed` the past spots."""

    _declares_every_level = True
    schedules: ClassVar[tuple[str, ...]] = ("times", "fixed")

    # Fields of every subclass. Declared as fields here, they would come first in its constructor.
    if TYPE_CHECKING:

        @property
        def times(self) -> AnyArray: ...
        @property
        def fixed(self) -> AnyArray: ...

    @property
    def dates(self) -> AnyArray:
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
        """Refuse a subclass that overrides a method such as `update` or `payoff`.

        The claims use reductions that hold only for the built-in rules, and would ignore the
        change.
        """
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

    def _spots_for_a_moving_kink(self) -> int:
        """The default spot nodes, for a value whose kink follows the spot wherever that goes.

        Under a leverage or cash dividends, every cell must then be narrower than the spot's move
        from one fixing to the next. So bunched fixings need more nodes. Under `jit` or `vmap`,
        traced times cannot be seen to be bunched.
        """
        times = untraced(self.times)
        if is_traced(times) or times.ndim != 1 or len(times) < 2:
            return 161
        times = np.asarray(times)
        gap = np.median(np.diff(times))
        if not times[-1] > gap * max(250, 4 * len(times)):
            return 161
        return 321 if times[-1] <= 600 * gap else 641

    def _scale(self, market: Market) -> Number:
        return market.spot

    def _explain_failure(self, market: Market) -> None:
        """A built-in contract's rules are finite everywhere, so they are never the cause."""

    def _forwards(self, market: Market) -> tuple[Array, Array]:
        """The least and the most that each fixing can be worth on average, along a last axis.

        They differ under cash dividends, which are not paid in full if the spot is too low.
        """
        by_date = market._with(spot=jnp.expand_dims(market.spot, -1))
        net, gross = (x._net_forward(self.times) for x in (by_date, by_date._with(dividends=None)))
        return jnp.maximum(net, 0), gross

    def _paid_at_maturity(self, market: Market, least: Number, most: Number) -> Bounds:
        """The bounds on the price, from bounds on the expected payoff."""
        least, most, scale = jnp.broadcast_arrays(least, most, self._scale(market))
        slack = SLACK * jnp.maximum(scale, least)
        return Bounds(*(market._discount(self.maturity) * each for each in (least, most, slack)))
