"""Cheaper fixings, for models under which prices are homogeneous in the spot and the levels."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date
from .._pde.mesh.interpolation import reading
from .._pde.mesh.sketch import Sketch
from .._pde.pytree import static
from .fixings import Fixings, LayeredFixings, around_one

# A geometric mean's mesh is this much wider than usual, and only its usual part is read.
_WIDER = 1.5


class ScaledFixings(Fixings):
    """One layer, for a running number that is a level of the spot, and is 1 today.

    The value at the number a and the spot S is a^degree times the value at 1 and S / a.
    """

    degree: int = static()

    def refine(self, sketch: Sketch) -> Sketch:
        return around_one(super().refine(sketch), self.times)

    def _numbers(self, date: Date, index: Array) -> Array:
        return jnp.ones_like(date.time, shape=1)

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        return reading(date.axis, z - jnp.log(running)).of(u[0]) * running[:, None] ** self.degree


class GeometricFixings(ScaledFixings):
    """For an option on a geometric mean, in units of its strike.

    Late in its life the spot is often far beyond any mesh from the level that it has to beat. The
    option is then sure to be exercised, or not to be, and the mean is a known power of the spot.
    That continues the values. It starts inside the mesh, whose edges take them to be linear.
    """

    grows: ClassVar[bool] = False

    sign: Number  # 1 for a call, and −1 for a put
    weight: Number  # of one fixing in the mean

    def refine(self, sketch: Sketch) -> Sketch:
        reach = _WIDER * jnp.maximum(sketch.down, sketch.up)
        return super().refine(sketch).replace(down=reach, up=reach)

    def _continued(self, u: Array, z: Array, date: Date, to_come: Number) -> Array:
        inside = jnp.clip(z, date.axis.nodes[0] / _WIDER, date.axis.nodes[-1] / _WIDER)
        values, beyond = reading(date.axis, inside).of(u[0]), z - inside
        growth = jnp.expm1(to_come * self.weight * jnp.where(self.sign * beyond > 0, beyond, 0))
        return values + (values + self.sign) * growth[:, None]

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        to_come = (self.count - 1 - index).astype(z.dtype)
        return self._continued(u, z - jnp.log(running), date, to_come)

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        held = self._continued(lines[..., None], date.z(spot).ravel(), date, self.count)
        values = date.frame.discount(date.time) * held.reshape(1, *spot.shape)
        return super().read_today(values, lines, date, spot)


class ReturnFixings(LayeredFixings):
    """For a sum over the returns between fixings. The spot is measured against the last fixing.

    So each fixing puts it back to 1, and the running number is free to hold the sum.
    """

    @property
    def _is_smooth_between_levels(self) -> bool:
        """A return moves the sum past the kinks that later bounds have left in the value."""
        return False

    def refine(self, sketch: Sketch) -> Sketch:
        return around_one(super().refine(sketch), self.times)

    def _needed(self, u: Array, date: Date) -> Array:
        """Each layer's values at a spot of 1, as (layers, variances)."""
        nodes, weights = reading(date.axis, date.z(jnp.ones_like(date.time)))
        return jnp.sum(weights[None, :, None] * u[:, nodes], axis=1)

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        assert self.layers is not None
        return self.layers.reading(running, index).of(u)
