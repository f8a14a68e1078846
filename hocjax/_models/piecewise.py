"""Parameters that are piecewise constant in time."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import (
    AnyArray,
    Noun,
    Number,
    Rule,
    finite,
    increasing,
    positive,
    require_sequence,
    schedule,
)
from .._time.later import count_passed, moved_up
from .._types import Field, Numbers

Tree = TypeVar("Tree")


class Stepped(Noun):
    """A part of a model that is piecewise constant in time. Its `times` are the breaks."""

    if TYPE_CHECKING:

        @property
        def times(self) -> AnyArray: ...

    def _piece(self, index: Number) -> object:
        """Its value once `index` breaks have passed."""
        raise NotImplementedError

    def _batch_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _after(self, time: float) -> Self:
        """As seen `time` years later: earlier pieces are dropped, and the breaks are shifted."""
        passed = count_passed(f"a {type(self).__name__}'s times", self.times, time, today_too=True)
        times = moved_up(self.times[..., passed:], time)
        return self._rebuilt_with(times=times, **self._pieces_from(passed))

    def _pieces_from(self, first: int) -> dict[str, Number]:
        """The fields that have an entry for each piece, without the entries before `first`."""
        raise NotImplementedError

    def _own_axes(self) -> dict[str, int]:
        """For each field, how many of its trailing axes are its own, and not those of a batch."""
        return dict.fromkeys(self._names(), 1)

    def _is_checked_when_built(self) -> bool:
        return not self._batch_shape()


class Piecewise(Stepped):
    """A parameter that is constant between breaks.

    Args:
        times: The breaks, in years and in increasing order.
        values: One more than the breaks. The first holds until `times[0]`.

    >>> Piecewise([0.5], [0.04, 0.09])
    Piecewise(times=[0.5], values=[0.04, 0.09])
    """

    times: Field[Numbers]
    values: Field[Numbers]

    def _check_structure(self) -> None:
        require_sequence("Piecewise: times", self.times)
        require_sequence("Piecewise: values", self.values)
        breaks, pieces = self.times.shape[-1], self.values.shape[-1]
        if pieces != breaks + 1:
            raise ValueError(
                f"Piecewise: values must have one more entry than times, "
                f"got {pieces} values for {breaks} times"
            )

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.values)[:-1] or np.shape(self.times)[:-1]

    def _rules(self) -> Iterator[Rule]:
        yield schedule(positive("times", self.times))
        yield increasing("times", self.times)
        yield schedule(finite("values", self.values))

    def _piece(self, index: Number) -> Array:
        return jnp.asarray(self.values)[index]

    def _pieces_from(self, first: int) -> dict[str, Number]:
        return {"values": self.values[..., first:]}


def is_stepped(value: object) -> bool:
    return isinstance(value, Stepped)


def breaks_in(tree: object) -> list[Array]:
    """The breaks of each `Stepped` in a pytree, as one array for each."""
    return [leaf.times for leaf in jax.tree.leaves(tree, is_stepped) if is_stepped(leaf)]


def in_force(tree: Tree, passed: Iterable[int | Array] | Array | np.ndarray) -> Tree:
    """The pytree with each `Stepped` replaced by its current piece.

    `passed[k]` is how many of the times in `breaks_in(tree)[k]` have passed.
    """
    counts = iter(passed)
    return jax.tree.map(
        lambda leaf: leaf._piece(next(counts)) if is_stepped(leaf) else leaf,
        tree,
        is_leaf=is_stepped,
    )
