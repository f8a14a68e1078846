"""Fixings: the dates on which a contract's running number changes.

Between fixings the number is constant, so each of its values is a layer that the march steps on its
own. Just before a fixing, a layer is worth the fixing's cash, plus the value just after it at the
new number. `Fixings` is that event. Its subclasses differ in which numbers have layers, and in how
they read the value at another number.
"""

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
from .layers import Layers, Reach
from .pointwise import gathered_at, log_spots, width_between

# Of layers × spots × variances, which is 160 MB for one copy of the values.
_MOST_NODES = 20_000_000
# Of those nodes × fixings. This many take a CPU about half an hour.
_MOST_WORK = 5_000_000_000


class Fixed(NamedTuple):
    """What one fixing does, at each of some spots."""

    running: Array  # the new running number
    cash: Array  # paid on the date
    deferred: Array  # paid at maturity
    ends: Array  # whether nothing more is paid


class Rules(Protocol):
    """A contract with a running number, for one option."""

    @property
    def dates(self) -> Array: ...
    @property
    def count(self) -> int: ...  # of the dates
    @property
    def levels(self) -> list[Number]: ...  # those that do not move with the running number
    @property
    def start(self) -> Array: ...
    @property
    def declares_every_level(self) -> bool: ...  # at which a rule jumps or has a kink
    def moving_levels(self, index: Array, running: Array) -> Array: ...
    def fix(self, index: Array, spot: Array, running: Array) -> Fixed: ...
    def layers(self, count: int, reach: Reach) -> Layers: ...


class Fixings(Event):
    """The dates of a contract with a running number. The last is its maturity."""

    pins_mesh: ClassVar[bool] = True
    grows: ClassVar[bool] = True  # as for a `Payoff`

    rules: Rules
    maturity: Number

    def _numbers(self, date: Date, index: Array) -> Array:
        """Each layer's running number just before a date. At first, layer 0 has today's."""
        raise NotImplementedError

    def _needed(self, u: Array, date: Date) -> Array:
        """What `_held` reads of the values, worked out once for all the layers."""
        return u

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        """The values just after a date, as (points, variances).

        Each point has a log-spot and a new running number, and comes from the same layer.
        """
        raise NotImplementedError

    @property
    def _is_smooth_between_levels(self) -> bool:
        return self.rules.declares_every_level

    @property
    def times(self) -> Array:
        """The last is set to the maturity, from which it could differ by rounding."""
        return self.rules.dates.at[-1].set(self.maturity)

    @property
    def count(self) -> int:
        return self.rules.count

    def refine(self, sketch: Sketch) -> Sketch:
        levels, width = self.rules.levels, width_between(self.times, sketch)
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
        held = self._held(u, layer, z, fixed.running, date, index)
        paid = fixed.cash / date.frame.discount(date.time) + fixed.deferred
        return paid[:, None] + jnp.where(fixed.ends[:, None], 0, held)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        count, u = len(u), self._needed(u, date)

        def of_layer(each: tuple[Array, Array]) -> Array:
            layer, running = each

            def function(z: Array, _: Callable[[Array], Array]) -> Array:
                return self._before(u, layer, z, running, date, index)

            levels = [*self.rules.levels, self.rules.moving_levels(index, running)]
            cuts, is_smooth = log_spots(levels, date), self._is_smooth_between_levels
            if is_smooth and not len(cuts):
                return self._before(u, layer, date.axis.nodes, running, date, index)
            return projected(function, date.axis, cuts, date.points, only_at_jumps=is_smooth)

        layers, numbers = jnp.arange(count, dtype=np.int32), self._numbers(date, index)
        if count == 1:
            return of_layer((layers[0], numbers[0]))[None]
        # One layer at a time, which bounds the memory of the event and of its derivative.
        return lax.map(jax.checkpoint(of_layer, prevent_cse=False), (layers, numbers))

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        """A fixing today is applied at the spot itself, so that its kinks stay sharp."""
        first, z = jnp.int32(0), date.z(spot).ravel()
        u = self._needed(lines[..., None], date)
        fixed = self._before(u, first, z, self.rules.start, date, first)
        fixed = date.frame.discount(date.time) * fixed.reshape(spot.shape)
        return jnp.where(self.times[0] == 0, fixed, values[0])[None]


class AfterTheLastFixing(FinalValue):
    """Nothing, in every layer. The last fixing falls on the maturity, and pays what is due."""

    fixings: Fixings

    def at(self, spot: Array) -> Array:
        """It is read only when the maturity is today, so there is just that one fixing."""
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
    """The nodes themselves need no interpolation, which is most of the work saved."""
    if z is date.axis.nodes:
        return Reading(jnp.arange(len(z), dtype=np.int32)[None], jnp.ones_like(z)[None])
    return reading(date.axis, z)


@stage(static=1)
def _laid_out(count: int, rules: Rules, nodes: Array, frame: Frame, width: Array) -> Layers:
    spots, centre = (frame.spots(z, jnp.zeros_like(width)) for z in (nodes, jnp.zeros_like(width)))
    return rules.layers(count, Reach(spots, centre, width))


class LayeredFixings(Fixings):
    """For any running number: the layers span its range, and are interpolated at each spot.

    Their number follows that of the spots. So a finer grid has more, and the error estimate sees
    their error.
    """

    spots_per_layer: float = static()
    layers: Layers | None = None  # once the mesh is known

    def layer_count(self, spots: int) -> int:
        return 5 + int((spots - 1) / self.spots_per_layer)

    def on_mesh(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        count, checked = self.layer_count(len(mesh.x.nodes)), super().on_mesh(mesh, frame, width)
        return checked.replace(layers=_laid_out(count, self.rules, mesh.x.nodes, frame, width))

    def _numbers(self, date: Date, index: Array) -> Array:
        assert self.layers is not None
        return jnp.where(index == 0, self.rules.start, self.layers.after(index - 1))

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        assert self.layers is not None
        across, along = self.layers.reading(running, index), _along_spots(date, z)
        weights = across.weights[:, None] * along.weights[None]
        nodes = across.nodes[:, None] * u.shape[1] + along.nodes[None]
        both = Reading(lax.collapse(nodes, 0, 2), lax.collapse(weights, 0, 2))
        return both.of(lax.collapse(u, 0, 2))


class SpotFixings(Fixings):
    """For a running number that on each date either stays, or becomes the spot.

    Such are the last fixing and the highest. Within a layer the value bends sharply around the
    layer's own number, so interpolating at one spot would need very many layers. But a new number
    is the spot itself, and along that diagonal the value is as smooth as the leverage. Layer 0
    keeps today's number, and the others stand for every few nodes of the spot axis.
    """

    _STRIDE: ClassVar[int] = 6

    degree: int = static()  # the power of the spot with which the value roughly grows

    def _nodes(self, spots: int) -> np.ndarray:
        return np.arange((spots - 1) % self._STRIDE // 2, spots, self._STRIDE, dtype=np.int32)

    def layer_count(self, spots: int) -> int:
        return 1 + len(self._nodes(spots))

    def _numbers(self, date: Date, index: Array) -> Array:
        return jnp.append(self.rules.start, date.spots[self._nodes(len(date.spots))])

    def _held(
        self, u: Array, layer: Array, z: Array, running: Array, date: Date, index: Array
    ) -> Array:
        nodes, spots = self._nodes(u.shape[1]), date.frame.spots(z, date.time)
        diagonal = u[1 + np.arange(len(nodes)), nodes] / date.spots[nodes, None] ** self.degree
        position = (date.axis.position(z) - float(nodes[0])) / self._STRIDE
        along_it = Reading(*lagrange(jnp.clip(position, 0, len(nodes) - 1), len(nodes), POINTS))
        is_spot = jnp.abs(running - spots) <= 8 * jnp.finfo(z.dtype).eps * spots
        return jnp.where(
            is_spot[:, None],
            along_it.of(diagonal) * spots[:, None] ** self.degree,
            _along_spots(date, z).of(u[layer]),
        )


def around_one(sketch: Sketch, times: Array) -> Sketch:
    """With nodes at a spot of 1, from which each period starts again, and room to move from it."""
    one = sketch.frame.shift(sketch.now)
    return sketch.adding(Cluster(one, width_between(times, sketch), 1.0)).covering(one)
