"""Cheaper fixings, for models under which prices are homogeneous in the spot and the levels."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date
from .._pde.mesh.interpolation import reading
from .._pde.mesh.sketch import Sketch
from .._pde.pytree import static
from .._time.padding import date_count
from .fixings import Fixings, LayeredFixings, around_one

# A geometric mean's mesh is wider than usual by this factor. Only the usual range is read from it.
_WIDER = 1.5


class ScaledFixings(Fixings):
    """A similarity reduction to one layer, for a running number that is a level of the spot.

    The value is homogeneous: V(S, a) = a^degree V(S / a, 1) for the running number a. So only a = 1
    is solved, and the contract chooses its unit so that a is 1 today.
    """

    degree: int = static()

    def refine(self, sketch: Sketch) -> Sketch:
        return around_one(super().refine(sketch), self.rules.dates)

    def _numbers(self, date: Date, index: Array) -> Array:
        return jnp.ones_like(date.time, shape=1)

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        return reading(date.axis, z - jnp.log(running)).of(u[0]) * running[:, None] ** self.degree


class _FixingsOfAMean(ScaledFixings):
    """For an option on a mean, in units of the level that the future fixings must beat.

    The ratio of the spot to that level is often far outside any mesh. The option is then certain to
    end in the money, or out of it, which gives a formula to continue the values. Extrapolating with
    the last cell's slope instead would magnify that cell's error at every fixing.
    """

    sign: Number  # 1 for a call, and −1 for a put
    weight: Number  # the weight of one fixing in the mean

    def _share_to_come(self, passed: Array, like: Array) -> Array:
        """The weight in the mean of the fixings that have not passed."""
        return (date_count(self.rules.dates) - passed.astype(like.dtype)) * self.weight

    def _continued(self, u: Array, z: Array, date: Date, passed: Array) -> Array:
        """The values at log-spots z, on the mesh or off it, once that many fixings have passed."""
        raise NotImplementedError

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        values = self._continued(u, z - jnp.log(running), date, index + 1)
        return values * running[:, None] ** self.degree

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        held = self._continued(lines[..., None], date.z(spot).ravel(), date, jnp.int32(0))
        values = date.frame.discount(date.time) * held.reshape(1, *spot.shape)
        return super().read_today(values, lines, date, spot)


class ArithmeticFixings(_FixingsOfAMean):
    """Deep in the money, the option holds a forward on each fixing that is still to come.

    Their strikes are a known amount, and the rest of the value is proportional to the spot.
    """

    def _continued(self, u: Array, z: Array, date: Date, passed: Array) -> Array:
        inside = jnp.clip(z, date.axis.nodes[0], date.axis.nodes[-1])
        values, beyond = reading(date.axis, inside).of(u[0]), z - inside
        rise = jnp.expm1(jnp.where(self.sign * beyond > 0, beyond, 0))
        return values + (values + self.sign * self._share_to_come(passed, z)) * rise[:, None]


class GeometricFixings(_FixingsOfAMean):
    """Deep in the money, the mean is a known power of the spot. Values are in units of the strike.

    That formula takes over well inside the mesh, because the far edges wrongly assume that the
    value is linear in the spot.
    """

    grows: ClassVar[bool] = False

    def refine(self, sketch: Sketch) -> Sketch:
        reach = _WIDER * jnp.maximum(sketch.down, sketch.up)
        return super().refine(sketch).replace(down=reach, up=reach)

    def _continued(self, u: Array, z: Array, date: Date, passed: Array) -> Array:
        inside = jnp.clip(z, date.axis.nodes[0] / _WIDER, date.axis.nodes[-1] / _WIDER)
        values, beyond = reading(date.axis, inside).of(u[0]), z - inside
        power = self._share_to_come(passed, z)
        rise = jnp.expm1(power * jnp.where(self.sign * beyond > 0, beyond, 0))
        return values + (values + self.sign) * rise[:, None]


class ReturnFixings(LayeredFixings):
    """For a sum over the returns between fixings.

    The spot is measured relative to the last fixing, so each fixing resets it to 1. The last fixing
    then needs no state variable, and the running number can hold the sum.
    """

    @property
    def _is_smooth_between_levels(self) -> bool:
        """No: later floors and caps leave kinks in the sum, at spots that no level declares."""
        return False

    def refine(self, sketch: Sketch) -> Sketch:
        return around_one(super().refine(sketch), self.rules.dates)

    def _prepared(self, u: Array, date: Date) -> Array:
        """Each layer's values at a spot of 1, as (layers, variances)."""
        nodes, weights = reading(date.axis, date.z(jnp.ones_like(date.time)))
        return jnp.sum(weights[None, :, None] * u[:, nodes], axis=1)

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        assert self.layers is not None
        return self.layers.reading(running, index).of(u)
