"""`PathContract`: the base class for contracts with one path-dependent state variable.

That variable, the running number, changes only on the contract's dates.
"""

import inspect

import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray, Number, elementwise, float_dtype, numpy_for
from .._time.padding import last_index
from .base import Instrument
from .custom import Contract
from .custom.aged import AgedPathContract, aged
from .past import Past
from .sheet import Condition, Fixed, State, TermSheet, where

_MOST_DATES = 10_000


class PathContract(Contract):
    """The base of a contract of your own with one running number, such as a sum or a maximum.

    A subclass lists its terms as fields, as for any `Contract`. Its methods are written with
    `jax.numpy`, elementwise in the spot and the running number. `update` is required, and `cash`,
    `ends`, `payoff` and `moving_levels` are optional. Their `running` is the running number just
    before the date `dates[index]`, except in `payoff`, where it includes the last fixing.

    Define these, as fields or as properties:
        dates: One increasing list of times. The last is the maturity, and 0 is today.
        start: The running number today, before any date at time 0. It may be infinite, as for a
            minimum with no fixing yet.
        levels: Optional. The fixed spots at which a method jumps or has a kink.
        schedules: Optional, as for a `Contract`.

    >>> class CappedCoupons(PathContract):
    ...     strike: float
    ...     cap: float  # on the sum of the coupons
    ...     dates: list[float]
    ...     start: float = 0.0
    ...     def update(self, index, spot, running):
    ...         return jnp.minimum(running + jnp.maximum(spot - self.strike, 0), self.cap)
    ...     def cash(self, index, spot, running):
    ...         return self.update(index, spot, running) - running
    ...     def moving_levels(self, index, running):
    ...         return [self.strike, self.strike + self.cap - running]
    >>> CappedCoupons(100, 20, [0.5, 1])
    CappedCoupons(strike=100, cap=20, dates=[0.5, 1], start=0)
    """

    _hooks = (*Contract._hooks, "start", "update", "cash", "ends", "moving_levels")

    @property
    def maturity(self) -> Number:
        dates = self._dates()
        return dates[-1] if isinstance(dates, tuple | list) else dates[..., -1]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        """The running number after `dates[index]`."""
        raise NotImplementedError

    def cash(self, index: Array, spot: Array, running: Array) -> Number:
        """What is paid on `dates[index]`, even if the contract ends on it."""
        return 0.0

    def ends(self, index: Array, spot: Array, running: Array) -> Number:
        """Whether the contract ends on `dates[index]`, so that only that date's `cash` is paid."""
        return False

    def payoff(self, spot: Array, running: Array) -> Number:
        """What is paid at maturity unless it has ended. Here `running` has had its last update."""
        return 0.0

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """The spots at which a method jumps or has a kink, if they depend on the running number."""
        return []

    def _takes_dates(self, name: str) -> bool:
        return name != "start" and super()._takes_dates(name)

    def _check_methods(self) -> None:
        cls, name = type(self), type(self).__name__
        if not (hasattr(cls, "start") or "start" in self._names()):
            raise ValueError(f"{name} must define start, the running number today")
        if inspect.isfunction(getattr(cls, "start", None)):
            raise ValueError(f"{name}: start must be a field or a @property, not a method")
        if cls.update is PathContract.update:
            raise ValueError(f"{name} must define a method update(self, index, spot, running)")
        if cls.cash is PathContract.cash and cls.payoff is PathContract.payoff:
            raise ValueError(f"{name} pays nothing: it must define a method cash or payoff")
        if cls.on_date is not Contract.on_date:
            raise ValueError(f"{name}: a PathContract has update, cash and ends, and no on_date")
        if not 0 < self._count_dates() <= _MOST_DATES:
            raise ValueError(
                f"{name} must have from 1 to {_MOST_DATES:,} dates, got {self._count_dates():,}"
            )

    def __init_subclass__(cls) -> None:
        if "maturity" in vars(cls) or "maturity" in inspect.get_annotations(cls):
            raise ValueError(
                f"{cls.__name__} must not define maturity: a PathContract's is its last date"
            )
        super().__init_subclass__()

    def _term_sheet(self) -> TermSheet:
        """Its state is its running number."""
        times, cls = self._date_array(), type(self)
        last = last_index(times) if times.ndim == 1 else times.shape[-1] - 1

        def rule(index: AnyArray, spot: AnyArray, running: State, touched: Condition) -> Fixed:
            index, spot, running = self._as_arguments(index, spot, running)
            after, ends = self.update(index, spot, running), self.ends(index, spot, running)
            is_due = elementwise("logical_and", index == last, numpy_for(ends).logical_not(ends))
            due = where(is_due, self.payoff(spot, after), 0.0)
            return Fixed(after, elementwise("add", self.cash(index, spot, running), due), ends)

        pays_early = cls.cash is not PathContract.cash or cls.ends is not PathContract.ends
        return TermSheet(times, rule, self._if_defined("start"), pays_early)

    def _as_arguments(
        self, index: AnyArray, spot: AnyArray, running: State
    ) -> tuple[Array, Array, State]:
        """A user's methods are promised JAX arrays."""
        spot, running = jnp.broadcast_arrays(
            *(jnp.asarray(x, float_dtype()) for x in (spot, running))
        )
        return jnp.asarray(index), spot, running

    def _rest(self, past: Past) -> Instrument:
        name = type(self).__name__
        passed = past.passed(f"dates of a {name}", self._date_array())
        if passed and not past.is_known:
            raise ValueError(
                f"{name}: after {past.elapsed:g} years one of its dates has passed, and its "
                "running number depends on a past spot. Build it as it stands"
            )
        bases = AgedPathContract, PathContract
        return aged(self, bases, past.elapsed, passed, past.state if passed else None)
