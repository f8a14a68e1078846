"""The running number's axis: its value in each layer, and interpolation between layers."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import Number
from .._pde.mesh.axis import Axis, Clusters, Layout, stretched
from .._pde.mesh.frame import Frame
from .._pde.mesh.interpolation import POINTS, Reading, lagrange
from .._pde.mesh.sketch import Cluster


class Reach(NamedTuple):
    """The range of the spot, from which a contract derives the range of its running number."""

    spots: Array  # the nodes of the spot axis
    centre: Array  # a spot near today's
    width: Array  # in ln S: roughly its standard deviation at maturity

    @classmethod
    def of(cls, nodes: Array, frame: Frame, width: Array) -> "Reach":
        zero = jnp.zeros_like(width)
        return cls(frame.spots(nodes, zero), frame.spots(zero, zero), width)


class AnyLayers(Protocol):
    """What a fixing asks of the layers. `Layers` describes both methods."""

    def after(self, index: Array) -> Array: ...
    def reading(self, running: Array, index: Array) -> Reading: ...


class Layers(NamedTuple):
    """The running number's value in each layer, in increasing order."""

    numbers: Array
    axis: Axis  # gives the position of any number among the layers
    increment: Array  # added to every layer's number on each date
    # The value has a kink at every so many layers, and interpolation does not reach across one.
    between_kinks: Array

    @classmethod
    def spanning(
        cls, count: int, low: Number, high: Number, clusters: list[Cluster], increment: Number = 0.0
    ) -> "Layers":
        """`count` layers from `low` to `high`, which are densest around the clusters."""
        dtype = jnp.result_type(low, high, float)
        columns = (jnp.array(each, dtype) for each in zip(*clusters, strict=True))
        ends = jnp.asarray(low, dtype), jnp.asarray(high, dtype)
        axis = stretched(Layout(*ends, Clusters(*columns)), count)
        return cls(axis.nodes, axis, jnp.asarray(increment, dtype), jnp.int32(count - 1))

    def after(self, index: Array) -> Array:
        """Each layer's number just after the date with this index."""
        return self.numbers + (index + 1).astype(self.increment.dtype) * self.increment

    def reading(self, running: Array, index: Array) -> Reading:
        """Interpolation at a list of running numbers, just after the date with this index.

        It is exact for values that are linear in the running number, and continues linearly
        beyond the first layer and the last.
        """
        running = running - (index + 1).astype(self.increment.dtype) * self.increment
        numbers, count = self.axis.nodes, len(self.numbers)
        low, high = numbers[0], numbers[-1]
        inside = jnp.where(running < low, low, jnp.where(running > high, high, running))
        position = self.axis.position(inside)
        cell = jnp.clip(position.astype(np.int32), 0, count - 2)
        points, kink = min(POINTS, count), cell - cell % self.between_kinks
        first = jnp.clip(cell - (points // 2 - 1), kink, kink + self.between_kinks + 1 - points)
        first = jnp.minimum(first, count - points)
        layers, weights = lagrange(position - first.astype(position.dtype), points, points)
        layers += first[None]
        # The polynomial is in the layer's index, so it does not reproduce the running number
        # exactly. Correct for that with the slope between the two nearest layers.
        left, right = numbers[cell], numbers[cell + 1]
        missed = running - left - jnp.sum(weights * (numbers[layers] - left[None]), axis=0)
        is_left, is_right = ((layers == cell[None] + k).astype(weights.dtype) for k in (0, 1))
        weights += (is_right - is_left) * (missed / (right - left))[None]
        return Reading(layers, weights)
