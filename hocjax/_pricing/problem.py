"""A verb's arguments, checked, and the claims that they come to."""

from typing import NamedTuple

import jax
import numpy as np

from .._claims.dividends import with_dividends
from .._contracts import Instrument
from .._market import Market
from .._models import Model
from .._noun import Noun, Number, as_arrays, broadcast_shape, elementwise, show
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._pde.method import Method
from .._pde.pytree import Shared
from .._stage import is_traced, untraced
from .defaults import ENABLE_X64, LARGEST_IN_FLOAT32, default_grid, fits_precision
from .strike_lattice import strike_lattice


class Problem(NamedTuple):
    """Every number is an array of the working dtype."""

    model: Model
    market: Market
    option: Instrument
    grid: Grid
    counts: list[tuple[Number, ...]] | None = None  # for each `Position`, if a tolerance chose them

    def method(self) -> Method:
        return Method(self.grid, default_grid(*self[:3]).steps)

    def has_valid_options(self) -> bool:
        """Whether there is anything to price. Under `grad` a bad number gives NaN, not an error."""
        for noun in (plain := untraced(self))[:3]:
            try:
                noun._check()
            except ValueError:
                if not is_traced(self):
                    raise
                return False
        return 0 not in broadcast_shape(spot=plain.market.spot, **plain.option._arrays())

    def with_functions_traced(self) -> "Problem":
        model, option = self.model._with_functions_traced(), self.option._with_functions_traced()
        return self._replace(model=model, option=option)


def pose(model: Model, market: Market, option: Instrument, grid: Grid | None) -> Problem:
    """Check all that can be checked without the numbers' values."""
    for name, value, cls, example in (
        ("model", model, Model, "a model such as Heston(...)"),
        ("market", market, Market, "a Market(...)"),
        ("option", option, Instrument, "a contract such as European(...)"),
        ("grid", grid, Grid | None, "a Grid(...) or None"),
    ):
        if not isinstance(value, cls):
            got = type(value).__name__ if isinstance(value, Noun) else show(value)
            raise ValueError(f"{name} must be {example}, got {got}")
    model._require_single()
    market._require_single()
    option._require_single()
    broadcast_shape(spot=market.spot, **option._arrays())
    if grid is None:
        grid = default_grid(model, market, option)
    elif not fits_precision(grid):
        raise ValueError(
            f"float32 cannot resolve {grid}: its limit is {LARGEST_IN_FLOAT32}. "
            f"Call {ENABLE_X64} first"
        )
    return as_arrays(Problem(model, market, option, grid))


class Position(NamedTuple):
    """A leg of the contract, ready to be solved."""

    claim: Claim
    spot: Number  # in the claim's unit
    unit: Number
    size: Number
    # If not None, the claim stands for several along a last axis, whose values get these weights.
    weights: Number = None
    backward: bool = False  # whether the march must not be transposed
    # The spots, variances and steps of each option's own grid, in place of the problem's grid.
    counts: tuple[Number, ...] | None = None

    def aligned(self, array: Number) -> Number:
        """An array with an entry for each option, to be broadcast against the claim's."""
        return array if self.weights is None else array[..., None]


def _along_a_lattice(claim: Claim) -> Claim:
    """With a last axis on what differs between the options: their maturities, and their kinds."""
    return jax.tree.map(
        lambda x: x if isinstance(x, Shared) or not x.ndim else x[..., None],
        claim.replace(unit=None),
        is_leaf=lambda x: isinstance(x, Shared),
    )


def positions(problem: Problem, interpolate: bool = True) -> list[Position]:
    """`interpolate` allows a price that does not scale with its strike to come from a lattice."""
    model, market, option, grid, counts = problem
    levered, dividends = bool(model._dynamics().leverages), market.dividends
    if dividends is not None and not len(dividends.times):
        dividends = None
    scales = dividends is None and not levered
    found: list[Position] = []
    with np.errstate(all="ignore"):
        for claim, unit, size in as_arrays(option._legs(market, scales)):
            position = Position(claim, elementwise("divide", market.spot, unit), unit, size)
            if dividends is not None:
                claim = with_dividends(claim, dividends)
            if not scales:
                position = position._replace(claim=claim.replace(unit=unit))
            if interpolate and claim.anchor is None and dividends is not None and not levered:
                strikes, weights = strike_lattice(unit, claim, market, grid)
                claim = _along_a_lattice(claim).replace(unit=strikes)
                position = position._replace(claim=claim, weights=weights)
            found.append(position._replace(counts=counts[len(found)] if counts else None))
    return found
