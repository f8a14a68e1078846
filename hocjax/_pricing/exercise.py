"""The exercise region of an American option, over variance and time."""

import jax
import jax.numpy as jnp
from jax import Array

from .._pde.axis import Axis
from .._pde.conditions import Frame, exercise_value
from .._pde.stepping import State
from .price import Marched


def observe_region(state: State, frame: Frame, x: Axis, time: Array) -> tuple[Array, Array]:
    """The time, and the lowest and highest exercised spot at each variance: NaN if none is."""
    spots, paid = frame.spots(x, time), exercise_value(frame, x, time)
    assert state.multiplier is not None
    exercised = (state.multiplier > 0) & (paid > 0)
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
    return time, jnp.stack([lowest, along(exercised, roots, spots, jnp.inf)], axis=-1)


def read_region(marched: Marched, variance: Array, time: Array) -> tuple[Array, Array]:
    """The region's two ends, interpolated linearly between the steps and the variance nodes."""
    times, ends = marched.extra
    # Periods come in calendar order, and the steps within each run backwards.
    times, ends = times[:, ::-1].ravel(), ends[:, ::-1].reshape(-1, *ends.shape[2:])
    nodes, maturity = marched.surface.y.nodes, marched.surface.claim.maturity

    def blend(at: Array, known: Array, values: Array) -> Array:
        i = jnp.clip(jnp.searchsorted(known, at, side="right") - 1, 0, len(known) - 2)
        gap = known[i + 1] - known[i]
        share = jnp.clip((at - known[i]) / jnp.where(gap > 0, gap, 1), 0, 1)
        left, right = values[i], values[i + 1]
        both = jnp.isfinite(left) & jnp.isfinite(right) & (left > 0) & (right > 0)
        return jnp.where(both, left + share * (right - left), jnp.where(share < 0.5, left, right))

    def at(variance: Array, time: Array) -> Array:
        last = jnp.max(jnp.where(times < maturity, times, 0))
        found = blend(variance, nodes, blend(jnp.minimum(time, last), times, ends))
        inside = (variance >= 0) & (variance <= nodes[-1]) & (time >= 0) & (time <= maturity)
        return jnp.where(inside, found, jnp.nan)

    found = jax.vmap(at)(variance.ravel(), time.ravel()).reshape(*variance.shape, 2)
    return found[..., 0], found[..., 1]
