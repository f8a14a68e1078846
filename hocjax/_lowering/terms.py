"""A `Contract` in the form that the engine calls: arrays in, and arrays out."""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Contract, PathContract
from .._noun import Number, float_dtype
from .._pde.pytree import Record, Shared, static
from .._time.padding import last_index
from .._time.same import today_exactly
from .reduction import Reduction

# A contract's values at some spots: one array, or a sequence with one entry for each state.
States: TypeAlias = Number | tuple[Number, ...] | list[Number]


def _states_before(contract: Contract, index: Array, spot: Array, values: Array) -> States:
    before = contract.on_date(index, spot, values[0] if len(values) == 1 else tuple(values))
    count = len(before) if isinstance(before, tuple | list) else 1
    if count != len(values):
        raise ValueError(
            f"{type(contract).__name__}: on_date must return a value for each of the "
            f"{len(values)} states of payoff, got {count}"
        )
    return before


def _fixing(
    contract: PathContract, last: Number, index: Array, spot: Array, before: Array
) -> States:
    """The fields of a `FixingResult`, followed by the moving levels."""
    arguments = index, spot, before
    running, ends = contract.update(*arguments), contract.ends(*arguments)
    is_due = jnp.logical_and(index == last, jnp.logical_not(ends))
    deferred: Number = jnp.where(is_due, jnp.asarray(contract.payoff(spot, running), spot.dtype), 0)
    if isinstance(contract, Reduction):
        deferred = contract.deferred(*arguments) + deferred
    results = [running, contract.cash(*arguments), deferred, ends]
    if any(isinstance(each, tuple | list) or np.ndim(each) > spot.ndim for each in results):
        raise ValueError(
            f"{type(contract).__name__} has one running number, so update, cash, ends and payoff "
            "must each return one array, shaped like the spot"
        )
    levels = contract.moving_levels(index, before)
    return [*results, *(levels if isinstance(levels, tuple | list) else [levels])]


class Terms(Record):
    """One option of a `Contract`, as a claim holds it.

    Its methods take and return one array, with the contract's states along the first axis.
    """

    # The contract with its schedules set to None, which leaves what broadcasts.
    entries: Contract
    schedules: Shared

    @classmethod
    def of(cls, contract: Contract) -> "Terms":
        lists = {name: getattr(contract, name) for name in contract._lists()}
        entries = contract._with(**dict.fromkeys(lists), _traced=None)
        if contract._traced is None:
            return Terms(entries, Shared(lists))
        functions = contract._traced._replace(maturity=None, dates=None, overruns=None)
        return TracedTerms(entries, Shared(lists), Shared(functions), contract._count_dates())

    @property
    def contract(self) -> Contract:
        return self.entries._with(**self.schedules.value)

    @property
    def _given_dates(self) -> Array:
        return jnp.asarray(self.contract._dates(), float_dtype())

    @property
    def dates(self) -> Array:
        """Only the first can be today's. Any other that is as early happens just after it."""
        dates = self._given_dates
        return jnp.concatenate([today_exactly(dates[:1]), dates[1:]])

    @property
    def count(self) -> int:
        return self.contract._count_dates()

    @property
    def levels(self) -> list[Number]:
        return [jnp.asarray(each, float_dtype()) for each in self.contract._levels()]

    @staticmethod
    def _stacked(values: States, spot: Array) -> Array:
        states = values if isinstance(values, tuple | list) else [values]
        return jnp.stack([jnp.broadcast_to(x, spot.shape).astype(spot.dtype) for x in states])

    def payoff(self, spot: Array) -> Array:
        contract = self.contract
        is_path = isinstance(contract, PathContract)
        return self._stacked(
            contract._if_defined("start") if is_path else contract.payoff(spot), spot
        )

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        contract = self.contract
        if not isinstance(contract, PathContract):
            return self._stacked(_states_before(contract, index, spot, values), spot)
        last = last_index(self._given_dates)
        return self._stacked(_fixing(contract, last, index, spot, values[0]), spot)


class TracedTerms(Terms):
    """The terms of a user's subclass, whose methods are replayed from this call's trace.

    The user's Python code must not run inside a compiled stage: see `_stage/function.py`.
    """

    methods: Shared
    date_count: int = static()

    @property
    def _plain(self) -> Terms:
        return Terms(self.entries, self.schedules)

    @property
    def _given_dates(self) -> Array:
        return self.methods.value.calendar.once(self._plain)[0]

    @property
    def count(self) -> int:
        return self.date_count

    @property
    def levels(self) -> list[Number]:
        return self.methods.value.calendar.once(self._plain)[1]

    def payoff(self, spot: Array) -> Array:
        return self.methods.value.payoff(self._plain, spot)

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        return self.methods.value.on_date(self._plain, index, (spot, list(values)))
