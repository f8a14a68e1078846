"""The chance that each path has not touched a barrier, and when it does.

A touch on a date is a jump in the payoff. Its value is exact here, and its derivative is that of a
narrow ramp across the barrier. Between the ends of a step, the chance of a crossing is smooth.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts.by_date import all_of
from .._contracts.sheet import Knock
from .._contracts.watch import Window
from .._noun import AnyArray, Number, as_arrays, numpy_for
from .._pde.pytree import Record, static
from .levels import Underlying
from .paths import Paths
from .timeline import place_of


class Scene(NamedTuple):
    """A chunk's paths, with either the fine steps or the coarse ones, as a contract sees them."""

    paths: Paths
    underlying: Underlying
    correlation: AnyArray
    ends: AnyArray  # of its steps
    discounts: AnyArray  # to each of those
    # Each jump in a payoff is spread over so many deviations on either side, in a derivative.
    ramp: Array | None = None

    def levels(self, places: Array) -> Array:
        return self.underlying.level(self.paths.log_spots[:, places])

    def widths(self, places: Array) -> Array:
        assert self.ramp is not None
        return self.ramp * self.underlying.deviations(self.paths, places, self.correlation)


class Survival(NamedTuple):
    """With a row for each of the contract's dates."""

    untouched: Array  # the chance, up to and on the date
    touches: Array  # the chance of a first touch since the date before, discounted from the touch
    time: Array  # the expected time since the date before that is spent untouched


class Watch(Record):
    lower: AnyArray | None  # one number, or one for each time
    upper: AnyArray | None
    times: AnyArray  # the dates of the watch, or the two ends of a continuous one
    rebate: AnyArray
    is_continuous: bool = static()
    ends: bool = static()  # whether a touch ends the contract

    @classmethod
    def of(cls, knock: Knock, maturity: Number) -> "Watch":
        lower, upper, watch = knock.watcher
        if not knock.watcher.is_on_dates:
            ends = (watch.start, watch.end) if isinstance(watch, Window) else (0.0, maturity)
            watch = numpy_for(ends).stack(as_arrays(ends))
        lower, upper = (None if each is None else all_of(each) for each in (lower, upper))
        low, high, times, rebate = as_arrays((lower, upper, watch, knock.cash))
        return cls(low, high, times, rebate, not knock.watcher.is_on_dates, knock.ends)

    def _sides(self) -> list[tuple[int, AnyArray]]:
        return [(side, x) for side, x in ((1, self.lower), (-1, self.upper)) if x is not None]

    def _misses(self, scene: Scene, places: Array, is_a_jump: Array) -> Array:
        """1 where the level is within the barriers at these ends of steps, and otherwise 0."""
        levels = scene.levels(places)
        misses = jnp.ones_like(levels)
        for side, barrier in self._sides():
            distance = side * (levels - jnp.reshape(barrier, (-1, 1)))
            within = (distance > 0).astype(levels.dtype)
            if scene.ramp is not None:
                ramp = jnp.where(is_a_jump, jnp.clip(distance / scene.widths(places), -1, 1), 0) / 2
                within += ramp - lax.stop_gradient(ramp)
            misses *= within
        return misses

    def _on_dates(self, scene: Scene) -> tuple[Array, Array, Array]:
        places = place_of(self.times, scene.ends)
        is_real = (jnp.diff(places, prepend=-1) > 0)[:, None]  # a padded list repeats its last date
        misses = jnp.where(is_real, self._misses(scene, places, is_real), 1)
        return places, jnp.ones_like(misses), misses

    def _all_the_time(self, scene: Scene, dates: Array) -> tuple[Array, Array, Array]:
        places, paths = jnp.arange(len(scene.ends), dtype=np.int32), scene.paths
        opens, closes = place_of(self.times, scene.ends)
        crossings = [
            scene.underlying.crossing(paths, barrier, side, scene.correlation)
            for side, barrier in self._sides()
        ]
        passes = jnp.pad(1 - jnp.minimum(sum(crossings), 1), ((1, 0), (0, 0)))
        passes = jnp.where(((places > opens) & (places <= closes))[:, None], passes, 1)
        # The level may be beyond a barrier when the watch opens, or after a jump or a dividend. The
        # next step's crossing makes that continuous, unless something is decided before it.
        has_jumped = jnp.pad((paths.arrived != paths.log_spots[:, 1:]).any(0), ((1, 0), (0, 0)))
        is_decisive = (places == closes) | (places[:, None] == dates[None]).any(1)
        is_a_jump = is_decisive[:, None] & (has_jumped | (places == opens)[:, None])
        is_open = (places >= opens) & (places <= closes)
        return (
            places,
            passes,
            jnp.where(is_open[:, None], self._misses(scene, places, is_a_jump), 1),
        )

    def survival(self, scene: Scene, dates: Array) -> Survival:
        """`dates` are the places of the contract's dates among the ends of the steps."""
        places, passes, misses = (
            self._all_the_time(scene, dates) if self.is_continuous else self._on_dates(scene)
        )
        times, discounts = (jnp.pad(x[places], (1, 0)) for x in (scene.ends, scene.discounts))

        def watched(so_far: Survival, given: tuple) -> tuple[Survival, Survival]:
            """One step or interval, which a path may pass, and then its end, which it may miss."""
            passes, misses, dt, before, discount = given
            passed = so_far.untouched * passes
            left = passed * misses
            touches = (so_far.untouched - passed) * (before + discount) / 2 + (
                passed - left
            ) * discount
            time = (so_far.untouched + passed) / 2 * dt
            return (Survival(left, so_far.touches + touches, so_far.time + time),) * 2

        one = jnp.ones_like(misses[0])
        start = Survival(one, 0 * one, 0 * one)
        given = passes, misses, jnp.diff(times), discounts[:-1], discounts[1:]
        history = lax.scan(watched, start, given)[1]
        seen = jnp.searchsorted(places, dates, side="right")
        untouched, touches, time = (
            jnp.where(seen[:, None] > 0, rows[seen - 1], first[None])
            for rows, first in zip(history, start, strict=True)
        )
        time += untouched * (scene.ends[dates] - times[seen])[:, None]
        return Survival(untouched, since_the_date_before(touches), since_the_date_before(time))


def since_the_date_before(totals: Array) -> Array:
    return jnp.diff(totals, axis=0, prepend=jnp.zeros_like(totals[:1]))
