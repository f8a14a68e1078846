"""What one solve prices, and what the engine asks of each part of it. `_claims` has the parts."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._stage import loops
from .linear.implicit import System
from .march import stepping
from .march.stepping import FIFTH_ORDER, Index, Scheme, Span, State
from .mesh.axis import Axis, Mesh
from .mesh.frame import Frame
from .mesh.interpolation import at_spots, at_variance
from .mesh.sketch import Extent, Sketch
from .pytree import Record, static

T = TypeVar("T")


class Date(Record):
    """Where and when a payoff or an event meets the mesh."""

    time: Array
    frame: Frame
    axis: Axis  # on which the values lie just after the date
    axes: tuple[Axis, ...]  # all the claim's spot axes
    points: int = static()  # of the quadrature in each cell, where smoothing needs one

    @property
    def spots(self) -> Array:
        return self.frame.spots(self.axis.nodes, self.time)

    def z(self, spot: Number) -> Array:
        return jnp.log(spot) + self.frame.shift(self.time)


class Step(NamedTuple):
    """Where a time step lies."""

    span: Span
    frame: Frame
    z: Array
    i: Index  # counted back from the end of the span
    layer: Index  # which state it is for
    drift: Array  # how many deviations the forward moves before maturity


class Part(Record):
    # Whether it has levels that stay with the spot, so that the mesh must not follow the forward.
    pins_mesh: ClassVar[bool] = False

    def refine(self, sketch: Sketch) -> Sketch:
        """Ask for nodes where this part needs them."""
        return sketch


class FinalValue(Part):
    """What is paid at maturity, in each state. The price is that of the first state."""

    def at(self, spot: Array) -> Array:
        """With the states along a new first axis."""
        raise NotImplementedError

    def smoothed(self, date: Date) -> Array:
        """On the nodes, as (states, spots), smoothed so that its kinks cost no order."""
        raise NotImplementedError

    @property
    def kinks(self) -> list[Number]:
        """The spots at which it, or its slope, jumps."""
        raise NotImplementedError

    @property
    def grows(self) -> Number:
        """Whether it goes on in proportion to the spot above the mesh, or stays level."""
        return True

    def without_strike(self) -> tuple[Self, Number]:
        """Takes out the one number that a transposed march leaves free. None if it has none."""
        return self, None

    def with_strike(self, strike: Number) -> Self:
        raise NotImplementedError


class Edges(Part):
    """The ends of the spot axis. These are far ones, where the value is linear in the spot."""

    def extents(self, sketch: Sketch) -> tuple[Extent, ...]:
        """One for each spot axis that the claim uses."""
        return (sketch.extent(),)

    def axis_in_use(self, passed: Array) -> Array:
        """Its index, given how many dates of each event have passed, along the last axis."""
        return jnp.zeros_like(passed, shape=passed.shape[:-1])

    def nearest_alive(self, spot: Array) -> Array:
        """The nearest spot at which the claim has not already ended."""
        return spot

    def at_maturity(self, u: Array, date: Date) -> Array:
        return u

    def today(self, value: Array, spot: Array) -> Array:
        return value


class Event(Part):
    """Something that happens on dates."""

    # Whether `apply` is linear in the values, but for a constant. A transposed march needs that.
    is_linear: ClassVar[bool] = False

    @property
    def times(self) -> Array:
        """Sorted. A date after maturity has no effect, and one at 0 is left to `today`."""
        raise NotImplementedError

    @property
    def count(self) -> int:
        return len(self.times)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        """The values just before the date `times[index]`, from those just after it."""
        raise NotImplementedError

    def axis_before(self, date: Date, index: Array) -> Axis:
        """The axis on which `apply` leaves them."""
        return date.axis

    def layer_count(self, spots: int) -> int:
        """How many states it needs on a mesh with this many spots."""
        return 1

    def on_mesh(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        """With whatever it lays out once the mesh is known. `width` is the main cluster's."""
        return self

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        """Today's values at an array of spots, for an event that reads the mesh in its own way.

        `values` are the usual reading, and `lines` the undiscounted (states, spots) behind it.
        """
        return values

    def today(self, values: Array, spot: Array) -> Array:
        """The states' values at an array of spots, once any date at time 0 is applied."""
        return values


class Constraint(Part):
    """A right that holds at all times, with its own time steps and read-out. This one is none."""

    scheme: ClassVar[Scheme] = FIFTH_ORDER
    is_linear: ClassVar[bool] = True
    # Whether it has a free boundary. That stays with the spot, whatever the forward does.
    has_boundary: ClassVar[bool] = False

    def for_the_mesh(self, figures: T) -> T:
        """The figures that place the nodes, as derivatives should see them."""
        return figures

    def drift_against_mesh(self, drift: Array, otherwise: Array) -> Array:
        """How much of the spot's mean drift the mesh should not follow."""
        return otherwise

    def step_counts(
        self, total: Array, fewest: Array, for_travel: Array, drift: Array
    ) -> tuple[Array, Array]:
        """The steps to share out over the life, and the fewest in each period.

        Args:
            total, fewest: The same, as the grid and the dates have them.
            for_travel: What fifth-order steps need in each period, for drift and jumps.
            drift: How many deviations the forward moves before maturity.
        """
        return total, jnp.maximum(fewest, for_travel)

    def most_steps(self, shared_out: int, for_travel: int) -> int:
        """A bound on `step_counts` in one period, from bounds on its arguments."""
        return max(shared_out, for_travel)

    def start(self, u: Array) -> Any:
        """What it carries from step to step, at maturity. Arrays have the states first."""
        return None

    def cross(
        self, steps: Callable[..., State], state: State, system: System, span: Span, date: Date
    ) -> State:
        """Take the states through the period that ends on `date`, each by itself.

        `steps(system, state, layer)` takes all the period's steps for what it is given.
        """
        return loops.each_layer(partial(steps, system), state)

    def step(self, state: State, system: System, where: Step) -> State:
        return stepping.step(state, system)

    def after_event(self, state: State, date: Date) -> State:
        return state

    def read(
        self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array, grows: Number
    ) -> Array:
        """The states' values at an array of spots and one variance."""
        return at_spots(at_variance(u, mesh.y, variance), mesh.x, jnp.log(spot) + shift, grows)


class Claim(Record):
    """Spots and amounts are in the claim's own unit, which is money or else the strike."""

    maturity: Number
    payoff: FinalValue
    edges: Edges = Edges()
    events: tuple[Event, ...] = ()  # on a shared date they happen in this order
    constraint: Constraint = Constraint()
    # The mesh is centred on this spot, today. Or with None on a strike of 1, at maturity.
    anchor: Number = None
    unit: Number = None  # in money. Only cash dividends and a leverage need it
    bond: Number = None  # an amount that is paid at maturity whatever happens

    @property
    def parts(self) -> list[Part]:
        """In the order in which they refine the mesh."""
        return [self.constraint, self.payoff, *self.events, self.edges]

    def solves_per_step(self, spots: int) -> int:
        """The implicit solves in one time step, with those of a running number's layers."""
        layers = max((event.layer_count(spots) for event in self.events), default=1)
        return layers * len(self.constraint.scheme.alphas)

    @property
    def is_plain(self) -> bool:
        """Whether nothing happens before maturity."""
        return type(self.edges) is Edges and not self.events and self.is_linear

    @property
    def is_linear(self) -> bool:
        return self.constraint.is_linear and all(event.is_linear for event in self.events)
