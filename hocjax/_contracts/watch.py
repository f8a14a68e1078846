"""When a barrier is watched: all the time, within a window, or on dates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.barriers import Barriers, WindowBarriers, WindowDates
from .._claims.pointwise import LinearObservation, Observation, Observed
from .._noun import Noun, Number, Rule, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._types import Field, Numbers
from .custom import Contract, Terms, rules_of_dates


class Window(Noun):
    """The time within which a barrier is watched continuously.

    Args:
        start, end: In years from today. Numbers or arrays.
    """

    start: Field[Numbers]
    end: Field[Numbers]

    def _rules(self) -> Iterator[Rule]:
        yield nonnegative("start", self.start)
        allowed = f"after the start ({show(self.start)}), and finite"
        holds = elementwise("greater", self.end, self.start)
        yield Rule("end", self.end, holds, allowed, other=self.start)
        yield positive("end", self.end)


class _KnockOut(Contract):
    """The rule of a barrier that is watched on dates."""

    dates: Field[Numbers]
    lower: Field[Numbers]
    upper: Field[Numbers]
    rebate: Field[Numbers]

    @property
    def levels(self) -> list[Number]:
        return [self.lower, self.upper]

    def _is_touched(self, spot: Array) -> Array:
        return Barriers(self.lower, self.upper, None, (None, None)).is_touched(spot)

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        return jnp.where(self._is_touched(spot), self.rebate, values)


class _KnockIn(_KnockOut):
    """Its two states are not yet knocked in, and the option itself."""

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        waiting, option = values
        return jnp.where(self._is_touched(spot), option, waiting), option


class Watcher(NamedTuple):
    """A contract's barriers, of which one may be None, and its argument `watch`."""

    lower: Number
    upper: Number
    watch: Any

    @property
    def is_on_dates(self) -> bool:
        return not isinstance(self.watch, Window | None)

    @property
    def dates(self) -> int:
        """How many dates it adds to a solve."""
        return len(self.watch) if self.is_on_dates else 2 * (self.watch is not None)

    @property
    def arrays(self) -> dict[str, Number]:
        return vars(self.watch) if isinstance(self.watch, Window) else {}

    def check_structure(self, owner: str) -> None:
        if self.is_on_dates and not (np.ndim(self.watch) and self.watch.shape[-1]):
            raise ValueError(
                f"{owner}: watch must be None, a Window(start, end) or a list of one or more "
                f"times, got {show(self.watch)}"
            )

    def rules(self, maturity: Number) -> Iterator[Rule]:
        watch = self.watch
        if self.is_on_dates:
            yield from rules_of_dates("watch", watch, maturity)
        elif watch is not None:
            yield from watch._rules()
            allowed = f"no later than the maturity ({show(maturity)})"
            holds = elementwise("less_equal", watch.end, maturity * (1 + 1e-12))
            yield Rule("the end of watch", watch.end, holds, allowed, other=maturity)

    def _observed(self, claim: Claim, rule: type, event: type, rebate: Number) -> Claim:
        terms = Terms.of(rule._unchecked(self.watch, self.lower, self.upper, rebate))  # type: ignore[attr-defined]
        return claim.replace(
            payoff=Observed(claim.payoff, terms, claim.maturity),
            events=(*claim.events, event(terms, claim.maturity)),
        )

    def knocked_in(self, claim: Claim) -> Claim:
        """On dates, for a claim whose two states are before and after it is knocked in."""
        return self._observed(claim, _KnockIn, Observation, 0.0)

    def knocked_out(self, claim: Claim, rebate: Number, limits: Any = None) -> Claim:
        """The claim, which now ends on a touch and pays the rebate at once."""
        claim = claim.replace(anchor=self.upper if self.lower is None else self.lower)
        if self.is_on_dates:
            return self._observed(claim, _KnockOut, LinearObservation, rebate)
        arguments = self.lower, self.upper, rebate, limits or (rebate, rebate)
        if self.watch is None:
            return claim.replace(edges=Barriers(*arguments))
        edges = WindowBarriers(*arguments, self.watch.start)
        dates = WindowDates(edges, self.watch.end, claim.maturity)
        return claim.replace(edges=edges, events=(*claim.events, dates))
