"""Early exercise of a call or put: on dates, or at any time."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import Number
from .._pde.claim import Constraint, Date, Event, Step
from .._pde.linear.implicit import Effort, System, resolvent
from .._pde.march.stepping import SECOND_ORDER, Scheme, State
from .._pde.mesh.axis import Mesh
from .._pde.mesh.frame import Frame
from .._pde.mesh.interpolation import at_spots, at_variance, between_spots
from .._pde.mesh.sketch import Cluster, Sketch
from .._pde.mesh.smoothing import smooth_maximum
from .._pde.pytree import Shared

# An exact multiplier is at most the cost of waiting. A discrete one overshoots at the boundary.
_LARGEST_SHARE = 4


class Right(NamedTuple):
    """To buy (`sign` 1) or to sell (−1) at a strike."""

    sign: Number
    strike: Number

    def at(self, spot: Array) -> Array:
        """What exercise pays. Out of the money it is negative."""
        return self.sign * (spot - self.strike)

    def on_nodes(self, frame: Frame, z: Array, time: Array) -> Array:
        """The same in money at maturity, as a column."""
        return (self.at(frame.spots(z, time)) / frame.discount(time))[:, None]

    def cost_of_waiting(self, frame: Frame, z: Array, time: Array) -> Array:
        """The interest or yield lost in a year. Exercise is optimal only where it is positive."""
        rate, dividend_yield = frame.rates(time)
        cost = self.sign * (dividend_yield * frame.spots(z, time) - rate * self.strike)
        return (cost / frame.discount(time))[:, None]

    def exercised_once(self, u: Array, date: Date) -> Array:
        """For the last state."""
        floor = self.on_nodes(date.frame, date.axis.nodes, date.time)
        return u.at[-1].set(smooth_maximum(u[-1], floor))

    def strike_on(self, sketch: Sketch) -> Array:
        return jnp.log(self.strike) + sketch.frame.shift(sketch.frame.maturity)

    def refine(self, sketch: Sketch) -> Sketch:
        """Near maturity the boundary may start from the spot where r·K = q·S, and not from K."""
        rate, dividend_yield = lax.stop_gradient(sketch.frame.rates(sketch.frame.maturity))
        alike = rate * dividend_yield > 0
        level = jnp.where(alike, jnp.log(jnp.where(alike, rate / dividend_yield, 1)), 0)
        level = jnp.where(level * self.sign > 0, level, 0)
        z = self.strike_on(sketch) + level * jnp.exp(-((level / 3) ** 8))
        # By today it has moved across the mesh, as far as the mesh has followed the forward.
        sweep = sketch.frame.shift(sketch.now) - sketch.frame.shift(sketch.frame.maturity)
        middle, width = z + sweep / 2, jnp.hypot(1.5 * sketch.width, sweep / 2)
        if sketch.at_spot:
            return sketch.adding(Cluster(middle, width, sketch.nearness(middle)))
        weight = 0.3 + 2 * sweep**2 / (sweep**2 + 9 * sketch.deviation**2)
        return sketch.adding(Cluster(middle, width, weight)).covering(z).covering(z + sweep)


class ExerciseDates(Event):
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
        return jnp.where(jnp.any(self.times == 0) & (paid > values), paid, values)


class Multiplier(NamedTuple):
    """The rate at which exercise adds value: at the last stage, and as expected at the next.

    It is held as a share of the cost of waiting, which is 1 deep in the exercise region.
    """

    last: Array
    expected: Array


class ExerciseAnyTime(Constraint):
    scheme: ClassVar[Scheme] = SECOND_ORDER

    right: Right
    last_state: Number = 0.0  # its index. Only that state has the right, and with −1 none has

    def drift_against_mesh(self, drift: Array, otherwise: Array) -> Array:
        """A boundary stays with the spot. So does the mesh, if the drift leads away from it."""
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
        return self._with_layer(self.right.refine(sketch))

    def _with_layer(self, sketch: Sketch) -> Sketch:
        """A drift away from exercise confines the time value to a layer, v / (2 |drift|) thick.

        The boundary then soon comes to rest, near that of an option that never expires.
        """
        v, c, sign = sketch.variance, sketch.constants, self.right.sign
        travel = jnp.maximum(-sign * sketch.travel, 0)
        squared = sketch.deviation**2 * jnp.minimum(v.start / v.mean + 0.1, 1)
        # The perpetual time value goes as S^power. A finite life acts like more interest.
        discounting = jnp.maximum(-jnp.log(sketch.frame.discount(sketch.now)), 0) + c.layer_life
        away = travel + sign * squared / 2
        power = sign * (away + jnp.sqrt(away**2 + 2 * squared * discounting)) / squared
        distance = -jnp.log1p(-jnp.minimum(1 / power, 0.95))
        z = self.right.strike_on(sketch) + distance
        # The cluster moves with the rate, which roughens rho. So a weak drift gets none.
        strength = jnp.maximum(travel**2 / squared - c.layer_onset, 0) ** 2
        weight = c.layer_weight * strength / (strength + 0.5)
        weight *= sketch.nearness(z) if sketch.at_spot else 1
        return sketch.adding(Cluster(z, c.layer_width * jnp.abs(distance), weight))

    def start(self, u: Array) -> Multiplier:
        return Multiplier(jnp.zeros_like(u), jnp.zeros_like(u))

    def step(self, state: State, system: System, where: Step) -> State:
        """A second-order step that stays above what exercise pays: Ikonen and Toivanen's splitting.

        Their multiplier lags behind a receding exercise boundary, and that is most of the error.
        So where it is falling it is extrapolated, unless a strong drift holds the boundary still:
        there that would only make it oscillate.
        """
        span, frame, z, i, layer, strain = where
        weight, (start,) = SECOND_ORDER.gamma * span.k, state.u
        has_right = layer.astype(z.dtype) == self.last_state
        is_held = self.right.sign * lax.stop_gradient(frame).growth(jnp.zeros_like(weight)) < 0
        momentum = jnp.where(is_held, 1 / (1 + strain**4 / 4), 1)

        def implicit_stage(before: tuple[Any, ...], rule: Array) -> tuple[tuple[Any, ...], None]:
            (u, effort, (last, expected)), (alpha, fraction) = before, rule
            time = span.end - (i.astype(z.dtype) + fraction) * span.k
            floor = self.right.on_nodes(frame, z, time)
            cost = self.right.cost_of_waiting(frame, z, time)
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

        rules = np.stack([SECOND_ORDER.alphas, (SECOND_ORDER.gamma, 1)], axis=1).astype(z.dtype)
        first = start, Effort(*state.effort[0]), tuple(each[0] for each in state.memory)
        u, effort, shares = lax.scan(implicit_stage, first, jnp.asarray(rules))[0]
        return State(u[None], jnp.stack(effort)[None], Multiplier(*(each[None] for each in shares)))

    def after_event(self, state: State, date: Date) -> State:
        """The holder may exercise just before it."""
        u = jnp.where(self.last_state < 0, state.u, self.right.exercised_once(state.u, date))
        return State(u, state.effort, self.start(u))

    def read(self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array) -> Array:
        value = self._read_last(u[-1], mesh, shift, spot, variance)[None]
        if len(u) == 1:
            return value
        others = at_spots(
            at_variance(u[:-1], mesh.y, variance), mesh.x, jnp.log(spot) + shift, True
        )
        return jnp.concatenate([others, value])

    def _read_last(self, u: Array, mesh: Mesh, shift: Array, spot: Array, variance: Array) -> Array:
        """Gamma jumps at the exercise boundary, and a polynomial through that jump would ring.

        So the value is exactly the payoff wherever the nodes around it are exercised, and its
        second derivative in the spot is interpolated linearly from the nodes' own.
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

        here = lax.stop_gradient(spot)
        value, delta = jax.jvp(interpolated, (here,), (jnp.ones_like(here),))
        gamma = between_spots(gammas, x, jnp.log((spot + 2 * here) / 3) + shift)
        return value + (spot - here) * (delta + (spot - here) * gamma / 2)
