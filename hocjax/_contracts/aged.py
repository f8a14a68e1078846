"""A user's contract as it stands later.

Nothing says which of its fields are times, and its rules may use them and count its dates from the
first. So it is kept as it was written, inside a contract that only moves its calendar up.
"""

import functools
from typing import Any, ClassVar

import numpy as np
from jax import Array

from .._later import ROUNDING, count_passed, fixed_times, maturity_after
from .._noun import Number, elementwise
from .base import Instrument

_PREFIX = "first_"  # of the fields that hold the contract's terms, as they were at first


class _Aged:
    """The rules. They are mixed into a `Contract` that has the same fields as the user's."""

    _class: ClassVar[Any]  # the user's subclass of `Contract`, which this module cannot import
    elapsed: Number
    passed: int  # of its dates

    @property
    def _first(self) -> Any:
        return self._class._unchecked(*(vars(self)[_PREFIX + x] for x in self._class._names()))

    def _moved_up(self, time: Number) -> Number:
        return elementwise("maximum", time - self.elapsed, 0.0)

    @property
    def maturity(self) -> Number:
        return self._moved_up(self._first.maturity)

    @property
    def dates(self) -> Number:
        left = self._first._dates()[self.passed :]
        is_list = isinstance(left, tuple | list)
        return [*map(self._moved_up, left)] if is_list else self._moved_up(left)

    @property
    def levels(self) -> list[Number]:
        return self._first._levels()

    def _states_at_maturity(self, spot: Array) -> Any:
        return self._first._states_at_maturity(spot)

    def _states_before(self, index: Array, spot: Array, values: Array) -> Any:
        return self._first._states_before(index + self.passed, spot, values)

    def _needs_tracing(self) -> bool:
        return vars(self).get("_traced") is None

    def _check_structure(self) -> None:
        self._first._check_structure()

    def _after(self, time: float) -> Instrument:
        return aged(self._first, float(self.elapsed) + time, type(self).__bases__[1])

    def __repr__(self) -> str:
        return f"after({self.elapsed!r}, {self._first!r})"


@functools.cache
def _aged_class(cls: Any, base: type) -> Any:
    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_PREFIX + name for name in names)

    members = {
        "__module__": cls.__module__,
        "__annotations__": dict.fromkeys([*renamed(cls._names()), "elapsed", "passed"], object),
        "_class": cls,
        "_static": (*renamed(cls._static), "passed"),
        "_optional": renamed(cls._optional),
        "_schedules": renamed(cls._schedules),
    }
    return type(cls.__name__, (_Aged, base), members)


def aged(contract: Any, time: float, base: type) -> Instrument:
    """`base` is `Contract` or `PathContract`."""
    name = type(contract).__name__
    maturity_after(name, contract.maturity, time)
    dates = contract._dates()
    if isinstance(dates, tuple | list):
        each = [fixed_times(f"the dates of a {name}", date) for date in dates]
        dates = np.stack(np.broadcast_arrays(*each), axis=-1) if each else np.zeros(0)
    passed = count_passed(f"dates of a {name}", dates, time)
    if passed:
        contract._require_no_past_spot(time)
    # A date that misses the new today by rounding alone must come out as exactly 0.
    ends = np.append(dates, fixed_times(f"the maturity of a {name}", contract.maturity))
    elapsed = float(ends[np.abs(ends - time) <= ROUNDING].max(initial=-1))
    terms = (getattr(contract, field) for field in contract._names())
    cls: Any = type(contract)
    return _aged_class(cls, base)._unchecked(*terms, time if elapsed < 0 else elapsed, passed)
