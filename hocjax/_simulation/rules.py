"""A contract's own rule, run over the dates of many paths inside a compiled stage."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from .._contracts import (
    Asian,
    Barrier,
    Cliquet,
    Digital,
    European,
    Forward,
    ForwardStart,
    Instrument,
    Lookback,
    NoTouch,
    OneTouch,
    Payoff,
    Share,
    VarianceOption,
    VarianceSwap,
)
from .._contracts.linear import Cash
from .._contracts.sheet import TermSheet
from .._lowering import with_functions_traced
from .._noun import as_arrays, float_dtype
from .._pde.pytree import Record, static
from .._stage import untraced
from .._stage.function import TracedFunction
from .._time.padding import is_real

# These rules are continuous in the spots and in their terms, so JAX can differentiate them. Any
# other rule may have jumps. A barrier is no part of the rule.
_CONTINUOUS = (
    *(Asian, Cash, Cliquet, European, Forward, ForwardStart, Lookback),
    *(NoTouch, OneTouch, Share, VarianceOption, VarianceSwap),
)


def _inner(option: Instrument) -> Instrument:
    return option.option if isinstance(option, Barrier) else option


def sheet_of(option: Instrument) -> TermSheet:
    """The term sheet, if it can be run forward with no choice by the holder."""
    sheet, name = option._term_sheet(), type(_inner(option)).__name__
    if sheet.exercise is not None:
        raise ValueError(f"{name}: simulate cannot price early exercise. Use price, on one asset")
    if sheet.rule is None:
        raise ValueError(
            f"{name}: its on_date runs backward, so simulate cannot replay it. Write it as a "
            "PathContract, or use price"
        )
    return sheet


def _along_one_path(option: Instrument, levels: Array, touched: Array) -> tuple[Array, Array]:
    """The cash on each date, and 1 on each date that the rule has not ended the contract before."""
    sheet, dtype = option._term_sheet(), levels.dtype

    def as_floats(state: Any) -> Any:
        return jax.tree.map(lambda x: jnp.asarray(x, dtype), state)

    def on_date(before: tuple, given: tuple) -> tuple[tuple, tuple]:
        (state, is_alive), (index, level, is_touched, is_real) = before, given
        assert sheet.rule is not None
        fixed, is_alive = sheet.rule(index, level, state, is_touched), is_alive & is_real
        paid = jnp.where(is_alive, jnp.asarray(fixed.cash, dtype), 0), is_alive.astype(dtype)
        return (as_floats(fixed.state), is_alive & ~jnp.asarray(fixed.ends, bool)), paid

    given = np.arange(len(levels), dtype=np.int32), levels, touched, is_real(sheet.times)
    return lax.scan(on_date, (as_floats(sheet.start), jnp.asarray(True)), given)[1]


class Rule(Record):
    terms: Instrument | TracedFunction  # a built-in contract, or a user's as it was traced
    may_jump: bool = static()
    # Whether its dates do nothing until a barrier is touched. It then matters when that happens.
    starts_at_touch: bool = static()

    @classmethod
    def of(cls, option: Instrument, dates: int) -> "Rule":
        inner = _inner(option)
        if type(inner) in (European, Digital):  # as a number, so that calls and puts share paths
            signed = inner._with(kind=inner._sign)  # type: ignore[attr-defined]
            option = signed if option is inner else option._with(option=signed)
        option = as_arrays(option)
        is_users = inner._needs_tracing() or isinstance(inner, Payoff)
        may_jump = is_users or not isinstance(inner, _CONTINUOUS)
        starts_at_touch = isinstance(option, Barrier) and option.knock == "in"
        if not is_users:
            return cls(option, may_jump, starts_at_touch)
        with_functions_traced(untraced(option))  # which names the mistakes in a user's methods
        examples = np.ones(dates, float_dtype()), np.ones(dates, bool)
        name = f"{type(inner).__name__}: its methods"
        traced = TracedFunction.of(name, Partial(_along_one_path, option), *examples)
        return cls(as_arrays(traced), may_jump, starts_at_touch)

    @property
    def is_users(self) -> bool:
        return isinstance(self.terms, TracedFunction)

    def __call__(self, levels: Array, touched: np.ndarray) -> tuple[Array, Array]:
        """`_along_one_path`, for levels by (date, path), and each row of `touched` by (case, date).

        The results have the axes (case, date, path).
        """
        terms = self.terms
        run = terms.once if isinstance(terms, TracedFunction) else Partial(_along_one_path, terms)
        return jax.vmap(jax.vmap(run, (1, None), 1), (None, 0))(levels, touched)
