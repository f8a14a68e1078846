"""The prices of a problem on its own grid."""

from typing import Any

import numpy as np
from jax import Array

from .._contracts import American, Digital, European
from .._stage import is_traced, stage
from .meshes import working_bytes
from .plan import Plan
from .problem import Problem
from .results import raise_on_failure
from .strike_lattice import Lattice

BRIEF = 0.025  # seconds. A plan with less arithmetic is not worth optimising for a single use
_SMALL = 1000  # the most mesh nodes for which a solve is compiled as one program


def plan_of(problem: Problem, **options: Any) -> Plan:
    return Plan.of(problem, Lattice.of(problem.grid), **options)


def price_and_status(
    problem: Problem, by_default: bool = False, **settings: Any
) -> tuple[Array, Array]:
    return plan_of(problem, **settings).run().priced(by_default)


_as_one_program = stage(work="heavy", footprint=lambda x: working_bytes(x.grid))(price_and_status)


def price_of(problem: Problem, by_default: bool = False, **settings: Any) -> Array:
    prices, status = price_and_status(problem, by_default, **settings)
    raise_on_failure(problem, prices, status)
    return prices


def quickest_price(problem: Problem, by_default: bool) -> Array:
    """Like `price_of`, but a single small vanilla solve is compiled as one program.

    Calling its stages would be half of its time. That program has to be compiled again for each
    kind of model, which pays if the grid is used again.
    """
    model, market, option, grid = problem
    is_vanilla = isinstance(option, European | Digital | American) and not (
        np.ndim(option.maturity) or np.ndim(option._sign)
    )
    is_homogeneous = market.dividends is None and not model._dynamics().leverages
    is_small = grid.spots * grid.variances <= _SMALL and not is_traced(problem)
    if not (is_small and is_vanilla and is_homogeneous):
        return price_of(problem, by_default)
    prices, status = _as_one_program(problem.with_functions_traced())
    raise_on_failure(problem, prices, status)
    return prices
