"""The periods between the dates on which something happens, and their share of the steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._claim import Claim
from .._market import Market
from .._models import Model


class Periods(NamedTuple):
    """One entry for each period, in calendar order. Those after maturity have no length."""

    start: Array
    end: Array
    model: Model  # with constant parameters
    dividend: Array  # paid at the end
    exercise: Array  # whether the holder may exercise at the end


def periods(model: Model, market: Market, claim: Claim, now: Array) -> Periods:
    maturity = claim.maturity
    pieces = model._pieces()
    dates = {("piece", name): piecewise.times for name, piecewise in pieces.items()}
    if claim.barriers:  # a barrier pins the mesh to the spot, so the equation holds the rates
        dates |= {("rate", str(i)): times for i, times in enumerate(market._breaks())}
    # On a shared date the dividend comes first: the sort is stable.
    if market.dividends is not None:
        dates["dividend", ""] = market.dividends.times
    if claim.exercise_times is not None:
        dates["exercise", ""] = claim.exercise_times

    times = jnp.concatenate([*dates.values(), jnp.full(1, jnp.inf, maturity.dtype)])
    order = jnp.argsort(lax.stop_gradient(times), stable=True) if dates else np.zeros(1, int)
    times = times[order]
    end = jnp.where(times > 0, jnp.where(times < maturity, times, maturity), now)

    def on_dates(kind: tuple[str, str], values: Array | float) -> Array:
        each = [jnp.full_like(t, values if key == kind else 0) for key, t in dates.items()]
        return jnp.concatenate([*each, jnp.zeros_like(end, shape=1)])[order]

    def in_force(name: str) -> Array:
        # Counting breaks, not comparing times, keeps derivatives right where breaks coincide.
        breaks = on_dates(("piece", name), 1).astype(jnp.int32)
        return pieces[name].values[jnp.cumsum(breaks) - breaks]

    constant = model._with(**dict.fromkeys(pieces))
    constant = jax.tree.map(lambda value: jnp.broadcast_to(value, end.shape), constant)
    paid = 0.0 if market.dividends is None else market.dividends.amounts * claim.dividend_scale
    return Periods(
        start=jnp.concatenate([now[None], end[:-1]]),
        end=end,
        model=constant._with(**{name: in_force(name) for name in pieces}),
        dividend=jnp.where(times <= maturity, on_dates(("dividend", ""), paid), 0),
        exercise=(on_dates(("exercise", ""), 1) > 0) & (times > 0),
    )


def steps_in(periods: Periods, steps: int, thinning: float) -> Array:
    """Each period's steps: in proportion to the root of its length, and at least two.

    `thinning` scales every count, so that a companion solve differs in every period.
    """
    start, end = jnp.maximum(lax.stop_gradient(jnp.stack([periods.start, periods.end])), 0)
    roots = jnp.sqrt(end - start)
    # Rounding at 0.37 keeps ties, where a price would jump, away from evenly spaced dates.
    counts = jnp.maximum(jnp.floor(steps * roots / jnp.sum(roots) + 0.63), 2)
    counts = jnp.maximum(jnp.round(counts * thinning), 1)
    # A period between equal dates takes one empty step, which carries their derivatives.
    counts = jnp.where(roots > 0, counts, 1)
    return jnp.where(start < end[-1], counts, 0).astype(jnp.int32)
