"""Fixings: the dates on which a contract's running number changes.

The running number is a path-dependent state variable, such as an average. It is constant between
fixings, so the PDE is solved separately for each of a set of its values. Each such solution is a
layer.

`Fixings` is the jump condition that couples the layers. Just before a fixing, a layer is worth the
fixing's cash flow plus the continuation value at the updated running number. The subclasses differ
in which values get a layer, and in how they find the continuation value at any other.
"""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import Number
from .._pde.claim import Date, Event, FinalValue
from .._pde.mesh.axis import Mesh
from .._pde.mesh.frame import Frame
from .._pde.mesh.interpolation import POINTS, Reading, lagrange, reading
from .._pde.mesh.projection import projected
from .._pde.mesh.sketch import Cluster, Sketch
from .._pde.pytree import static
from .._stage import stage
from .._time.padding import is_real, last_index
from .layers import AnyLayers, Layers, Reach
from .pointwise import gathered_at, log_spots, width_between
from .ties import untied

# The limit on layers × spots × variances. One copy of that many values takes 160 MB.
_MOST_NODES = 20_000_000
# The limit on that product × fixings. This much work takes a CPU about half an hour.
_MOST_WORK = 5_000_000_000


class FixingResult(NamedTuple):
    """What one fixing does, at each of some spots."""

    running: Array  # the new running number
    cash: Array  # paid on the date
    deferred: Array  # paid at maturity
    ends: Array  # whether the contract ends on this date


class FixingRules(Protocol):
    """What the fixings need from one option of a contract with a running number."""

    @property
    def dates(self) -> Array: ...
    @property
    def count(self) -> int: ...  # the number of dates, with any padding
    @property
    def levels(self) -> list[Number]: ...  # those that do not move with the running number
    @property
    def start(self) -> Array: ...
    @property
    def declares_every_level(self) -> bool: ...  # whether no kink or discontinuity is unlisted
    def moving_levels(self, index: Array, running: Array) -> Array: ...
    def fix(self, index: Array, spot: Array, running: Array) -> FixingResult: ...
    def layers(self, count: int, reach: Reach) -> Layers: ...


class Fixings(Event):
    """The dates of a contract with a running number. The last is its maturity."""

    pins_mesh: ClassVar[bool] = True
    grows: ClassVar[bool] = True  # as `FinalValue.grows`

    rules: FixingRules
    maturity: Number

    def _numbers(self, date: Date, index: Array) -> Array:
        """Each layer's running number just before a date.

        Before the first date, layer 0 must hold today's running number, since the price is read
        from that layer.
        """
        raise NotImplementedError

    def _prepared(self, u: Array, date: Date) -> Array:
        """The part of the values that `_continuation` needs, computed once for all the layers."""
        return u

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        """The values just after a date, with the shape (points, variances).

        Each point has a log-spot in `z` and an updated running number in `running`. All the points
        were in the layer `layer` before the date.
        """
        raise NotImplementedError

    @property
    def _is_smooth_between_levels(self) -> bool:
        return self.rules.declares_every_level

    @property
    def times(self) -> Array:
        """The last date is replaced by the maturity, from which it could differ by rounding."""
        dates = self.rules.dates
        return jnp.where(is_real(dates), dates.at[last_index(dates)].set(self.maturity), jnp.inf)

    @property
    def count(self) -> int:
        return self.rules.count

    def refine(self, sketch: Sketch) -> Sketch:
        levels, width = self.rules.levels, width_between(self.rules.dates, sketch)
        sketch = gathered_at(levels, sketch, sketch.now, width, 1 / max(len(levels), 1) ** 0.5)
        return sketch.replace(variance_scale=0.6 * sketch.variance_scale)

    def on_mesh(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        spots, variances = len(mesh.x.nodes), len(mesh.y.nodes)
        layers = self.layer_count(spots)
        nodes = layers * spots * variances
        if nodes > _MOST_NODES or nodes * self.count > _MOST_WORK:
            raise ValueError(
                f"{self.count:,} fixings on {spots:,} spots, {variances} variances and {layers:,} "
                "layers of the running number would take gigabytes, or over half an hour. The "
                "layers grow with the spots, so pass a Grid with fewer, or a wider tol"
            )
        return self

    def _before(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        """The values just before a date at some log-spots, for one running number."""
        fixed = self.rules.fix(index, date.frame.spots(z, date.time), running)
        held = self._continuation(u, layer, z, fixed.running, date, index)
        paid = fixed.cash / date.frame.discount(date.time) + fixed.deferred
        return paid[:, None] + jnp.where(fixed.ends[:, None], 0, held)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return self.replace(rules=untied(self.rules, lambda x: x.levels))._applied(u, date, index)

    def _applied(self, u: Array, date: Date, index: Array) -> Array:
        count, u = len(u), self._prepared(u, date)

        def of_layer(each: tuple[Array, Array]) -> Array:
            layer, running = each

            def function(z: Array, _: Callable[[Array], Array]) -> Array:
                return self._before(u, layer, z, running, date, index)

            levels = [*self.rules.levels, self.rules.moving_levels(index, running)]
            cuts, is_smooth = log_spots(levels, date), self._is_smooth_between_levels
            if is_smooth and not len(cuts):
                return self._before(u, layer, date.axis.nodes, running, date, index)
            return projected(function, date.axis, cuts, date.points, only_at_breakpoints=is_smooth)

        layers, numbers = jnp.arange(count, dtype=np.int32), self._numbers(date, index)
        if count == 1:
            return of_layer((layers[0], numbers[0]))[None]
        # One layer at a time, which bounds the memory of the event and of its derivative.
        return lax.map(jax.checkpoint(of_layer, prevent_cse=False), (layers, numbers))

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        """Apply a fixing at time 0 at the exact spot, so that its kinks are not smoothed."""
        first, z = jnp.int32(0), date.z(spot).ravel()
        u = self._prepared(lines[..., None], date)
        fixed = self._before(u, first, z, self.rules.start, date, first)
        fixed = date.frame.discount(date.time) * fixed.reshape(spot.shape)
        return jnp.where(self.times[0] == 0, fixed, values[0])[None]


class AfterTheLastFixing(FinalValue):
    """A terminal value of zero in every layer. The last fixing, at maturity, pays what is due."""

    fixings: Fixings

    def at(self, spot: Array) -> Array:
        """Used only if the maturity is today, in which case there is exactly one fixing."""
        rules = self.fixings.rules
        fixed = rules.fix(jnp.int32(0), spot, rules.start)
        return (fixed.cash + fixed.deferred)[None]

    def smoothed(self, date: Date) -> Array:
        nodes = date.axis.nodes
        return jnp.zeros_like(nodes, shape=(self.fixings.layer_count(len(nodes)), len(nodes)))

    @property
    def kinks(self) -> list[Number]:
        return []

    @property
    def grows(self) -> Number:
        return self.fixings.grows


def _along_spots(date: Date, z: Array) -> Reading:
    """Interpolation weights at z. Most calls are for the nodes themselves, which need none."""
    if z is date.axis.nodes:
        return Reading(jnp.arange(len(z), dtype=np.int32)[None], jnp.ones_like(z)[None])
    return reading(date.axis, z)


@stage(static=1)
def _laid_out(count: int, rules: FixingRules, nodes: Array, frame: Frame, width: Array) -> Layers:
    return rules.layers(count, Reach.of(nodes, frame, width))


class LayeredFixings(Fixings):
    """The general case: layers span the running number's range, and are interpolated between.

    The number of layers grows with the number of spots. So a finer grid has more layers, and the
    error estimate includes their interpolation error.
    """

    _: dataclasses.KW_ONLY
    spots_per_layer: float = static(4)
    layers: AnyLayers | None = None  # once the mesh is known

    def layer_count(self, spots: int) -> int:
        return 5 + int((spots - 1) / self.spots_per_layer)

    def on_mesh(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        return super().on_mesh(mesh, frame, width)._with_layers(mesh, frame, width)

    def _with_layers(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        count = self.layer_count(len(mesh.x.nodes))
        return self.replace(layers=_laid_out(count, self.rules, mesh.x.nodes, frame, width))

    def _numbers(self, date: Date, index: Array) -> Array:
        assert self.layers is not None
        return jnp.where(index == 0, self.rules.start, self.layers.after(index - 1))

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        assert self.layers is not None
        across = self.layers.reading(running, index)
        along = self._within_layers(across, z, running, date, index)
        weights = across.weights[None] * along.weights
        nodes = across.nodes[None] * u.shape[1] + along.nodes
        both = Reading(lax.collapse(nodes, 0, 2), lax.collapse(weights, 0, 2))
        return both.of(lax.collapse(u, 0, 2))

    def _within_layers(
        self, across: Reading, z: Array, running: Array, date: Date, index: Array
    ) -> Reading:
        """Where each point reads the layers `across`, as (nodes, layers, points): at its spot."""
        return Reading(*(each[:, None] for each in _along_spots(date, z)))


def diagonal_stride(spots: int) -> int:
    """The spot nodes for each layer, where only a smooth diagonal is interpolated across layers.

    That is of sixth order, so on a fine mesh the layers need grow only as the root of the nodes.
    """
    return max(6, round(0.42 * spots**0.5))


class SpotFixings(Fixings):
    """For a running number that on each date either stays the same or is reset to the spot.

    Examples are the last fixing and the running maximum. Within a layer, the value bends sharply
    where the spot is near the layer's own number, so interpolating across layers would need very
    many of them. But after a reset the running number equals the spot, and along that diagonal the
    value is as smooth as the leverage. So only the diagonal is interpolated.

    Layer 0 keeps today's running number. The others belong to evenly spaced nodes of the spot axis.
    """

    degree: int = static()  # the power of the spot with which the value roughly grows

    def _nodes(self, spots: int) -> np.ndarray:
        stride = diagonal_stride(spots)
        return np.arange((spots - 1) % stride // 2, spots, stride, dtype=np.int32)

    def layer_count(self, spots: int) -> int:
        return 1 + len(self._nodes(spots))

    def _numbers(self, date: Date, index: Array) -> Array:
        return jnp.append(self.rules.start, date.spots[self._nodes(len(date.spots))])

    def _continuation(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        nodes, spots = self._nodes(u.shape[1]), date.frame.spots(z, date.time)
        diagonal = u[1 + np.arange(len(nodes)), nodes] / date.spots[nodes, None] ** self.degree
        position = (date.axis.position(z) - float(nodes[0])) / diagonal_stride(u.shape[1])
        along_it = Reading(*lagrange(jnp.clip(position, 0, len(nodes) - 1), len(nodes), POINTS))
        is_spot = jnp.abs(running - spots) <= 8 * jnp.finfo(z.dtype).eps * spots
        return jnp.where(
            is_spot[:, None],
            along_it.of(diagonal) * spots[:, None] ** self.degree,
            _along_spots(date, z).of(u[layer]),
        )


def around_one(sketch: Sketch, times: Array) -> Sketch:
    """Concentrate nodes at a spot of 1, to which each fixing rescales, and leave room around it."""
    one = sketch.frame.shift(sketch.now)
    return sketch.adding(Cluster(one, width_between(times, sketch), 1.0)).covering(one)
