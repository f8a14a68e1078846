"""Tracing a user's methods at each call, so that compiled stages can take the contract."""

from collections.abc import Callable
from functools import singledispatch

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Barrier, Contract, Instrument, PathContract, Payoff
from .._contracts.scheduled import Scheduled
from .._noun import as_arrays, float_dtype
from .._stage import is_traced, untraced
from .._stage.function import TracedFunction
from . import methods
from .terms import Terms


@singledispatch
def with_functions_traced(option: Instrument) -> Instrument:
    """A copy in which each function that a user wrote is a `TracedFunction`."""
    return option


@with_functions_traced.register
def _barrier(barrier: Barrier) -> Instrument:
    return barrier._with(option=with_functions_traced(barrier.option))


@with_functions_traced.register
def _payoff(payoff: Payoff) -> Instrument:
    function = payoff.function
    if not isinstance(function, TracedFunction):
        function = TracedFunction.of_one_number("Payoff: function", function, float_dtype())
    return _contract(payoff._with(function=function))


@with_functions_traced.register
def _scheduled(option: Scheduled) -> Instrument:
    """Refuse a subclass that overrides a method such as `update` or `payoff`.

    The claims use reductions that hold only for the built-in rules, and would ignore the change.
    """
    if option._needs_tracing():
        raise ValueError(
            f"{type(option).__name__} changes the rules of a built-in contract, which is not "
            "supported. Write it as a subclass of PathContract"
        )
    return option


@with_functions_traced.register
def _contract(contract: Contract) -> Instrument:
    if not contract._needs_tracing():
        return contract
    name, one = type(contract).__name__, np.ones((), float_dtype())
    lists = [field for field, array in contract._arrays().items() if np.ndim(array)]
    first = as_arrays(untraced(contract))._one_option(lambda x: x.ravel()[0] if x.size else one)
    terms = Terms.of(first)
    # The user's methods that `Terms.payoff` and `Terms.on_date` call, for error messages.
    at_maturity, on_a_date = "payoff", "on_date"
    if isinstance(contract, PathContract):
        at_maturity, on_a_date = "start", "update, cash, ends, payoff or moving_levels"

    def trace(what: str, method: Callable, *examples: object) -> TracedFunction:
        return methods.traced(f"{name}: {what}", method, terms, *examples, lists=lists)

    calendar = trace("dates and levels", lambda terms: (terms.dates, terms.levels))
    payoff, on_date = trace(at_maturity, Terms.payoff, one), None
    if terms.count:
        (states,) = payoff.operations.jaxpr.out_avals[0].shape
        point = one, [one] * states
        on_date = trace(on_a_date, _on_one_date, np.int32(0), point)
    overruns = methods.overruns(*untraced((payoff, on_date, calendar)), terms)
    if not is_traced(overruns) and overruns:
        lengths = [
            f"{field} has {len(value)} entries"
            for field in contract._schedules
            if field != "dates" and np.ndim(value := getattr(contract, field))
        ]
        raise ValueError(
            f"{name} reads past the end of a list, where JAX would take its last entry. "
            + ", and ".join([f"There are {terms.count} dates", *lengths])
        )
    whole = as_arrays((contract.maturity, contract._dates(), overruns))
    return contract._with(_traced=methods.Methods(calendar, payoff, on_date, *whole))


def _on_one_date(terms: Terms, index: Array, point: tuple[Array, list[Array]]) -> Array:
    """`Terms.on_date`, with the elementwise arguments together, as `TracedFunction` needs."""
    return terms.on_date(index, point[0], jnp.stack(point[1]))
