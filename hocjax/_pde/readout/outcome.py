"""`Outcome`: what the results of the backward and the transposed march have in common."""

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
    # The forward's drift to maturity, in standard deviations of ln S. It is 0 if the mesh follows
    # the forward and there is no free boundary.
    drift: Array
    width: Array  # the distance in ln S over which the value changes shape
    effort: Array  # an `Effort` for each state
    v0: Array
    mesh: Mesh  # today's

    def value(self, spot: Array, strike: Array) -> Array:
        """The claim's value today, for arrays of spots and strikes of the same shape.

        A backward march serves any spot at one strike, and a transposed march any strike at one
        spot.
        """
        raise NotImplementedError

    def across_mesh(self) -> tuple[Array, Array]:
        """A spot and a strike for each node. Whichever of them the march leaves free is on it."""
        raise NotImplementedError

    def node_position(self, spot: Array, strike: Array) -> Array:
        """An option's fractional index among the options of `across_mesh`."""
        raise NotImplementedError

    def size(self, spot: Array) -> Array:
        """The magnitude of its values at a spot, relative to those at the mesh's centre."""
        centre = 1 if self.claim.anchor is None else self.claim.anchor
        return jnp.where(self.claim.payoff.grows, jnp.maximum(spot / centre, 1), 1)

    def _settled(self, values: Array, payoff: FinalValue, spot: Array, certain: Array) -> Array:
        """Today's price from the states' interpolated values, after any events at time 0.

        If the maturity is today, or where the payoff is `certain`, the value is instead the
        discounted payoff at the forward.
        """
        claim, frame = self.claim, self.frame
        expired = claim.maturity == 0
        # A maturity of 0 is solved as a tiny positive one. Use the true maturity here, which also
        # keeps the derivatives by it.
        forward = frame.replace(maturity=claim.maturity)
        known = forward.discount(self.now) * payoff.at(spot * jnp.exp(forward.growth(self.now)))
        values = jnp.where((expired | certain)[None], known, values)
        for event in reversed(claim.events):
            values = event.today(values, spot)
        value = claim.edges.today(values[0], spot)
        return value if claim.bond is None else value + claim.bond * forward.discount(self.now)
