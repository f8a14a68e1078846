"""`Claim`: what one PDE solve prices, and the interface of each of its parts.

A claim has a payoff, boundary conditions (`Edges`), events on dates, and a constraint such as early
exercise. `_claims/` implements them.

A claim can have several states, such as knocked in or not, each with its own values. The values `u`
have the shape (states, spots, variances), and are compounded to maturity. z is the log-spot in the
mesh's `Frame`.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray, Number
from .._stage import loops
from .linear.implicit import System
from .march import stepping
from .march.stepping import FIFTH_ORDER, Index, Scheme, Span, State
from .mesh.axis import Axis, Mesh
from .mesh.frame import Frame
from .mesh.interpolation import at_spots, at_variance
from .mesh.sketch import Extent, Sketch
from .operator.quanto import Adjustment, Covariances
from .pytree import Record, static

T = TypeVar("T")

FREQUENT = 32  # with more dates than this, a contract counts as frequently observed


class Date(Record):
    """The time and the mesh on which a payoff or an event is applied."""

    time: Array
    frame: Frame
    axis: Axis  # the spot axis of the values just after the date
    axes: tuple[Axis, ...]  # all the claim's spot axes
    points: int = static()  # Gauss points in each cell, where smoothing uses quadrature

    @property
    def spots(self) -> Array:
        return self.frame.spots(self.axis.nodes, self.time)

    def z(self, spot: Number) -> Array:
        return jnp.log(spot) + self.frame.shift(self.time)


class Step(NamedTuple):
    """Where in the march a period's time steps are taken."""

    span: Span
    frame: Frame
    z: Array
    state_index: Index  # which state they are for
    drift_strength: Array  # the forward's drift to maturity, in standard deviations of ln S
    quanto: Adjustment | None  # only for a constraint that `has_boundary`


class Part(Record):
    # Whether it has fixed spot levels, such as a barrier. The mesh then cannot follow the forward.
    pins_mesh: ClassVar[bool] = False

    def refine(self, sketch: Sketch) -> Sketch:
        """Ask for nodes where this part needs them."""
        return sketch


class FinalValue(Part):
    """The terminal condition: what each state pays at maturity. Today's state is the first."""

    def at(self, spot: Array) -> Array:
        """The payoff at these spots, with the states along a new first axis."""
        raise NotImplementedError

    def smoothed(self, date: Date) -> Array:
        """The payoff on the nodes, as (states, spots), smoothed to keep the scheme's order."""
        raise NotImplementedError

    @property
    def kinks(self) -> list[Number]:
        """The spots at which the payoff or its slope is discontinuous."""
        raise NotImplementedError

    @property
    def grows(self) -> Number:
        """Whether the value is extrapolated above the mesh linearly in the spot, or as flat."""
        return True

    def without_strike(self) -> tuple[Self, AnyArray | None]:
        """The payoff with its strike removed, and that strike, which is None if it has none.

        One transposed march prices all the payoffs that differ only in the strike.
        """
        return self, None

    def with_strike(self, strike: Number) -> Self:
        raise NotImplementedError


class Edges(Part):
    """The boundary conditions in the spot. By default the value is linear in it at both ends."""

    def extents(self, sketch: Sketch) -> tuple[Extent, ...]:
        """The range of each spot axis that the claim uses."""
        return (sketch.extent(),)

    def axis_in_use(self, passed: Array) -> Array:
        """The index of the spot axis in use.

        The last axis of `passed` counts how many dates of each event have passed.
        """
        return jnp.zeros_like(passed, shape=passed.shape[:-1])

    def nearest_alive(self, spot: AnyArray) -> AnyArray:
        """The nearest spot at which the claim has not already ended."""
        return spot

    @property
    def limits(self) -> list[Number]:
        """The Dirichlet values at the lower and the upper end, where those are barriers."""
        return [0.0, 0.0]

    def today(self, value: Array, spot: Array) -> Array:
        return value


class Event(Part):
    """A jump condition: a change in the values on certain dates."""

    # Whether `apply` is affine in the values. Only then can the claim use a transposed march.
    is_linear: ClassVar[bool] = False

    @property
    def times(self) -> Array:
        """Its dates, sorted. One after maturity is ignored, and one at 0 is applied by `today`."""
        raise NotImplementedError

    @property
    def count(self) -> int:
        return len(self.times)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        """The values just before the date `times[index]`, from those just after it."""
        raise NotImplementedError

    def axis_before(self, date: Date, index: Array) -> Axis:
        """The spot axis of the values that `apply` returns."""
        return date.axis

    def layer_count(self, spots: int) -> int:
        """How many states it needs on a mesh with this many spots."""
        return 1

    def on_mesh(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        """A copy with any set-up that needs the finished mesh. `width` is the main cluster's."""
        return self

    def read_today(self, values: Array, lines: Array, date: Date, spot: Array) -> Array:
        """Today's values at an array of spots. An event overrides this to read them its own way.

        `values` come from the usual interpolation. `lines` are the undiscounted values on the nodes
        at today's variance, with the shape (states, spots).
        """
        return values

    def today(self, values: Array, spot: Array) -> Array:
        """The states' values at an array of spots, once any date at time 0 is applied."""
        return values


class Constraint(Part):
    """A condition that holds at all times, such as early exercise.

    It chooses the time stepping and the read-out. This base class is the unconstrained case.
    """

    scheme: ClassVar[Scheme] = FIFTH_ORDER
    is_linear: ClassVar[bool] = True
    # Whether it has a free boundary. That stays near one spot level, however the forward drifts.
    has_boundary: ClassVar[bool] = False

    def for_the_mesh(self, figures: T) -> T:
        """The inputs to the mesh's layout. An override can stop derivatives through them."""
        return figures

    def drift_against_mesh(self, drift: Array, otherwise: Array) -> Array:
        """The drift of ln S relative to the mesh, per year and between jumps.

        Return `drift`, the whole of it, to fix the mesh in the spot. `otherwise` is the default.
        """
        return otherwise

    def step_counts(
        self, total: Array, fewest: Array, for_travel: Array, drift_strength: Array
    ) -> tuple[Array, Array]:
        """The total time steps to divide among the periods, and the minimum in each period.

        Args:
            total, fewest: Those two numbers, as the grid and the dates alone would set them.
            for_travel: The fifth-order steps that each period needs to resolve drift and jumps.
            drift_strength: The forward's drift to maturity, in standard deviations of ln S.
        """
        return total, jnp.maximum(fewest, for_travel)

    def most_steps(self, shared_out: int, for_travel: int) -> int:
        """An upper bound on one period's steps, given bounds on the arguments of `step_counts`."""
        return max(shared_out, for_travel)

    def start(self, u: Array) -> object:
        """The initial `State.memory`, at maturity. Its arrays have the states as the first axis."""
        return None

    def cross(
        self, steps: Callable[..., State], state: State, system: System, span: Span, date: Date
    ) -> State:
        """March the states back through the period that ends on `date`, independently.

        `steps(system, state, state_index)` runs all the period's time steps on the state that it is
        given.
        """
        return loops.each_state(partial(steps, system), state)

    def step(self, steps: loops.Steps, state: State, system: System, where: Step) -> State:
        """Take these time steps, which are counted back from the end of the span."""
        return stepping.step(steps, state, system)

    def after_event(self, state: State, date: Date) -> State:
        return state

    def read(
        self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array, grows: Number
    ) -> Array:
        """The states' values at an array of spots and one variance."""
        return at_spots(at_variance(u, mesh.y, variance), mesh.x, jnp.log(spot) + shift, grows)


class Claim(Record):
    """One PDE problem. Spots and amounts are in the claim's unit: currency, or the strike."""

    maturity: Number
    payoff: FinalValue
    edges: Edges = Edges()
    events: tuple[Event, ...] = ()  # on a shared date they happen in this order
    constraint: Constraint = Constraint()
    # The spot on which the mesh is centred today. A contract sets it to one of its own levels, and
    # pricing replaces that by a point near today's spot: see `mesh/anchor.py`. With None, the mesh
    # is centred on a strike of 1 at maturity.
    anchor: Number | None = None
    # The unit's worth in currency. Only cash dividends and a leverage need it.
    unit: Number | None = None
    bond: Number | None = None  # an amount that is paid at maturity whatever happens
    quanto: Covariances | None = None  # if it pays in another currency

    @property
    def parts(self) -> list[Part]:
        """In the order in which they refine the mesh."""
        return [self.constraint, self.payoff, *self.events, self.edges]

    def solves_per_step(self, spots: int) -> int:
        """The number of implicit solves in one time step, over all a running number's layers."""
        layers = max((event.layer_count(spots) for event in self.events), default=1)
        return layers * len(self.constraint.scheme.alphas)

    @property
    def date_count(self) -> int:
        return sum(event.count for event in self.events)

    @property
    def has_frequent_dates(self) -> bool:
        """If so, a short period between two of them may take a single time step."""
        return self.date_count > FREQUENT

    @property
    def is_plain(self) -> bool:
        """Whether nothing happens before maturity, and the spot's forward is the market's."""
        is_quiet = type(self.edges) is Edges and not self.events and self.is_linear
        return is_quiet and self.quanto is None

    @property
    def is_linear(self) -> bool:
        return self.constraint.is_linear and all(event.is_linear for event in self.events)
