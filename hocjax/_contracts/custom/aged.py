"""What `after` makes of a user's contract.

hocjax cannot tell which of its fields are times, and its methods may use those fields or index its
dates from the first one. So the contract is kept unchanged, inside a wrapper that only shifts its
dates and its maturity.
"""

import functools
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from jax import Array

from ..._noun import Number, elementwise
from ..._time.later import concrete_times, count_passed, maturity_after
from ..._time.same import ROUNDING
from ..base import Instrument
from .protocol import ContractRules, States

_PREFIX = "first_"  # the wrapper stores each field of the original contract under this prefix


class _Aged:
    """The wrapper's methods. `_aged_class` mixes them into a class with the original's fields."""

    _class: ClassVar[type[ContractRules]]  # the user's subclass of `Contract`
    elapsed: Number
    passed: int  # how many of the original's dates are in the past

    @property
    def _original(self) -> ContractRules:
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

    def _states_at_maturity(self, spot: Array) -> States:
        return self._original._states_at_maturity(spot)

    def _states_before(self, index: Array, spot: Array, values: Array) -> States:
        return self._original._states_before(index + self.passed, spot, values)

    def _needs_tracing(self) -> bool:
        return vars(self).get("_traced") is None

    def _check_structure(self) -> None:
        self._original._check_structure()

    def _after(self, time: float) -> Instrument:
        return aged(self._original, float(self.elapsed) + time, type(self).__bases__[1])

    def __repr__(self) -> str:
        return f"after({self.elapsed!r}, {self._original!r})"


@functools.cache
def _aged_class(cls: type[ContractRules], base: type) -> type[Instrument]:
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


def aged(contract: ContractRules, time: float, base: type) -> Instrument:
    """The contract `time` years later. `base` is its base class, `Contract` or `PathContract`."""
    name = type(contract).__name__
    maturity_after(name, contract.maturity, time)
    dates = contract._dates()
    if isinstance(dates, tuple | list):
        each = [concrete_times(f"the dates of a {name}", date) for date in dates]
        dates = np.stack(np.broadcast_arrays(*each), axis=-1) if each else np.zeros(0)
    passed = count_passed(f"dates of a {name}", dates, time)
    if passed:
        contract._require_no_past_spot(time)
    # A date that differs from the new today only by a rounding error must become exactly 0. So that
    # date, if there is one, is taken as the elapsed time.
    ends = np.append(dates, concrete_times(f"the maturity of a {name}", contract.maturity))
    elapsed = float(ends[np.abs(ends - time) <= ROUNDING].max(initial=-1))
    terms = (getattr(contract, field) for field in contract._names())
    cls: type = type(contract)
    return _aged_class(cls, base)._unchecked(*terms, time if elapsed < 0 else elapsed, passed)
