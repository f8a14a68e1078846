"""A contract's price as a weighted sum of the values of claims."""

import jax
import numpy as np

from .._claims.dividends import with_dividends
from .._lowering import legs_of
from .._market import Dividends, Market
from .._models import Model
from .._noun import AnyArray, as_arrays, elementwise
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._pde.pytree import Record, map_arrays, static
from .problem import Problem
from .strike_lattice import Lattice


class PreparedLeg(Record):
    """A leg of the contract, ready to be solved.

    Its arrays, and the claim's, have the options' axes and then one for the terms of the sum. There
    is a single term, unless the price is interpolated between strikes.
    """

    claim: Claim
    spot: AnyArray  # in the claim's unit
    unit: AnyArray  # the claim's unit, in currency
    size: AnyArray  # each term's value times this is its value in money
    # Other weights in place of `size`. Summed over all legs, each gives an error of interpolation.
    checks: tuple[AnyArray, ...]
    grid: Grid = static()
    is_rough: bool = static(default=False)  # whether another leg corrects its grid's error

    @property
    def coordinates(self) -> tuple[AnyArray, AnyArray]:
        """The spot and the strike of every option, in the claim's unit."""
        strike = self.claim.payoff.without_strike()[1]
        return self.spot, self.spot if strike is None else strike


def _dividends_in(market: Market) -> Dividends | None:
    return market.dividends if market.dividends and len(market.dividends.times) else None


def has_homogeneous_prices(model: Model, market: Market) -> bool:
    """Whether a price scales with the spot and the contract's levels together."""
    return not (_dividends_in(market) or model._dynamics().leverages)


def prepared_legs(problem: Problem, lattice: Lattice | None) -> list[PreparedLeg]:
    """The legs of a problem whose functions are traced.

    The lattice serves early exercise under cash dividends, where a price is not homogeneous in the
    spot and the strike. Without one, each such strike is solved on its own.
    """
    model, market, option, grid = problem
    levered, dividends = bool(model._dynamics().leverages), _dividends_in(market)
    is_homogeneous = has_homogeneous_prices(model, market)
    found: list[PreparedLeg] = []
    with np.errstate(all="ignore"):
        for claim, unit, size in as_arrays(legs_of(option, market, is_homogeneous)):
            claim = claim if dividends is None else with_dividends(claim, dividends)
            claim = claim if is_homogeneous else claim.replace(unit=unit)
            numbers = elementwise("divide", market.spot, unit), unit, size
            spot, unit, size = jax.tree.map(lambda x: x[..., None], numbers)
            leg = PreparedLeg(map_arrays(lambda x: x[..., None], claim), spot, unit, size, (), grid)
            if not (lattice and claim.anchor is None and dividends is not None and not levered):
                found.append(leg)
                continue
            for strikes, weights, rough in lattice.levels(claim, market):
                own, *checks = (elementwise("multiply", size, each) for each in weights)
                on_it = leg.claim.replace(unit=strikes), spot, unit, own, tuple(checks)
                found.append(PreparedLeg(*on_it, rough or grid, is_rough=bool(rough)))
    return found
