"""The spot axis while it is being laid out: each part of a claim adds what it needs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._noun import Number
from ..pytree import Record, static
from .constants import Constants
from .frame import Frame
from .spread import Variance

# By Doob's bound the spot reaches e^25 times its forward with a probability of at most e^−25.
FARTHEST = 25.0


class Cluster(NamedTuple):
    """A concentration of nodes around a log-spot. With array fields it describes several."""

    centre: Number
    width: Number
    weight: Number  # relative to the main cluster's, which is usually 1


class Extent(NamedTuple):
    """What one spot axis covers, and whether each of its ends is a barrier."""

    low: Array
    high: Array
    barred: tuple[Number, Number] = (False, False)
    clusters: tuple[Cluster, ...] = ()  # for this axis only
    beyond: tuple[Number, Number] = (1.0, 1.0)  # as in `Axis`


class Sketch(Record):
    """A draft of the mesh. It is centred on z = 0: near today's spot, or the strike at maturity."""

    at_spot: bool = static()  # whether it is centred near today's spot, and not on the strike
    constants: Constants
    frame: Frame
    now: Array
    variance: Variance
    deviation: Array  # the standard deviation of ln S at maturity, without jumps
    travel: Array  # how far ln S drifts relative to the mesh, apart from jumps
    centre: Array  # the main cluster's centre and width
    width: Array
    down: Array  # how far the mesh extends below `lowest`, and above `highest`
    up: Array
    lowest: Array  # the range of the features that it must cover, such as a strike
    highest: Array
    weight: Number = 1.0  # of the main cluster
    variance_scale: Number = 1.0  # a value below 1 moves the variance nodes toward zero
    clusters: tuple[Cluster, ...] = ()

    @property
    def boundary_layer(self) -> Array:
        """The thickness of the boundary layer beside a barrier. A strong drift makes it thinner."""
        return self.width / (1 + (self.travel / self.deviation) ** 2 / 4)

    def adding(self, *clusters: Cluster) -> "Sketch":
        return self.replace(clusters=(*self.clusters, *clusters))

    def covering(self, z: Array) -> "Sketch":
        """Extend the range to a feature at z, with the usual margin on both sides."""
        return self.replace(
            lowest=jnp.minimum(self.lowest, z), highest=jnp.maximum(self.highest, z)
        )

    def nearness(self, z: Array) -> Array:
        """About 1 for a level that the spot may well reach, and 0 for one that it cannot."""
        share = jnp.where(z < 0, z / self.down, z / self.up)
        return 1 / (1 + (1.5 * jnp.clip(share, -10, 10)) ** 6)

    def extent(self) -> Extent:
        return Extent(self.lowest - self.down, self.highest + self.up)
