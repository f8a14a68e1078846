"""A batch of models and a chain of options, arranged for one compiled loop."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Instrument
from .._market import Market
from .._models import Model
from .._models.piecewise import Stepped
from .._noun import AnyArray, Number, as_arrays, broadcast_shape, is_traced, numpy_for, show
from .._pde.grid import Grid
from .._pde.pytree import Record, static
from .._pricing.plan import sharing
from .._pricing.problem import Problem
from .._pricing.verbs import price
from .._stage.function import TracedFunction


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
    table: tuple[int, ...] = static()  # its rows, each with its own solves, and its columns
    grid: Grid = static()
    by_default: bool = static()  # whether that grid is the default

    @property
    def shape(self) -> tuple[int, ...]:
        if self.places is not None:
            return self.places.shape
        return broadcast_shape(spot=self.market.spot, **self.option._arrays())

    def price(self, model: Model) -> Array:
        prices = price(model, self.market, self.option, grid=None if self.by_default else self.grid)
        if self.places is None:
            return prices
        return jnp.broadcast_to(prices, self.table).ravel()[self.places]


def one_row_per_solve(problem: Problem, by_default: bool) -> Chain:
    """Rearrange the options into a table, with a row for each set that shares its solves.

    Compiled code cannot see that a flat chain repeats its maturities, and would solve each again.
    """
    # Copies, so that no two fields are the same object.
    market, option = jax.tree.map(lambda x: x.copy(), problem[1:3])
    entries = {"spot": market.spot} | option._arrays()
    shape = broadcast_shape(**entries)
    if math.prod(shape) <= 1 or is_traced(problem):
        return Chain(market, option, None, (math.prod(shape), 1), problem.grid, by_default)
    row = sharing(problem).ravel()
    counts = np.bincount(row)
    order, starts = np.argsort(row, kind="stable"), np.cumsum(counts) - counts
    # Short rows repeat their last option.
    table = order[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    places = np.empty(len(row), np.int32)
    places[table] = np.arange(table.size).reshape(table.shape)

    def arrange(leaf: Number) -> Number:
        """An array that is constant along each row becomes a column, and so adds no solves."""
        if not (np.ndim(leaf) and any(leaf is each for each in entries.values())):
            return leaf
        rows = np.broadcast_to(leaf, shape).ravel()[table]
        return rows[:, :1] if np.all(rows == rows[:, :1]) else rows

    market, option = jax.tree.map(arrange, (market, option))
    return Chain(market, option, places.reshape(shape), table.shape, problem.grid, by_default)
