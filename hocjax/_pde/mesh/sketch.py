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
    """Nodes that gather around a log-spot. Its fields may be arrays, for several at once."""

    centre: Number
    width: Number
    weight: Number  # against the main cluster's, which is usually 1


class Extent(NamedTuple):
    """What one spot axis covers, and whether each of its ends is a barrier."""

    low: Array
    high: Array
    barred: tuple[Number, Number] = (False, False)
    clusters: tuple[Cluster, ...] = ()  # for this axis only
    beyond: tuple[Number, Number] = (1.0, 1.0)  # as in `Axis`


class Sketch(Record):
    """The mesh is centred on z = 0, which is today's spot or else the strike at maturity."""

    at_spot: bool = static()
    constants: Constants
    frame: Frame
    now: Array
    variance: Variance
    deviation: Array  # of ln S at maturity, from the diffusion alone
    travel: Array  # how far the spot drifts against the mesh, between jumps
    centre: Array  # of the main cluster
    width: Array
    down: Array  # how far the mesh extends past its lowest feature, and its highest
    up: Array
    lowest: Array
    highest: Array
    weight: Number = 1.0  # of the main cluster
    variance_scale: Number = 1.0  # below 1, it gathers the variance's nodes nearer to zero
    clusters: tuple[Cluster, ...] = ()

    @property
    def layer(self) -> Array:
        """The scale on which the value changes beside a barrier. A strong drift shortens it."""
        return self.width / (1 + (self.travel / self.deviation) ** 2 / 4)

    def adding(self, *clusters: Cluster) -> "Sketch":
        return self.replace(clusters=(*self.clusters, *clusters))

    def covering(self, z: Array) -> "Sketch":
        """With another feature, around which the spot must have room to move."""
        return self.replace(
            lowest=jnp.minimum(self.lowest, z), highest=jnp.maximum(self.highest, z)
        )

    def nearness(self, z: Array) -> Array:
        """About 1 for a level that the spot may well reach, and 0 for one that it cannot."""
        share = jnp.where(z < 0, z / self.down, z / self.up)
        return 1 / (1 + (1.5 * jnp.clip(share, -10, 10)) ** 6)

    def extent(self) -> Extent:
        return Extent(self.lowest - self.down, self.highest + self.up)
