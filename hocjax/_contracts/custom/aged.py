"""A user's contract once time has passed.

hocjax cannot tell which of its fields are times, and its methods may use those fields or index its
dates from the first one. So the contract is kept unchanged, inside a wrapper that only shifts its
dates and its maturity.
"""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from jax import Array

from ..._noun import Number, elementwise
from ..._time.later import concrete_times
from ..._time.same import ROUNDING
from ..base import Instrument
from ..past import Past

_PREFIX = "first_"  # the wrapper stores each field of the original contract under this prefix


class _Aged:
    """The wrapper's methods. `_aged_class` mixes them into a class with the original's fields."""

    _class: ClassVar[type[Instrument]]  # the user's subclass of `Contract`
    elapsed: Number
    passed: int  # how many of the original's dates are in the past
    running: Number | None  # a `PathContract`'s running number after them

    @property
    def _original(self) -> Any:
        return self._class._unchecked(*(vars(self)[_PREFIX + x] for x in self._class._names()))

    def _moved_up(self, time: Number) -> Number:
        return elementwise("maximum", time - self.elapsed, 0.0)

    @property
    def maturity(self) -> Number:
        return self._moved_up(self._original.maturity)

    @property
    def dates(self) -> Number | list[Number]:
        left = self._original._dates()[self.passed :]
        is_list = isinstance(left, tuple | list)
        return [*map(self._moved_up, left)] if is_list else self._moved_up(left)

    @property
    def levels(self) -> Sequence[Number]:
        return self._original._levels()

    def payoff(self, spot: Array, *running: Array) -> Any:
        return self._original.payoff(spot, *running)

    def _needs_tracing(self) -> bool:
        return vars(self).get("_traced") is None

    def _check_structure(self) -> None:
        self._original._check_structure()

    def _rest(self, past: Past) -> Instrument:
        return self._original._rest(past._replace(elapsed=float(self.elapsed) + past.elapsed))

    def __repr__(self) -> str:
        return f"after({self.elapsed!r}, {self._original!r})"


class AgedContract(_Aged):
    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        return self._original.on_date(index + self.passed, spot, values)


class AgedPathContract(_Aged):
    @property
    def start(self) -> Number:
        return self._original.start if self.running is None else self.running

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return self._original.update(index + self.passed, spot, running)

    def cash(self, index: Array, spot: Array, running: Array) -> Number:
        return self._original.cash(index + self.passed, spot, running)

    def ends(self, index: Array, spot: Array, running: Array) -> Number:
        return self._original.ends(index + self.passed, spot, running)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return self._original.moving_levels(index + self.passed, running)


@functools.cache
def _aged_class(cls: type[Instrument], bases: tuple[type, type]) -> type[Instrument]:
    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_PREFIX + name for name in names)

    fields = *renamed(cls._names()), "elapsed", "passed", "running"
    members = {
        "__module__": cls.__module__,
        "__annotations__": dict.fromkeys(fields, object),
        "_class": cls,
        "_static": (*renamed(cls._static), "passed"),
        "_optional": (*renamed(cls._optional), "running"),
        "_schedules": renamed(cls._schedules),
    }
    return type(cls.__name__, bases, members)


def aged(
    contract: Any, bases: tuple[type, type], time: float, passed: int, running: Number | None = None
) -> Instrument:
    """The contract `time` years later. `bases` are a wrapper above and the contract's own base."""
    name = type(contract).__name__
    # A date that differs from the new today only by a rounding error must become exactly 0. So that
    # date, if there is one, is taken as the elapsed time.
    if time:
        dates = concrete_times(f"the dates of a {name}", contract._date_array())
        ends = np.append(dates, concrete_times(f"the maturity of a {name}", contract.maturity))
        time = float(max(ends[np.abs(ends - time) <= ROUNDING], default=time))
    terms = (getattr(contract, field) for field in contract._names())
    cls: type = type(contract)
    return _aged_class(cls, bases)._unchecked(*terms, time, passed, running)
