"""When a barrier is watched: all the time, within a window, or on dates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._noun import (
    AnyArray,
    Number,
    Rule,
    elementwise,
    nonnegative,
    numpy_for,
    positive,
    show,
)
from .._stage import is_traced
from .._time.later import concrete_times
from .._time.same import is_by
from .._time.timed import Timed
from .._types import Field, Times
from . import by_date
from .by_date import ByDate
from .dates import rules_of_dates
from .past import Past


class Window(Timed):
    """The time within which a barrier is watched continuously.

    Args:
        start, end: In years from today, or dates. Each may be an array.
    """

    start: Field[Times]
    end: Field[Times]

    _times = ("start", "end")

    def _rules(self) -> Iterator[Rule]:
        yield nonnegative("start", self.start)
        allowed = f"after the start ({show(self.start)}), and finite"
        holds = elementwise("greater", self.end, self.start)
        yield Rule("end", self.end, holds, allowed, other=self.start)
        yield positive("end", self.end)


class Watcher(NamedTuple):
    """A contract's barriers and their monitoring.

    One of the barriers may be None. `watch` is the contract's argument of that name. On a shared
    date a dividend comes first, then the watch, and then the option's own event.
    """

    lower: ByDate | Number | None
    upper: ByDate | Number | None
    watch: Any  # None, a `Window` or an array of times, as `is_on_dates` tells apart

    @property
    def is_on_dates(self) -> bool:
        return not isinstance(self.watch, Window | None)

    @property
    def constant_levels(self) -> tuple[Number | None, Number | None]:
        """`lower` and `upper`, where neither is a `ByDate`, as for any continuous watch."""
        assert not isinstance(self.lower, ByDate) and not isinstance(self.upper, ByDate)
        return self.lower, self.upper

    @property
    def arrays(self) -> dict[str, Number]:
        return vars(self.watch) if isinstance(self.watch, Window) else {}

    def touches(self, spots: AnyArray) -> AnyArray:
        """Whether each spot is on or beyond a barrier. Their last axis is the time.

        Against a `ByDate`, the spots are those of its first dates.
        """

        def along_time(level: ByDate | Number) -> AnyArray:
            if isinstance(level, ByDate):
                return level.values[: spots.shape[-1]]
            return numpy_for(level).expand_dims(level, -1)

        below = elementwise(
            "less_equal", spots, along_time(-np.inf if self.lower is None else self.lower)
        )
        above = elementwise(
            "greater_equal", spots, along_time(np.inf if self.upper is None else self.upper)
        )
        return elementwise("logical_or", below, above)

    def is_touched_today(self, spot: float) -> bool:
        """For one trade: whether a barrier is being watched continuously now, and is touched."""
        is_open = self.watch is None or (not self.is_on_dates and is_by(self.watch.start, 0.0))
        return bool(is_open and self.touches(np.array([spot]))[0])

    def rest(self, past: Past) -> "Watcher | None":
        """What is left of the watch, or None if it has ended."""
        if self.watch is None:
            return self
        if self.is_on_dates:
            passed = past.passed("watch", self.watch)
            if passed == self.watch.shape[-1]:
                return None
            lower, upper = (by_date.without_first(each, passed) for each in self[:2])
            return Watcher(lower, upper, past.from_today(self.watch[..., passed:]))
        if past.is_known and is_traced(self.watch):  # in years, so it has not ended
            return self
        has_ended = is_by(concrete_times("the end of watch", self.watch.end), past.elapsed)
        if has_ended.any() and not has_ended.all():
            when = "" if past.is_known else f"after {past.elapsed:g} years "
            raise ValueError(
                f"{when}some of these windows have ended and some have not. "
                "Move those options apart"
            )
        if past.is_known and has_ended.all() and np.any(self.watch.end == 0):
            if np.any(self.watch.end != 0):
                raise ValueError("only some of these windows end today. Move those options apart")
            return self._replace(watch=np.zeros(1))  # today's spot is still watched
        start, end = (past.from_today(each) for each in (self.watch.start, self.watch.end))
        return None if has_ended.any() else self._replace(watch=Window(start, end))

    def check_structure(self, owner: str) -> None:
        if self.is_on_dates and not (np.ndim(self.watch) and self.watch.shape[-1]):
            raise ValueError(
                f"{owner}: watch must be None, a Window(start, end) or a list of one or more "
                f"times, got {show(self.watch)}"
            )
        for name, level in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(level, ByDate) and not self.is_on_dates:
                raise ValueError(f"{owner}: {name} is a ByDate, so watch must be a list of times")
            if isinstance(level, ByDate):
                count = self.watch.shape[-1]
                by_date.require_one_each(f"{owner}: {name}", level, "times of watch", count)

    def rules(self, maturity: Number) -> Iterator[Rule]:
        watch = self.watch
        if self.is_on_dates:
            yield from rules_of_dates("watch", watch, maturity)
        elif watch is not None:
            yield from watch._rules()
            allowed = f"no later than the maturity ({show(maturity)})"
            holds = is_by(watch.end, maturity)
            yield Rule("the end of watch", watch.end, holds, allowed, other=maturity)
