"""The exercise region of an American option, over variance and time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._claims.exercise import ExerciseAnyTime, Right
from .._market import Market
from .._models import Dynamics
from .._pde.claim import Claim
from .._pde.march.backward import observed
from .._pde.march.course import Course, course
from .._pde.march.stepping import State
from .._pde.mesh.axis import Axis
from .._pde.mesh.frame import Frame
from .._pde.method import Method
from .._stage import stage


class Region(NamedTuple):
    """The exercise region after each time step, with spots in units of the strike."""

    variances: Array
    maturity: Array
    times: Array  # by period and by step
    ends: Array  # the lowest and highest exercised spot, at each time and variance
    last: Array  # those two spots in the limit at maturity


def _at_maturity(frame: Frame, right: Right) -> Array:
    """The region's two ends just before maturity: in the money, and where waiting loses carry."""
    rate, dividend_yield = frame.rates(frame.maturity * (1 - 1e-6))
    sign = right.sign
    # The carry that is lost by waiting, per year, is constant + slope × spot.
    constant, slope = -rate * sign, dividend_yield * sign
    root = -constant / jnp.where(slope != 0, slope, 1)
    lowest = jnp.maximum(jnp.where(sign > 0, 1, 0), jnp.where(slope > 0, root, 0))
    highest = jnp.minimum(jnp.where(sign > 0, jnp.inf, 1), jnp.where(slope < 0, root, jnp.inf))
    exists = (lowest < highest) & ((slope != 0) | (constant > 0))
    return jnp.where(exists, jnp.stack([lowest, highest]), jnp.nan)


def _right(claim: Claim) -> Right:
    assert isinstance(claim.constraint, ExerciseAnyTime)
    return claim.constraint.right


def _observe(state: State, planned: Course, x: Axis, time: Array) -> tuple[Array, Array]:
    """The time, and the lowest and highest exercised spot at each variance, or NaN if none is."""
    spots = planned.frame.spots(x.nodes, time)
    paid = _right(planned.claim).on_nodes(planned.frame, x.nodes, time)
    exercised = (state.memory.last[0] > 0) & (paid > 0)
    roots = jnp.sqrt(jnp.maximum(state.u[0] - paid, 0))

    def last_of(exercised: Array, roots: Array, spots: Array, beyond: float) -> Array:
        # Beyond the boundary the time value grows quadratically (smooth pasting). So its square
        # root is linear, and is extrapolated to zero to place the boundary between nodes.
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
    return time, jnp.stack([lowest, highest], axis=-1)


@stage(static=1)
def solve_region(
    method: Method, claim: Claim, _: None, dynamics: Dynamics, market: Market, now: Array
) -> Region:
    planned = course(method, dynamics, market, claim, now)
    last = _at_maturity(planned.frame, _right(claim))
    times, ends = observed(planned, _observe)
    return Region(planned.y.nodes, planned.frame.maturity, times, ends, last)


@stage(work="light")
def read_region(region: Region, variance: Array, time: Array) -> tuple[Array, Array]:
    """The region's two ends, interpolated linearly in the variance and in √(time to maturity)."""
    nodes, maturity, times, ends, last = region
    # Periods come in calendar order, and the steps within each run backwards.
    times = jnp.flip(times, -1).ravel()
    ends = jnp.flip(ends, -3).reshape(-1, *ends.shape[-2:])
    times, ends = jnp.append(times, maturity), jnp.concatenate([ends, ends[:1]])
    ends = jnp.where(times[:, None, None] < maturity, ends, last[None, None])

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

    found = jax.vmap(at)(variance, time)
    return found[:, 0], found[:, 1]
