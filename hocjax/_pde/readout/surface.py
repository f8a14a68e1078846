"""The backward march's result: today's values on the mesh, which give the price at any spot."""

import jax.numpy as jnp
from jax import Array

from ..claim import Date
from ..mesh.interpolation import at_variance
from .outcome import Outcome


class MeshValues(Outcome):
    u: Array

    def value(self, spot: Array, strike: Array) -> Array:
        claim, x, shift = self.claim, self.mesh.x, self.frame.shift(self.now)
        u, z = self.u * self.frame.discount(self.now), jnp.log(spot) + shift
        values = claim.constraint.read(u, self.mesh, shift, spot, self.v0, claim.payoff.grows)
        for event in claim.events:
            today = Date(self.now, self.frame, x, (x,), points=0)
            values = event.read_today(
                values, at_variance(self.u, self.mesh.y, self.v0), today, spot
            )
        # At a spot outside the mesh, a plain option is certain to end on that side of the strike.
        beyond = ((z < x.nodes[0]) | (z > x.nodes[-1])) & jnp.isfinite(values[0])
        return self._settled(values, claim.payoff, spot, beyond & claim.is_plain)

    def across_mesh(self) -> tuple[Array, Array]:
        spots = self.frame.spots(self.mesh.x.nodes, self.now)
        return spots, spots

    def node_position(self, spot: Array, strike: Array) -> Array:
        return self.mesh.x.position(jnp.log(spot) + self.frame.shift(self.now))
