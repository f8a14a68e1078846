"""What a march leaves, whichever way it ran."""

import jax.numpy as jnp
from jax import Array

from ..claim import Claim, FinalValue
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from ..pytree import Record


class Outcome(Record):
    claim: Claim
    frame: Frame
    now: Array
    sound: Array  # whether the model's functions gave usable values
    drift: Array  # how many deviations the forward moves, if that strains the mesh
    width: Array  # in ln S, over which the value changes its shape
    effort: Array  # an `Effort` for each state
    v0: Array
    mesh: Mesh  # today's

    def value(self, spot: Array, strike: Array) -> Array:
        """The claim's value today. The arguments have one shape, and one of them is left free."""
        raise NotImplementedError

    def across_mesh(self) -> tuple[Array, Array]:
        """A spot and a strike for each node, with the free one on that node."""
        raise NotImplementedError

    def node_position(self, spot: Array, strike: Array) -> Array:
        """Where an option lies among those of `across_mesh`, as a real node number."""
        raise NotImplementedError

    def size(self, spot: Array) -> Array:
        """How large its values can be at a spot, against those at the mesh's centre."""
        centre = 1 if self.claim.anchor is None else self.claim.anchor
        return jnp.where(self.claim.payoff.grows, jnp.maximum(spot / centre, 1), 1)

    def _settled(self, values: Array, payoff: FinalValue, spot: Array, certain: Array) -> Array:
        """Today's price from the states' values on the mesh, and from what is already known.

        A claim that has expired, or whose payoff is `certain`, is worth its payoff at the forward.
        """
        claim, frame = self.claim, self.frame
        expired = claim.maturity == 0
        # The frame's maturity is a moment later than 0. Put that right, and keep the derivatives.
        forward = frame.replace(maturity=claim.maturity)
        known = forward.discount(self.now) * payoff.at(spot * jnp.exp(forward.growth(self.now)))
        values = jnp.where((expired | certain)[None], known, values)
        for event in reversed(claim.events):
            values = event.today(values, spot)
        value = claim.edges.today(values[0], spot)
        return value if claim.bond is None else value + claim.bond * forward.discount(self.now)
