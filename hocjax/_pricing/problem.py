"""The checked arguments of a pricing call, and the claims that have to be solved for it."""

from typing import NamedTuple

import jax
import numpy as np

from .._claims.dividends import with_dividends
from .._contracts import Instrument
from .._market import Market
from .._models import Model
from .._noun import AnyArray, Noun, Number, as_arrays, broadcast_shape, elementwise, show
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._pde.method import Method
from .._pde.pytree import Shared
from .._stage import is_traced, untraced
from .defaults import ENABLE_X64, LARGEST_IN_FLOAT32, default_grid, fits_precision
from .strike_lattice import strike_lattice


class Problem(NamedTuple):
    """The arguments of a pricing call. Every number is an array of the working dtype."""

    model: Model
    market: Market
    option: Instrument
    grid: Grid
    # Each `PreparedLeg.counts`, if `tol=` chose the grids.
    counts: list[tuple[Number, ...]] | None = None

    def method(self) -> Method:
        return Method(self.grid, default_grid(*self[:3]).steps)

    def has_valid_options(self) -> bool:
        """Whether there are any options, and all the numbers are valid.

        An invalid number raises an error, except under `grad`, where it has to give NaN instead.
        """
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
    """Build a `Problem`, checking types and shapes. Values are not checked: they may be traced."""
    for name, value, cls, example in (
        ("model", model, Model, "a model such as Heston(...)"),
        ("market", market, Market, "a Market(...)"),
        ("option", option, Instrument, "a contract such as European(...)"),
        ("grid", grid, Grid | None, "a Grid(...) or None"),
    ):
        if not isinstance(value, cls):
            got = type(value).__name__ if isinstance(value, Noun) else show(value)
            are_several = name == "option" and isinstance(value, list | tuple | dict)
            advice = ". For several contracts, pass Book({name: contract, ...})" * are_several
            raise ValueError(f"{name} must be {example}, got {got}{advice}")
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


class PreparedLeg(NamedTuple):
    """A leg of the contract, ready to be solved."""

    claim: Claim
    spot: AnyArray  # in the claim's unit
    unit: Number  # the claim's unit, in currency
    size: AnyArray  # the claim's value times this is the leg's value in money
    # The interpolation weights of a strike lattice, if one is used. The claim then has a last axis
    # over the lattice's strikes.
    weights: AnyArray | None = None
    backward: bool = False  # whether the march must not be transposed
    # The spots, variances and steps of each option's own grid, in place of the problem's grid.
    counts: tuple[Number, ...] | None = None

    def aligned(self, array: AnyArray) -> AnyArray:
        """Reshape an array with an entry for each option, to broadcast against the claim's."""
        return array if self.weights is None else array[..., None]


def _along_a_lattice(claim: Claim) -> Claim:
    """Add a last axis, for the lattice's strikes, to the options' maturities and kinds."""
    return jax.tree.map(
        lambda x: x if isinstance(x, Shared) or not x.ndim else x[..., None],
        claim.replace(unit=None),
        is_leaf=lambda x: isinstance(x, Shared),
    )


def prepared_legs(problem: Problem, interpolate: bool = True) -> list[PreparedLeg]:
    """The contract's legs. `interpolate` allows the use of a strike lattice.

    The lattice serves early exercise under cash dividends, where a price is not homogeneous in the
    spot and the strike.
    """
    model, market, option, grid, counts = problem
    levered, dividends = bool(model._dynamics().leverages), market.dividends
    if dividends is not None and not len(dividends.times):
        dividends = None
    is_homogeneous = dividends is None and not levered
    found: list[PreparedLeg] = []
    with np.errstate(all="ignore"):
        for claim, unit, size in as_arrays(option._legs(market, is_homogeneous)):
            leg = PreparedLeg(claim, elementwise("divide", market.spot, unit), unit, size)
            if dividends is not None:
                claim = with_dividends(claim, dividends)
            if not is_homogeneous:
                leg = leg._replace(claim=claim.replace(unit=unit))
            if interpolate and claim.anchor is None and dividends is not None and not levered:
                strikes, weights = strike_lattice(unit, claim, market, grid)
                claim = _along_a_lattice(claim).replace(unit=strikes)
                leg = leg._replace(claim=claim, weights=weights)
            found.append(leg._replace(counts=counts[len(found)] if counts else None))
    return found
