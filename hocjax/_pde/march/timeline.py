"""The periods between the dates on which something happens, and their numbers of steps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Calendar(NamedTuple):
    """Periods in calendar order. Each ends on a date, or at maturity; later ones have no length."""

    times: Array  # their ends, after the start of the first
    dates: Array  # the date that each one ends on, though that may be past or after maturity
    owners: Array  # the schedule that this date is from
    passed: Array  # (periods, schedules): how many dates of each schedule lie before the period


def calendar(schedules: list[Array], now: Array, maturity: Array) -> Calendar:
    """Merge sorted lists of dates. On a shared date the earlier list comes first."""
    dates = jnp.concatenate([*schedules, jnp.full(1, jnp.inf, maturity.dtype)])
    owners: Any = np.repeat(
        np.arange(len(schedules) + 1, dtype=np.int32), [*map(len, schedules), 1]
    )
    if len(schedules) > 1:
        order = jnp.argsort(lax.stop_gradient(dates), stable=True)
        dates, owners = dates[order], jnp.asarray(owners)[order]
    # Counting dates, not comparing times, keeps derivatives right where dates coincide.
    marks = (owners[:, None] == np.arange(len(schedules), dtype=np.int32)[None]).astype(np.int32)
    ends = jnp.where(dates > 0, jnp.where(dates < maturity, dates, maturity), now)
    passed = marks.cumsum(axis=0, dtype=np.int32) - marks
    return Calendar(jnp.concatenate([now[None], ends]), dates, *map(jnp.asarray, (owners, passed)))


def steps_in(times: Array, steps: Array, fewest: Array, thinning: Array) -> Array:
    """Each period's share of the steps: in proportion to the root of its length.

    `thinning` scales every count, so that a companion solve differs in every period.
    """
    times = jnp.maximum(lax.stop_gradient(times), 0)
    roots = jnp.sqrt(jnp.diff(times))
    # Rounding at 0.37 keeps ties, where a price would jump, away from evenly spaced dates.
    counts = jnp.maximum(jnp.floor(steps * roots / jnp.sum(roots) + 0.63), fewest)
    counts = jnp.maximum(jnp.round(counts * thinning), 1)
    # A period between equal dates takes one empty step, which carries their derivatives.
    counts = jnp.where(roots > 0, counts, 1)
    return jnp.where(times[:-1] < times[-1], counts, 0)
