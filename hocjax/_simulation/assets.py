"""A model and its market, tabulated step by step for the paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._models import Dynamics, Jumps, Model, breaks_in, in_force
from .._noun import AnyArray, Number, as_arrays, numpy_for
from .._stage import on_host, stage, untraced
from .timeline import place_of

_KNOTS = 1024  # of a leverage's table
_FARTHEST = 40.0  # in ln S, from the table's centre


class Table(NamedTuple):
    """A leverage, linear between knots that cover every spot and are densest near today's."""

    centre: Array  # in ln S
    width: Array  # half of the knots are within this distance of the centre
    values: Array  # with a row for each coarse step, or one such row

    def at(self, log_spot: Array) -> Array:
        distance = jnp.clip(log_spot - self.centre, -_FARTHEST, _FARTHEST)
        place = (distance / (abs(distance) + self.width) + 1) * (_KNOTS / 2) - 0.5
        index = jnp.clip(place.astype(np.int32), 0, _KNOTS - 2)
        left, right = (self.values.at[index + k].get(mode="promise_in_bounds") for k in (0, 1))
        return left + jnp.clip(place - index.astype(place.dtype), 0, 1) * (right - left)


class Shift(NamedTuple):
    """For a quanto: the drifts that the Brownian motions lose."""

    spot: Number
    variance: Number | None  # None if it follows from the spot's


class Asset(NamedTuple):
    """Its arrays have an entry for each coarse step, but for `carry`."""

    spot: AnyArray
    carry: AnyArray  # ln(forward / spot) at the ends of the fine steps, before cash dividends
    dividends: AnyArray | None  # paid at the end of the step
    dynamics: Dynamics  # only its variance, with `Piecewise` parameters as they are
    v0: AnyArray
    passed: list[Array]  # for `in_force`
    jumps: tuple[Jumps, ...]
    leverage: Table | None
    shift: Shift | None


def dates_of(model: Model, market: Market) -> list[Number]:
    """The times at which a step must end."""
    dividends = [] if market.dividends is None else [market.dividends.times]
    return [*dividends, *breaks_in(model._dynamics())]


def asset_of(model: Model, market: Market, shift: Shift | None, ends: AnyArray) -> Asset:
    """The model's functions must be traced, and the market in years."""
    dynamics, dividends = model._dynamics(), market.dividends
    variance, v0 = Dynamics(dynamics.variance), as_arrays(dynamics.variance.v0)
    leverage = None
    if dynamics.leverages:
        levered = Dynamics(None, leverages=dynamics.leverages)
        leverage = _table(levered, _passed(levered, ends), *untraced((market.spot, v0, ends)))
        leverage = Table(untraced(leverage.centre), untraced(leverage.width), leverage.values)
    return Asset(
        market.spot,
        _carry(market._with(spot=None, dividends=None), ends),
        _paid(dividends.times, dividends.amounts, ends) if dividends else None,
        variance,
        v0,
        _passed(variance, ends),
        tuple(Jumps(*(_by_step(x, ends) for x in each)) for each in dynamics.jumps),
        leverage,
        as_arrays(shift),
    )


def _passed(tree: object, ends: AnyArray) -> list[Array]:
    """For each list of breaks, how many have passed in each coarse step."""
    return [_count_before(*untraced((x, ends))) for x in breaks_in(tree)]


@on_host
def _count_before(times: AnyArray, ends: AnyArray) -> AnyArray:
    return numpy_for(times, ends).searchsorted(times, ends[1::2]).astype(np.int32)


def _by_step(parameter: Any, ends: AnyArray) -> Array:
    if passed := _passed(parameter, ends):
        return numpy_for(parameter.values, passed).asarray(parameter.values)[passed[0]]
    return numpy_for(parameter).broadcast_to(parameter, (len(ends) // 2,))


@on_host
def _carry(market: Market, ends: AnyArray) -> AnyArray:
    return market._carry(ends)


@on_host
def _paid(times: AnyArray, amounts: AnyArray, ends: AnyArray) -> AnyArray:
    xp = numpy_for(times, amounts, ends)
    steps = place_of(times, ends[::2]) - 1
    is_in_step = xp.arange(len(ends) // 2, dtype=np.int32)[:, None] == steps[None]
    return xp.where(is_in_step, amounts[None], 0).sum(1)


@stage()
def _table(levered: Dynamics, passed: list[Array], spot: Array, v0: Array, ends: Array) -> Table:
    centre, width = jnp.log(spot), jnp.clip(jnp.sqrt(v0 * ends[-1]), 0.03, 1)
    along = (jnp.arange(_KNOTS, dtype=spot.dtype) + 0.5) * (2 / _KNOTS) - 1
    spots = jnp.exp(centre + jnp.clip(width * along / (1 - abs(along)), -_FARTHEST, _FARTHEST))
    values, counts = jnp.ones((len(ends) // 2, _KNOTS), spot.dtype), iter(passed)
    for leverage in levered.leverages:
        if breaks := breaks_in(leverage):
            pieces = jnp.arange(len(breaks[0]) + 1)
            rows = jax.vmap(lambda i, each=leverage: in_force(each, [i])(spots))(pieces)
            values *= rows[next(counts)]
        else:
            values *= leverage(spots)[None]
    # Far out a valid leverage may round to zero. A path that meets a negative one fails.
    return Table(centre, width, jnp.where(values < 0, np.nan, values))
