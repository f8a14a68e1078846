"""The periods between the dates on which something happens, and their numbers of steps."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._noun import AnyArray
from ..._time.same import is_between, is_by, moved_to


class Calendar(NamedTuple):
    """Periods in calendar order. Each ends on a date or at maturity, and any later are empty."""

    times: Array  # the start of the first period, and then the end of each
    # The date that ends each period, before it is clipped to between today and maturity.
    dates: Array
    owners: Array  # the index of the schedule that the date comes from
    passed: Array  # (periods, schedules): how many dates of each schedule lie before the period


def _merged(dates: Array) -> tuple[Array, Array]:
    """Sort the dates, giving those that differ by rounding one value. Also returns their order."""
    ours, order = lax.sort((lax.stop_gradient(dates), jnp.arange(len(dates), dtype=np.int32)))
    # Take the latest of each group, so that a curve's break has passed when the next period starts.
    is_latest = jnp.append(~is_by(ours[1:], ours[:-1]), True) | (ours == 0)
    latest = lax.cummin(jnp.where(is_latest, ours, jnp.inf), reverse=True)
    latest, order = lax.sort((latest, order), num_keys=2)
    return moved_to(dates[order], latest), order


def calendar(schedules: list[Array], now: Array, maturity: Array) -> Calendar:
    """Merge sorted lists of dates. On a shared date the earlier list comes first."""
    dates = jnp.concatenate([*schedules, jnp.full(1, jnp.inf, maturity.dtype)])
    owners: AnyArray = np.repeat(
        np.arange(len(schedules) + 1, dtype=np.int32), [*map(len, schedules), 1]
    )
    if len(schedules) > 1:
        dates, order = _merged(dates)
        owners = jnp.asarray(owners)[order]
    is_maturity = (dates > 0) & is_between(dates, maturity, maturity)
    dates = jnp.where(is_maturity, moved_to(dates, maturity), dates)
    # Counting dates, not comparing times, keeps derivatives right where dates coincide.
    marks = (owners[:, None] == np.arange(len(schedules), dtype=np.int32)[None]).astype(np.int32)
    ends = jnp.where(dates > 0, jnp.where(dates < maturity, dates, maturity), now)
    passed = marks.cumsum(axis=0, dtype=np.int32) - marks
    return Calendar(jnp.concatenate([now[None], ends]), dates, *map(jnp.asarray, (owners, passed)))


def steps_in(times: Array, variances: Array, steps: Array, fewest: Array, thinning: Array) -> Array:
    """Divide the steps among the periods, in proportion to the square roots of their lengths.

    A period counts as at least as long as its share of the total variance, which `variances` has.

    `thinning` scales every count, so that the error estimate's companion solve differs in every
    period.
    """
    times = jnp.maximum(lax.stop_gradient(times), 0)
    roots = jnp.sqrt(
        jnp.fmax(jnp.diff(times), lax.stop_gradient(variances) * (times[-1] - times[0]))
    )
    # A price jumps where a count changes. Rounding up from 0.37, not from 0.5, keeps those points
    # away from evenly spaced dates.
    counts = jnp.maximum(jnp.floor(steps * roots / jnp.sum(roots) + 0.63), fewest)
    counts = jnp.maximum(jnp.round(counts * thinning), 1)
    # A period between equal dates takes one step of zero length, for the derivatives by those
    # dates.
    counts = jnp.where(roots > 0, counts, 1)
    return jnp.where(times[:-1] < times[-1], counts, 0)
