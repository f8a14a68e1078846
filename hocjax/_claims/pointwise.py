"""Payoffs and events that are given as functions of the spot, and smoothed by quadrature."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Event, FinalValue
from .._pde.mesh.projection import projected
from .._pde.mesh.sketch import Cluster, Sketch
from .._time.padding import date_count, is_real, last_index
from .._time.same import ROUNDING, is_by
from .states import Enclosing
from .ties import flat_levels, untied


class DatedRules(Protocol):
    """The rules of one option, in currency. The first axis of any values is the state."""

    @property
    def dates(self) -> Array: ...
    @property
    def count(self) -> int: ...  # the number of dates, with any padding
    @property
    def levels(self) -> list[Number]: ...
    def payoff(self, spot: Array) -> Array: ...
    def on_date(self, index: Array, spot: Array, values: Array) -> Array: ...


def log_spots(levels: list[Number], date: Date) -> Array:
    """The levels as one flat array in the mesh's coordinate z. A level ≤ 0 is off the mesh."""
    flat = flat_levels(levels)
    return date.z(jnp.where(flat > 0, flat, jnp.finfo(flat.dtype).tiny))


def gathered_at(
    levels: list[Number], sketch: Sketch, time: Array, width: Array, weight: Number
) -> Sketch:
    """Add a cluster at each level within the spot's reach. Levels in one array share `weight`."""
    for level in levels:
        z = jnp.clip(
            jnp.log(jnp.maximum(jnp.ravel(level), 1e-30)) + sketch.frame.shift(time), -60, 60
        )
        sketch = sketch.adding(Cluster(z, width, weight * sketch.nearness(z) / max(len(z), 1)))
    return sketch


def width_between(dates: Array, sketch: Sketch) -> Array:
    """How far in ln S a discontinuity diffuses in the shortest period between the dates."""
    dates, life = jax.lax.stop_gradient((dates, sketch.frame.maturity))
    gaps = jnp.diff(dates, prepend=0)
    share = jnp.clip(jnp.min(jnp.where(gaps > ROUNDING, gaps, life)) / life, 1e-3, 1)
    v = sketch.variance
    return sketch.width * jnp.sqrt(share * jnp.minimum(v.start / v.mean + 0.1, 1))


class _Smoothed(FinalValue):
    def smoothed(self, date: Date) -> Array:
        payoff = untied(self, lambda each: each.kinks)

        def function(z: Array, _: object) -> Array:
            return payoff.at(date.frame.spots(z, date.time)).T

        return projected(function, date.axis, log_spots(payoff.kinks, date), date.points).T


class Pointwise(_Smoothed):
    """A contract's own payoff function, smoothed by quadrature."""

    terms: DatedRules

    def at(self, spot: Array) -> Array:
        return self.terms.payoff(spot)

    @property
    def kinks(self) -> list[Number]:
        return self.terms.levels

    def refine(self, sketch: Sketch) -> Sketch:
        weight = 1 / max(len(self.kinks), 1) ** 0.5
        return gathered_at(self.kinks, sketch, sketch.frame.maturity, sketch.width, weight)


class Observation(Event):
    """A contract's dates, on which `on_date` gives the values before from the values after."""

    pins_mesh: ClassVar[bool] = True

    terms: DatedRules
    maturity: Number

    @property
    def times(self) -> Array:
        """A date at maturity is moved to infinity, since `Observed` applies it to the payoff."""
        dates = self.terms.dates
        last = jnp.where(is_by(self.maturity, dates[-1]), jnp.inf, dates[-1])
        return jnp.where(is_real(dates), dates.at[last_index(dates)].set(last), jnp.inf)

    @property
    def count(self) -> int:
        return self.terms.count

    def refine(self, sketch: Sketch) -> Sketch:
        levels, width = self.terms.levels, width_between(self.terms.dates, sketch)
        sketch = gathered_at(levels, sketch, sketch.now, width, 1.5 / max(len(levels), 1) ** 0.5)
        # Frequent dates act almost like a continuous barrier. Beside one, the value changes fastest
        # where the variance is low, so the variance nodes are concentrated there.
        lower = jnp.clip(12 / date_count(self.terms.dates), 0.3, 1)
        return sketch.replace(variance_scale=sketch.variance_scale * 0.6 * lower)

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        discount = date.frame.discount(date.time)
        after, terms = jnp.moveaxis(u, 0, 1) * discount, untied(self.terms, lambda x: x.levels)

        def function(z: Array, read: Callable[[Array], Array]) -> Array:
            values = jnp.moveaxis(read(after), 1, 0)
            spots = jnp.broadcast_to(date.frame.spots(z, date.time)[:, None], values.shape[1:])
            return jnp.moveaxis(terms.on_date(index, spots, values), 0, 1)

        # Between its levels, a linear rule keeps the values or makes them constant. So only the
        # cells beside the levels need quadrature.
        levels = log_spots(terms.levels, date)
        before = projected(
            function, date.axis, levels, date.points, only_at_breakpoints=self.is_linear
        )
        return jnp.moveaxis(before, 1, 0) / discount

    def today(self, values: Array, spot: Array) -> Array:
        before = self.terms.on_date(jnp.int32(0), spot, values)
        return jnp.where(self.times[0] == 0, before, values)


class LinearObservation(Observation):
    """An observation that only keeps values or replaces them by a constant, as a barrier does."""

    is_linear: ClassVar[bool] = True


class Observed(_Smoothed, Enclosing):
    """A payoff combined with any observation at maturity, so that both are smoothed together."""

    terms: DatedRules
    maturity: Number

    def at(self, spot: Array) -> Array:
        dates, values = self.terms.dates, self.payoff.at(spot)
        before = self.terms.on_date(jnp.int32(last_index(dates)), spot, values)
        return jnp.where(is_by(self.maturity, dates[-1]), before, values)

    @property
    def kinks(self) -> list[Number]:
        return self.payoff.kinks + self.terms.levels
