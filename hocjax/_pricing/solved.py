"""The results of one leg's solves, and how each option is read from the solve that prices it."""

import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import numpy as np
from jax import Array, lax

from .._noun import AnyArray, numpy_for
from .._pde.grid import Grid
from .._pde.pytree import Record, static
from .._stage import batch, known, on_host, stage
from .._stage.blocks import in_blocks, in_order

T = TypeVar("T")

_BYTES_FOR_AN_OPTION = 70_000  # to smooth its payoff on a default mesh, after a transposed march


@on_host
def _taken(arrays: tuple[Array, ...], indices: list[Array]) -> list[Array]:
    return [array.ravel()[index] for array, index in zip(arrays, indices, strict=True)]


@stage(static=1)
def _read_in_a_loop(read: Callable[..., T], stacked: object, arrays: list[Array]) -> T:
    """The arrays have a row for each result. The rows of the readings are joined."""
    one = jax.checkpoint(lambda x: read(*x), prevent_cse=False)
    rows = batch.mapped(one, (stacked, *arrays), _BYTES_FOR_AN_OPTION * arrays[0].shape[1])
    return jax.tree.map(lambda each: lax.collapse(each, 0, 2), rows)


class Solved(Record):
    results: Any  # a list or, from a compiled loop, a stacked pytree
    # The shape and the bytes of `which`. It is static, so that it stays concrete in any transform.
    owners: tuple[tuple[int, ...], bytes] = static()

    @classmethod
    def of(cls, results: object, which: np.ndarray) -> Self:
        return cls(results, (which.shape, which.astype(np.int32).tobytes()))

    @property
    def which(self) -> np.ndarray:
        """For each option, the index of its result."""
        return np.frombuffer(self.owners[1], np.int32).reshape(self.owners[0])

    @property
    def listed(self) -> list:
        """The results, or the one pytree in which they are stacked."""
        return self.results if isinstance(self.results, list) else [self.results]

    @property
    def grids(self) -> list[Grid]:
        return [each.method.grid for each in self.listed]

    def read(self, read: Callable[..., T], *arrays: AnyArray) -> T:
        """`read(result, *flat arrays)` for every option.

        Only a result's own options are read from it, so a failed solve spoils no other derivative.
        """
        results, is_stacked = self.results, not isinstance(self.results, list)
        shape, arrays = np.broadcast_shapes(*map(np.shape, (self.which, *arrays))), known(arrays)
        if not is_stacked and (len(results) == 1 or not math.prod(shape)):
            ignored = np.broadcast_to(np.int8(0), shape)  # it gives the arrays that shape
            return in_blocks(lambda _, *x: read(results[0], *x), (ignored, *arrays))
        owners = np.broadcast_to(self.which, shape).ravel()
        counts = np.bincount(owners)
        order, starts = np.argsort(owners, kind="stable"), np.cumsum(counts) - counts
        sources = [
            np.broadcast_to(np.arange(x.size).reshape(x.shape), shape).ravel() for x in arrays
        ]
        places = np.empty(len(owners), np.int32)
        if is_stacked:  # a short row repeats its last option
            rows = order[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
            places[rows] = np.arange(rows.size).reshape(rows.shape)
            parts = [_read_in_a_loop(read, results, _taken(arrays, [x[rows] for x in sources]))]
        else:
            places[order] = np.arange(len(order))
            parts = [
                in_blocks(
                    lambda *x, one=one: read(one, *x), _taken(arrays, [x[own] for x in sources])
                )  # type: ignore[misc]
                for one, own in zip(results, np.split(order, starts[1:]), strict=True)
            ]
        return in_order(known(parts), places.reshape(shape))

    def map(self, change: Callable[..., object]) -> Self:
        changed = [*map(change, self.listed)]
        return self.replace(results=changed if isinstance(self.results, list) else changed[0])

    def each(self, field: Callable[..., Array]) -> AnyArray:
        """`field(result)` of every result, stacked. They must all have the same shape."""
        fields = known([*map(field, self.listed)])
        return numpy_for(fields).stack(fields) if isinstance(self.results, list) else fields[0]

    def by_option(self, field: Callable[..., Array]) -> AnyArray:
        """A number of each option's result."""
        return self.each(field)[self.which]
