"""The backward march's result: today's values on the mesh, which give the price at any spot."""

import jax.numpy as jnp
from jax import Array

from ..._noun import Number
from ..._stage import known, untraced
from ..claim import Constraint, Date, Event, FinalValue
from ..mesh.axis import Mesh
from ..mesh.frame import Frame
from ..mesh.interpolation import at_variance
from ..pytree import Record


class MeshValues(Record):
    """It has only the parts of the claim that change how the mesh is read."""

    frame: Frame
    now: Array
    mesh: Mesh  # today's
    v0: Array
    u: Array
    constraint: Constraint
    events: tuple[Event, ...]  # those that have their own `read_today`
    grows: Number

    def at(self, spot: Array, strike: Array) -> tuple[Array, Array]:
        """The states' values at an array of spots, and which of those are outside the mesh."""
        x, shift = self.mesh.x, self.frame.shift(self.now)
        u, z = self.u * self.frame.discount(self.now), jnp.log(spot) + shift
        values = self.constraint.read(u, self.mesh, shift, spot, self.v0, self.grows)
        for event in self.events:
            today = Date(self.now, self.frame, x, (x,), points=0)
            lines = at_variance(self.u, self.mesh.y, self.v0)
            values = event.read_today(values, lines, today, spot)
        return values, ((z < x.nodes[0]) | (z > x.nodes[-1])) & jnp.isfinite(values[0])

    def payoff_for(self, payoff: FinalValue, strike: Array) -> FinalValue:
        return payoff

    def places(self, shifts: Array) -> Array:
        """The log-spot of each node today."""
        return known(untraced(self.mesh.x.nodes)) - shifts[0]

    def options_at(self, levels: Array) -> tuple[Array, Array]:
        """The spots and strikes of the options at these exponentials of `places`."""
        return levels, levels

    def level_of(self, spot: Array, strike: Array) -> Array:
        return spot
