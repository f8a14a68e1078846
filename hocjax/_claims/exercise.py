"""Early exercise of a call or put: on dates, or at any time."""

from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import Number
from .._pde.claim import Constraint, Date, Event, Step, T
from .._pde.linear.implicit import Effort, System, resolvent
from .._pde.march.stepping import SECOND_ORDER, Scheme, State
from .._pde.mesh.axis import Mesh
from .._pde.mesh.frame import Frame
from .._pde.mesh.interpolation import at_spots, at_variance, between_spots
from .._pde.mesh.sketch import Cluster, Sketch
from .._pde.mesh.smoothing import smooth_maximum
from .._pde.pytree import Shared, static
from .._stage import untraced
from .._stage.loops import Index, Steps, repeated
from .._time.same import is_by

# The exact Lagrange multiplier is at most the cost of waiting. The discrete one overshoots that
# beside the free boundary, and is capped at this multiple of it.
_LARGEST_SHARE = 4
# If the forward drifts by more than the first figure, in standard deviations of ln S, the number of
# time steps grows in proportion, by a factor of at most the second.
_EASY_DRIFT, _MOST_FOR_DRIFT = 6.5, 3
# A row for each implicit stage of a time step: its α, and the fraction of the step that it reaches.
STAGES = np.stack([SECOND_ORDER.alphas, (SECOND_ORDER.gamma, 1)], axis=1)


class Right(NamedTuple):
    """The right to buy (`sign` 1) or to sell (`sign` −1) at a strike."""

    sign: Number
    strike: Number

    def at(self, spot: Array) -> Array:
        """What exercise pays. Out of the money it is negative."""
        return (spot - self.strike) * self.sign

    def on_nodes(self, frame: Frame, z: Array, time: Array) -> Array:
        """What exercise pays at the log-spots z, compounded to maturity, as a column."""
        return (self.at(frame.spots(z, time)) / frame.discount(time))[:, None]

    def cost_of_waiting(self, frame: Frame, z: Array, time: Array) -> Array:
        """The net carry per year that is lost by not exercising, scaled like `on_nodes`.

        That is qS − rK for a call, and rK − qS for a put. A plain American is exercised only where
        it is positive.
        """
        rate, dividend_yield = frame.rates(time)
        cost = self.sign * (dividend_yield * frame.spots(z, time) - rate * self.strike)
        return (cost / frame.discount(time))[:, None]

    def exercised_once(self, u: Array, date: Date) -> Array:
        """The smoothed maximum of holding and exercising, in the claim's last state only."""
        floor = self.on_nodes(date.frame, date.axis.nodes, date.time)
        return u.at[-1].set(smooth_maximum(u[-1], floor))

    def strike_on(self, sketch: Sketch) -> Array:
        """Where the strike lies on the spot axis at maturity."""
        return jnp.log(self.strike) + sketch.frame.shift(sketch.frame.maturity)

    def refine(self, sketch: Sketch) -> Sketch:
        """Concentrate nodes along the exercise boundary.

        At maturity it starts from the strike, or from the spot where r·K = q·S if that is deeper
        in the money.
        """
        rate, dividend_yield = lax.stop_gradient(sketch.frame.rates(sketch.frame.maturity))
        alike = rate * dividend_yield > 0
        level = jnp.where(alike, jnp.log(jnp.where(alike, rate / dividend_yield, 1)), 0)
        level = jnp.where(level * self.sign > 0, level, 0)
        z = self.strike_on(sketch) + level * jnp.exp(-((level / 3) ** 8))
        # The boundary stays near one spot, so it sweeps across a mesh that follows the forward.
        sweep = sketch.frame.shift(sketch.now) - sketch.frame.shift(sketch.frame.maturity)
        middle, width = z + sweep / 2, jnp.hypot(1.5 * sketch.width, sweep / 2)
        if sketch.at_spot:
            return sketch.adding(Cluster(middle, width, sketch.nearness(middle)))
        weight = 0.3 + 2 * sweep**2 / (sweep**2 + 9 * sketch.deviation**2)
        return sketch.adding(Cluster(middle, width, weight)).covering(z).covering(z + sweep)


class ExerciseDates(Event):
    """A Bermudan's right to exercise on its dates before maturity."""

    right: Right
    dates: Shared

    @property
    def times(self) -> Array:
        return self.dates.value

    def refine(self, sketch: Sketch) -> Sketch:
        return self.right.refine(sketch)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return self.right.exercised_once(u, date)

    def today(self, values: Array, spot: Array) -> Array:
        paid = self.right.at(spot)[None]
        return jnp.where(jnp.any(is_by(self.times, 0.0)) & (paid > values), paid, values)


class Multiplier(NamedTuple):
    """The Lagrange multiplier of the constraint: the rate at which early exercise adds value.

    It is held as a share of the cost of waiting, so it is 1 deep in the exercise region and 0 where
    the option is held. `last` is from the latest implicit stage, and `expected` is for the next.
    """

    last: Array
    expected: Array


# From one implicit stage to the next: the values, the effort so far, and a `Multiplier`'s fields.
_Carry: TypeAlias = tuple[Array, Effort, tuple[Array, ...]]


class ExerciseAnyTime(Constraint):
    """An American's right to exercise, which makes the PDE a free boundary problem."""

    scheme: ClassVar[Scheme] = SECOND_ORDER
    is_linear: ClassVar[bool] = False
    has_boundary: ClassVar[bool] = True

    right: Right
    # 1, or 0 to solve a European with exactly the American's mesh and steps. It is a number, and
    # not a static flag, so that the two share their compiled code.
    is_allowed: Number = 1.0
    # The index of the only state that may be exercised, which is the claim's last.
    exercising_state: int = static(default=0)

    def for_the_mesh(self, figures: T) -> T:
        """Hold the mesh fixed in derivatives: nodes that cross the free boundary add only noise."""
        return untraced(figures)

    def step_counts(
        self, total: Array, fewest: Array, for_travel: Array, drift_strength: Array
    ) -> tuple[Array, Array]:
        more = jnp.fmin(jnp.fmax(drift_strength / _EASY_DRIFT, 1), _MOST_FOR_DRIFT)
        return total * more, jnp.maximum(fewest, min(len(fewest), 2))

    def most_steps(self, shared_out: int, for_travel: int) -> int:
        return shared_out * _MOST_FOR_DRIFT

    def drift_against_mesh(self, drift: Array, otherwise: Array) -> Array:
        """Fix the mesh in the spot if the drift leads away from exercise.

        The free boundary then settles at one spot level, and a moving mesh would slide past it.
        """
        return jnp.where(drift * self.right.sign < 0, drift, otherwise)

    def refine(self, sketch: Sketch) -> Sketch:
        v, c, sign = sketch.variance, sketch.constants, self.right.sign
        # The boundary moves fastest where the variance is low.
        low = jnp.minimum(v.start / v.mean + 0.03, 1) / (1 + v.wildness)
        sketch = sketch.replace(variance_scale=c.exercise_even_up_to * low**0.8)
        if not sketch.at_spot:
            sketch = sketch.replace(
                centre=sketch.centre + c.exercise_centre * sketch.deviation * sign,
                width=sketch.width * c.exercise_width * (1 + v.wildness) ** 0.45,
            )
        return self._with_boundary_layer(self.right.refine(sketch))

    def _with_boundary_layer(self, sketch: Sketch) -> Sketch:
        """Add nodes for the boundary layer that a drift away from exercise creates.

        Such a drift confines the time value to a layer of thickness v / (2 |drift|) in ln S. The
        free boundary then soon comes to rest, near that of the perpetual option.
        """
        v, c, sign = sketch.variance, sketch.constants, self.right.sign
        travel = jnp.maximum(-sign * sketch.travel, 0)
        squared = sketch.deviation**2 * jnp.minimum(v.start / v.mean + 0.1, 1)
        # The perpetual option's value is proportional to S^power. A finite life is modelled as
        # extra discounting.
        interest = jnp.maximum(-jnp.log(sketch.frame.discount(sketch.now)), 0)
        discounting = interest + c.boundary_layer_life
        away = travel + sign * squared / 2
        power = sign * (away + jnp.sqrt(away**2 + 2 * squared * discounting)) / squared
        distance = -jnp.log1p(-jnp.minimum(1 / power, 0.95))
        z = self.right.strike_on(sketch) + distance
        # This cluster moves with the interest rate, which makes rho noisy. So it is left out if the
        # drift is weak.
        strength = jnp.maximum(travel**2 / squared - c.boundary_layer_onset, 0) ** 2
        weight = c.boundary_layer_weight * strength / (strength + 0.5)
        weight *= sketch.nearness(z) if sketch.at_spot else 1
        return sketch.adding(Cluster(z, c.boundary_layer_width * jnp.abs(distance), weight))

    def start(self, u: Array) -> Multiplier:
        return Multiplier(jnp.zeros_like(u), jnp.zeros_like(u))

    def _cost_of_waiting(self, system: System, where: Step, time: Array) -> Array:
        """The multiplier's scale. Exercise is ruled out where this is not positive."""
        frame, z, quanto = where.frame, where.z, where.quanto
        cost = self.right.cost_of_waiting(frame, z, time)
        if quanto is None:
            return cost
        shares = self.right.sign * frame.spots(z, time) / frame.discount(time)
        return cost + shares[:, None] * quanto.extra_yield

    def step(self, steps: Steps, state: State, system: System, where: Step) -> State:
        return _constrained_step(steps, state, self, system, where)

    def _split_step(self, state: State, i: Index, system: System, where: Step) -> State:
        """One second-order time step with early exercise, by Ikonen and Toivanen's splitting.

        Each implicit stage solves the PDE with the predicted Lagrange multiplier as a source term.
        It then subtracts that source again, and projects the result onto the exercise value. The
        size of that projection is the new multiplier.

        In their method the multiplier lags behind a receding free boundary, which causes most of
        the error. So here it is extrapolated where it is falling. That is turned off where a strong
        drift holds the boundary still, since it would only make the multiplier oscillate.
        """
        span, frame, z, state_index, strength, _ = where
        weight, (start,) = span.weight, state.u
        has_right = (state_index == self.exercising_state) & (self.is_allowed > 0)
        drifts_away = self.right.sign * lax.stop_gradient(frame).growth(jnp.zeros_like(weight)) < 0
        momentum = jnp.where(drifts_away, 1 / (1 + strength**4 / 4), 1)

        def implicit_stage(before: _Carry, rule: Array) -> tuple[_Carry, None]:
            (u, effort, (last, expected)), (alpha, fraction) = before, rule
            time = span.end - (i.astype(z.dtype) + fraction) * span.k
            floor = self.right.on_nodes(frame, z, time)
            cost = self._cost_of_waiting(system, where, time)
            whole = weight * jnp.maximum(cost, 0)
            push = whole * expected
            trial, more = resolvent(system, start + alpha * (u - start) + push)
            free = trial - push
            push = jnp.where(has_right & (cost > 0) & (floor > free), floor - free, 0)
            share = jnp.minimum(push / jnp.where(whole > 0, whole, 1), _LARGEST_SHARE)
            share = jnp.where(weight > 0, share, last)
            ahead = share + momentum * (share - last)
            expected = jnp.where(share < last, jnp.where(ahead > 0, ahead, 0), share)
            return (free + push, effort.plus(more), (share, expected)), None

        first = start, Effort(*state.effort[0]), tuple(each[0] for each in state.memory)
        u, effort, shares = lax.scan(implicit_stage, first, jnp.asarray(STAGES, z.dtype))[0]
        return State(u[None], jnp.stack(effort)[None], Multiplier(*(each[None] for each in shares)))

    def after_event(self, state: State, date: Date) -> State:
        """Allow exercise just before the event, and reset the multiplier."""
        u = jnp.where(self.is_allowed > 0, self.right.exercised_once(state.u, date), state.u)
        return State(u, state.effort, self.start(u))

    def read(
        self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array, grows: Number
    ) -> Array:
        value = self._read_last(u[-1], mesh, shift, spot, variance)[None]
        if len(u) == 1:
            return value
        others = super().read(u[:-1], mesh, shift, spot, variance, True)
        return jnp.concatenate([others, value])

    def _read_last(self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array) -> Array:
        """Read today's value of the state that may be exercised.

        Gamma is discontinuous at the free boundary, and a polynomial through it would oscillate. So
        the value is exactly the exercise value wherever the surrounding nodes are exercised, and
        gamma is interpolated linearly between the nodes' own second differences.
        """
        (x, y), right = mesh, self.right
        levels = jnp.exp(x.nodes - shift)[:, None]
        paid = right.at(levels)
        rounding = 16 * jnp.finfo(levels.dtype).eps * (right.strike + levels)
        held = ((u - paid > rounding) | (paid <= 0)).astype(levels.dtype)
        held = at_variance(held, y, variance, points=2)
        line = jnp.maximum(at_variance(u, y, variance), paid[:, 0])
        line = jnp.where(held > 0, line, paid[:, 0])
        slopes = jnp.diff(u, axis=0) / jnp.diff(levels, axis=0)
        gammas = 2 * jnp.diff(slopes, axis=0) / (levels[2:] - levels[:-2])
        gammas = at_variance(gammas, y, variance, points=2)
        assert x.barred is not None
        ends = jnp.where(x.barred, gammas[np.array([0, -1])], 0)
        gammas = jnp.concatenate([ends[:1], gammas, ends[1:]])

        def interpolated(spot: Array) -> Array:
            z = jnp.log(spot) + shift
            (value,), paid = at_spots(line[None], x, z, right.sign > 0), right.at(spot)
            return jnp.where((between_spots(held, x, z) > 0) & (value > paid), value, paid)

        # A Taylor expansion about the spot itself, so that differentiating it gives that gamma.
        here = lax.stop_gradient(spot)
        value, delta = jax.jvp(interpolated, (here,), (jnp.ones_like(here),))
        gamma = between_spots(gammas, x, jnp.log((spot + 2 * here) / 3) + shift)
        return value + (spot - here) * (delta + (spot - here) * gamma / 2)


@repeated
def _constrained_step(
    state: State, i: Index, exercise: ExerciseAnyTime, system: System, where: Step
) -> State:
    return exercise._split_step(state, i, system, where)
