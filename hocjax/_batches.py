"""A batch of models and a chain of options, arranged for one compiled loop."""

import math

import jax
import numpy as np
from jax import Array

from ._contracts import Instrument
from ._market import Market
from ._models import Model
from ._models.piecewise import Stepped
from ._noun import AnyArray, Number, as_arrays, broadcast_shape, is_traced, numpy_for, show
from ._pde.grid import Grid
from ._pde.pytree import Record, static
from ._pricing.problem import Problem, prepared_legs
from ._pricing.strike_lattice import POINTS
from ._pricing.verbs import price
from ._stage.function import TracedFunction


def _own_axes(models: Model) -> Model:
    """For each leaf, how many trailing axes belong to one model and not to the batch.

    A user's function is shared by the whole batch.
    """

    def count(node: object) -> object:
        if isinstance(node, Stepped):
            return node._with(**node._own_axes())
        return jax.tree.map(np.ndim, node) if isinstance(node, TracedFunction) else 0

    return jax.tree.map(count, models, is_leaf=lambda x: isinstance(x, Stepped | TracedFunction))


def flatten_batch(models: Model) -> tuple[Model, tuple[int, ...]]:
    """The models with one leading axis on every leaf, and the batch's own shape."""
    if not isinstance(models, Model):
        raise ValueError(
            "models must be one model with arrays for parameters, such as "
            f"Heston(v0=[0.04, 0.09], ...), got {type(models).__name__}"
        )
    given, models = models, as_arrays(models._with_functions_traced())
    own = _own_axes(models)
    stand_ins = {
        jax.tree_util.keystr(path)[1:]: np.empty(leaf.shape[: leaf.ndim - axes], bool)
        for (path, leaf), axes in zip(
            jax.tree.leaves_with_path(models), jax.tree.leaves(own), strict=True
        )
    }
    shape = broadcast_shape(**stand_ins)
    if not shape:
        raise ValueError(
            f"models must have an array for at least one parameter, got {show(given)}. "
            "For a single model use price"
        )

    def harmless(leaf: AnyArray, axes: int) -> AnyArray:
        if leaf.ndim == axes:
            return leaf
        one = leaf.shape[leaf.ndim - axes :]
        return np.linspace(0.25, 0.75, math.prod(one)).reshape(one)

    # An invalid number that all the sets share raises an error, instead of making every price NaN.
    jax.tree.map(harmless, models, own)._check()

    def flatten(leaf: AnyArray, axes: int) -> AnyArray:
        one = leaf.shape[leaf.ndim - axes :]
        return numpy_for(leaf).broadcast_to(leaf, shape + one).reshape(math.prod(shape), *one)

    return jax.tree.map(flatten, models, own), shape


class Chain(Record):
    """The options of a sweep, arranged so that a compiled program repeats no solve."""

    market: Market
    option: Instrument
    places: AnyArray | None  # if the options were rearranged, the flat index of each given one
    grid: Grid = static()
    by_default: bool = static()  # whether that grid is the default
    solves: int = static()  # the most solves that one model needs

    @property
    def shape(self) -> tuple[int, ...]:
        if self.places is not None:
            return self.places.shape
        return broadcast_shape(spot=self.market.spot, **self.option._arrays())

    def price(self, model: Model) -> Array:
        prices = price(model, self.market, self.option, grid=None if self.by_default else self.grid)
        return prices if self.places is None else prices.ravel()[self.places]


def _tied(problem: Problem) -> tuple[dict[str, Number], int]:
    """The arrays in which options must agree to share a solve, and the solves for each option."""
    spot, tied = problem.market.spot, problem.option._arrays()
    claims = [leg.claim for leg in prepared_legs(problem, interpolate=False)]
    scaled = all(claim.anchor is None and claim.unit is None for claim in claims)
    if scaled or (all(claim.is_linear for claim in claims) and not np.ndim(spot)):
        tied.pop("strike", None)
    if any(claim.anchor is not None for claim in claims):
        tied["spot"] = spot
    interpolated = any(claim.anchor is None and claim.unit is not None for claim in claims)
    return tied, len(claims) * (POINTS if interpolated else 1)


def one_row_per_solve(problem: Problem, by_default: bool) -> Chain:
    """Rearrange the options into a table, with a row for each distinct solve.

    Compiled code cannot see that a flat chain repeats its maturities, and would solve each again.
    """
    (_, market, option, grid, _), (tied, per_option) = problem, _tied(problem)
    shape = broadcast_shape(spot=market.spot, **option._arrays())
    solves = math.prod(broadcast_shape(**tied))
    as_given = Chain(market, option, None, grid, by_default, per_option * solves)
    if solves <= 1 or not math.prod(shape) or is_traced(tied):
        return as_given
    keys = np.stack([np.broadcast_to(array, shape).ravel() for array in tied.values()], axis=1)
    _, row, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    row = row.ravel()  # NumPy 2.0.0 gives it a second axis
    if len(counts) == solves:
        return as_given

    order, starts = np.argsort(row, kind="stable"), np.cumsum(counts) - counts
    # Short rows repeat their last option.
    table = order[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    entries = {"spot": market.spot} | option._arrays()
    if all(name in tied or not np.ndim(array) for name, array in entries.items()):
        table, places = table[:, :1], row.astype(np.int32)
    else:
        places = np.empty(len(row), np.int32)
        places[table] = np.arange(table.size).reshape(table.shape)

    def arrange(path: tuple, leaf: Number) -> Number:
        name = getattr(path[-1], "name", None)
        if name not in entries or not np.ndim(leaf):
            return leaf
        flat = numpy_for(leaf).broadcast_to(leaf, shape).ravel()
        return flat[table[:, :1] if name in tied else table]

    market, option = jax.tree.map_with_path(arrange, (market, option))
    return Chain(market, option, places.reshape(shape), grid, by_default, per_option * len(counts))
