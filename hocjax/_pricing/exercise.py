"""The exercise region of an American option, over variance and time."""

import jax
import jax.numpy as jnp
from jax import Array

from .._pde.axis import Axis
from .._pde.conditions import Frame, exercise_value
from .._pde.stepping import State
from .price import Marched


def _at_maturity(frame: Frame) -> Array:
    """The region's two ends at the last moment: in the money, and where waiting costs."""
    rate, dividend_yield = frame.rates(frame.claim.maturity * (1 - 1e-6))
    cash, shares = frame.claim.exercise
    constant, slope = rate * cash, dividend_yield * shares  # of that cost, in the spot
    root = -constant / jnp.where(slope != 0, slope, 1)
    lowest = jnp.maximum(jnp.where(shares > 0, 1, 0), jnp.where(slope > 0, root, 0))
    highest = jnp.minimum(jnp.where(shares > 0, jnp.inf, 1), jnp.where(slope < 0, root, jnp.inf))
    exists = (lowest < highest) & ((slope != 0) | (constant > 0))
    return jnp.where(exists, jnp.stack([lowest, highest]), jnp.nan)


def observe_region(state: State, frame: Frame, x: Axis, time: Array) -> tuple[Array, Array, Array]:
    """The time, the lowest and highest exercised spot at each variance, and their last values.

    They are NaN where no spot is exercised.
    """
    spots, paid = frame.spots(x, time), exercise_value(frame, x, time)
    assert state.multiplier is not None
    exercised = (state.multiplier.last > 0) & (paid > 0)
    roots = jnp.sqrt(jnp.maximum(state.u - paid, 0))

    def last_of(exercised: Array, roots: Array, spots: Array, beyond: float) -> Array:
        # Past the boundary the time value grows as a square, so its root is a straight line.
        count = len(spots)
        last = count - 1 - jnp.argmax(exercised[::-1])
        here, near, far = (jnp.minimum(last + k, count - 1) for k in (0, 2, 3))
        rise = roots[far] - roots[near]
        root = spots[near] - roots[near] * (spots[far] - spots[near]) / jnp.where(rise > 0, rise, 1)
        ends = jnp.stack([spots[jnp.maximum(here - 1, 0)], spots[jnp.minimum(here + 1, count - 1)]])
        spot = jnp.where(rise > 0, jnp.clip(root, jnp.min(ends), jnp.max(ends)), spots[here])
        return jnp.where(jnp.any(exercised), jnp.where(last >= count - 2, beyond, spot), jnp.nan)

    along = jax.vmap(last_of, (1, 1, None, None))
    lowest = along(exercised[::-1], roots[::-1], spots[::-1], 0.0)
    highest = along(exercised, roots, spots, jnp.inf)
    return time, jnp.stack([lowest, highest], axis=-1), _at_maturity(frame)


def read_region(marched: Marched, variance: Array, time: Array) -> tuple[Array, Array]:
    """The region's two ends, linear in the variance and in the root of the time left."""
    nodes, maturity = marched.surface.y.nodes, marched.surface.claim.maturity
    # Periods come in calendar order, and the steps within each run backwards.
    times, ends, last = marched.extra
    times = jnp.flip(times, -1).ravel()
    ends = jnp.flip(ends, -3).reshape(-1, *ends.shape[-2:])
    times, ends = jnp.append(times, maturity), jnp.concatenate([ends, ends[:1]])
    ends = jnp.where(times[:, None, None] < maturity, ends, last.reshape(-1, 1, 2)[:1])

    def blend(at: Array, known: Array, values: Array) -> Array:
        i = jnp.clip(jnp.searchsorted(known, at, side="right") - 1, 0, len(known) - 2)
        gap = known[i + 1] - known[i]
        share = jnp.clip((at - known[i]) / jnp.where(gap > 0, gap, 1), 0, 1)
        left, right = values[i], values[i + 1]
        both = jnp.isfinite(left) & jnp.isfinite(right) & (left > 0) & (right > 0)
        return jnp.where(both, left + share * (right - left), jnp.where(share < 0.5, left, right))

    def at(variance: Array, time: Array) -> Array:
        here, known = (-jnp.sqrt(jnp.maximum(maturity - t, 0)) for t in (time, times))
        found = blend(variance, nodes, blend(here, known, ends))
        inside = (variance >= nodes[0]) & (variance <= nodes[-1]) & (time >= 0) & (time <= maturity)
        return jnp.where(inside, found, jnp.nan)

    found = jax.vmap(at)(variance.ravel(), time.ravel()).reshape(*variance.shape, 2)
    return found[..., 0], found[..., 1]
