"""A `Contract` in the form that the engine calls: arrays in, and arrays out."""

import jax.numpy as jnp
from jax import Array

from ..._noun import (
    Number,
    float_dtype,
)
from ..._pde.pytree import Record, Shared, static
from ..._time.same import today_exactly
from .protocol import ContractRules, States


class Terms(Record):
    """One option of a `Contract`, as a claim holds it.

    Its methods take and return one array, with the contract's states along the first axis.
    """

    # The contract with its schedules set to None, which leaves what broadcasts.
    entries: ContractRules
    schedules: Shared

    @classmethod
    def of(cls, contract: ContractRules) -> "Terms":
        lists = {name: getattr(contract, name) for name in contract._lists()}
        entries = contract._with(**dict.fromkeys(lists), _traced=None)
        if contract._traced is None:
            return Terms(entries, Shared(lists))
        functions = contract._traced._replace(maturity=None, dates=None, overruns=None)
        return TracedTerms(entries, Shared(lists), Shared(functions), contract._count_dates())

    @property
    def _contract(self) -> ContractRules:
        return self.entries._with(**self.schedules.value)

    @property
    def _given_dates(self) -> Array:
        return jnp.asarray(self._contract._dates(), float_dtype())

    @property
    def dates(self) -> Array:
        """Only the first can be today's. Any other that is as early happens just after it."""
        dates = self._given_dates
        return jnp.concatenate([today_exactly(dates[:1]), dates[1:]])

    @property
    def count(self) -> int:
        return self._contract._count_dates()

    @property
    def levels(self) -> list[Number]:
        return [jnp.asarray(each, float_dtype()) for each in self._contract._levels()]

    @staticmethod
    def _stacked(values: States, spot: Array) -> Array:
        states = values if isinstance(values, tuple | list) else [values]
        return jnp.stack([jnp.broadcast_to(x, spot.shape).astype(spot.dtype) for x in states])

    def payoff(self, spot: Array) -> Array:
        return self._stacked(self._contract._states_at_maturity(spot), spot)

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        return self._stacked(self._contract._states_before(index, spot, values), spot)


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
