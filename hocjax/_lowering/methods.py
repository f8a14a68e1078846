"""Tracing the methods of a user's `Contract` at each call, and explaining common mistakes."""

import traceback
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import Number, float_dtype
from .._pde.pytree import Record
from .._stage import stage
from .._stage.function import TracedFunction
from .._stage.overrun import indexes_an_array, with_overruns_spoiled

_PROBES = np.geomspace(1e-6, 1e9, 1024)  # spots at which the methods are tested for overruns


class Methods(NamedTuple):
    """A contract's traced methods. Each takes the `Terms` of one option as its first argument."""

    calendar: TracedFunction  # gives the dates and the levels
    payoff: TracedFunction
    on_date: TracedFunction | None
    # The remaining fields cover all the contract's options at once, so `Terms` sets them to None.
    maturity: Number | None
    dates: Array | np.ndarray | Sequence[Array | np.ndarray] | None
    overruns: Number | None  # whether reading past the end of a list affects any result


def traced(name: str, method: Callable, *examples: object, lists: list[str]) -> TracedFunction:
    """Trace a method, and turn JAX's tracing errors into messages that give the remedy.

    `lists` names the fields that are arrays, which the user may have meant as schedules.
    """

    def explained(*arguments: object) -> object:
        try:
            return method(*arguments)
        except jax.errors.TracerBoolConversionError as error:
            raise ValueError(
                f"{name} cannot use Python's if, and, or, max or min on the index, the spot or a "
                "term, which are JAX arrays. Write it with jax.numpy, as in "
                f"jnp.where(index == 0, first, later){_line_of(error)}"
            ) from None
        except (
            jax.errors.TracerIntegerConversionError,
            jax.errors.TracerArrayConversionError,
        ) as e:
            raise ValueError(
                f"{name} must be written with jax.numpy, not NumPy. To index a list, make it a "
                f"JAX array first, as in jnp.asarray(coupons)[index]{_line_of(e)}"
            ) from None
        except (IndexError, TypeError) as error:
            if not lists or not any(x in str(error) for x in ("indices", "0-d", "unsized")):
                raise
            raise ValueError(
                f"{name} indexes a single number. The methods see one option at a time, so a field "
                "that is a list must be named in the class, as in "
                f'schedules = ("{lists[0]}",){_line_of(error)}'
            ) from None

    return TracedFunction.of(name, explained, *examples)


def _line_of(error: Exception) -> str:
    """A sentence that points to the last line of the user's own code in the traceback."""
    for frame, number in reversed([*traceback.walk_tb(error.__traceback__)]):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("jax", "hocjax", "numpy"):
            return f". See line {number}, in {frame.f_code.co_name}"
    return ""


def overruns(
    payoff: TracedFunction, on_date: TracedFunction | None, calendar: TracedFunction, terms: Record
) -> Number:
    """Whether a method reads past the end of a list in a way that affects its result.

    JAX clamps such an index silently. So each method is run as written, and again with those reads
    spoiled, and the results are compared.
    """
    if not any(indexes_an_array(each) for each in (payoff, on_date) if each is not None):
        return False
    return _overruns(payoff, on_date, calendar, terms)


@stage()
def _overruns(
    payoff: TracedFunction, on_date: TracedFunction | None, calendar: TracedFunction, terms: Record
) -> Array:
    dates, levels = calendar.once(terms)
    beside = [jnp.ravel(level) * factor for level in levels for factor in (0.999, 1.001)]
    spots = jnp.concatenate([_PROBES.astype(float_dtype()), *beside])

    def differs(function: TracedFunction, *arguments: object) -> Array:
        spoiled = with_overruns_spoiled(function)(terms, *arguments)
        return ~jnp.array_equal(function(terms, *arguments), spoiled, equal_nan=True)

    found = differs(payoff, spots)
    if on_date is None:
        return found
    # The continuation values are arbitrary, as long as each state has different ones.
    values = [spots * 0.7 ** (k + 1) for k in range(len(payoff(terms, spots)))]
    indices = jnp.arange(len(dates), dtype=jnp.int32)
    return found | jax.vmap(lambda i: differs(on_date, i, (spots, values)))(indices).any()
