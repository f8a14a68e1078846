"""`Past`: what is known of the time that has gone by, from which a contract finds what is left."""

from typing import Any, NamedTuple

import numpy as np

from .._noun import Number, is_traced
from .._stage import untraced
from .._time.later import count_passed, moved_up


class Past(NamedTuple):
    """`after` knows only how much time has passed. A history of fixings gives the other fields."""

    elapsed: float = 0.0  # today, in the contract's own times
    today_is_fixed: bool = False  # whether a date today has already happened
    spots: np.ndarray | None = None  # on each of the term sheet's dates that has passed
    state: Any = None  # the term sheet's, after those dates
    touched: bool = False  # whether its barrier has been touched

    @property
    def is_known(self) -> bool:
        return self.spots is not None

    def passed(self, what: str, times: Number) -> int:
        """How many of a sorted list of times have passed."""
        if self.is_known and is_traced(times := untraced(times)):
            return 0  # only times in years can be traced, and none of those is before today
        return count_passed(what, times, self.elapsed, self.today_is_fixed)

    def from_today(self, times: Number) -> Number:
        return moved_up(times, self.elapsed)
