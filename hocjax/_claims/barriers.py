"""Continuously monitored barriers, as Dirichlet conditions at the ends of the spot axis."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray, Number, elementwise, numpy_for
from .._pde.claim import Date, Edges, Event
from .._pde.mesh.axis import Axis
from .._pde.mesh.interpolation import reading
from .._pde.mesh.projection import projected
from .._pde.mesh.sketch import Cluster, Extent, Sketch
from .._pde.mesh.smoothing import with_barriers
from .._pde.pytree import static
from .._stage.loops import pick
from .._time.same import is_by
from .states import EnclosingEvent
from .touch import Settlement, is_touched

# A barrier that is further away than this multiple of the mesh's usual reach is ignored.
_OUT_OF_REACH = 1.5


class Barriers(Edges):
    """The claim ends when the spot touches a barrier, and pays the rebate at once."""

    pins_mesh: ClassVar[bool] = True

    lower: Number | None
    upper: Number | None
    settlement: Settlement

    @property
    def limits(self) -> list[Number]:
        """The Dirichlet values: the claim's value just inside the lower and the upper barrier."""
        return [
            self.settlement.rebate if level is None else self.settlement.if_foreseen(level)
            for level in (self.lower, self.upper)
        ]

    def _shares_beyond(self) -> tuple[Number, Number]:
        """The value after a jump across each barrier (the rebate), as a share of its limit."""
        lower, upper = (
            jnp.where(limit > 0, self.settlement.rebate / jnp.where(limit > 0, limit, 1), 1)
            for limit in self.limits
        )
        return lower, upper

    def imposed(self, u: Array, axis: Axis, discount: Number) -> Array:
        """Set the Dirichlet values at those ends of the axis that are barriers."""
        return with_barriers(u, axis, [each / discount for each in self.limits])

    def refine(self, sketch: Sketch) -> Sketch:
        v, c = sketch.variance, sketch.constants
        scale = c.barrier_even_up_to * (1 + v.wildness) ** 0.25 * (v.start / v.mean + 0.1) ** 0.6
        # A strong drift carries the payoff's kink across the mesh, which must be fine all the way.
        strength = jnp.hypot(sketch.travel / sketch.deviation, 2) - 2
        sketch = sketch.replace(weight=sketch.weight + c.barrier_path_weight * strength)
        return sketch.replace(variance_scale=sketch.variance_scale * scale)

    def _levels(self, sketch: Sketch) -> list[Array | None]:
        """The barriers in the mesh's coordinate z. An absent one is None."""
        shift = sketch.frame.shift(sketch.now)
        return [None if x is None else jnp.log(x) + shift for x in (self.lower, self.upper)]

    def _clusters(self, sketch: Sketch, width: Array) -> tuple[Cluster, ...]:
        levels = (jnp.clip(z, -60, 60) for z in self._levels(sketch) if z is not None)
        weight = sketch.constants.barrier_weight
        return tuple(Cluster(z, width, weight * sketch.nearness(z)) for z in levels)

    def extents(self, sketch: Sketch) -> tuple[Extent, ...]:
        lower, upper = self._levels(sketch)
        lowest = sketch.lowest if upper is None else jnp.minimum(sketch.lowest, upper)
        highest = sketch.highest if lower is None else jnp.maximum(sketch.highest, lower)
        low, high = lowest - sketch.down, highest + sketch.up
        barred: list[bool | Array] = [False, False]
        if lower is not None:
            low = lowest - _OUT_OF_REACH * sketch.down
            low, barred[0] = jnp.where(lower > low, lower, low), lower > low
        if upper is not None:
            high = highest + _OUT_OF_REACH * sketch.up
            high, barred[1] = jnp.where(upper < high, upper, high), upper < high
        clusters = self._clusters(sketch, sketch.constants.barrier_width * sketch.boundary_layer)
        return (Extent(low, high, (barred[0], barred[1]), clusters, self._shares_beyond()),)

    def nearest_alive(self, spot: AnyArray) -> AnyArray:
        for bound, level in (("maximum", self.lower), ("minimum", self.upper)):
            spot = spot if level is None else elementwise(bound, spot, level)
        return spot

    def is_touched(self, spot: Array) -> Array:
        return is_touched(spot, self.lower, self.upper)

    def today(self, value: Array, spot: Array) -> Array:
        return jnp.where(self.is_touched(spot), self.settlement.rebate, value)


class WindowBarriers(Barriers):
    """Barriers that are watched only between two times.

    The claim has two spot axes. Axis 1 ends on the barriers and is used within the window, and axis
    0 is used before and after it. The claim's events must include a `WindowDates`.
    """

    start: Number
    # How many of the claim's events are listed after its `WindowDates`.
    later_events: int = static()

    def extents(self, sketch: Sketch) -> tuple[Extent, ...]:
        # When the window opens, the value has a kink at each barrier.
        share = jnp.clip(self.start / sketch.frame.maturity, 1e-3, 1)
        clusters = self._clusters(sketch, sketch.width * jnp.sqrt(share))
        return sketch.extent()._replace(clusters=clusters), *super().extents(sketch)

    def axis_in_use(self, passed: Array) -> Array:
        return passed[..., -1 - self.later_events] % 2

    def nearest_alive(self, spot: AnyArray) -> AnyArray:
        xp = numpy_for(self, spot)
        return xp.where(*xp.broadcast_arrays(self.start > 0, spot, super().nearest_alive(spot)))

    def today(self, value: Array, spot: Array) -> Array:
        return jnp.where(self.start > 0, value, super().today(value, spot))


class WindowDates(Event):
    """The opening and the closing of a window, where the values move to the other spot axis."""

    is_linear: ClassVar[bool] = True

    barriers: WindowBarriers
    end: Number
    maturity: Number

    @property
    def times(self) -> Array:
        end = jnp.where(is_by(self.maturity, self.end), jnp.inf, self.end)
        return jnp.stack([self.barriers.start, end])

    @property
    def count(self) -> int:
        return 2

    def axis_before(self, date: Date, index: Array) -> Axis:
        return pick(date.axes, index)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        (outer, inner), barriers = date.axes, self.barriers
        discount, lines = date.frame.discount(date.time), jnp.moveaxis(u, 0, 1)

        def unless_touched(z: Array, _: object) -> Array:
            spots = date.frame.spots(z, date.time)[:, None, None]
            paid = barriers.settlement.if_foreseen(spots) / discount
            inside = jnp.clip(z, inner.nodes[0], inner.nodes[-1])
            return jnp.where(barriers.is_touched(spots), paid, reading(inner, inside).of(lines))

        levels = jnp.stack([x for x in (barriers.lower, barriers.upper) if x is not None])
        opening = projected(unless_touched, outer, date.z(levels), date.points)
        closing = jnp.moveaxis(reading(outer, inner.nodes).of(lines), 1, 0)
        closing = barriers.imposed(closing, inner, discount)
        return jnp.where(index == 0, jnp.moveaxis(opening, 1, 0), closing)


class WithinBarriers(EnclosingEvent):
    """An event of a knock-out's option. The barriers' Dirichlet values are restored after it."""

    barriers: Barriers

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        before = self.event.apply(u, date, index)
        return self.barriers.imposed(before, date.axis, date.frame.discount(date.time))
