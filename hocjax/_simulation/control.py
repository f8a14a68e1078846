"""A control variate: the geometric twin of an arithmetic Asian, whose price has a formula.

The paths then estimate only the small difference between the two.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analytic.geometric import geometric_option
from .._analytic.riccati import HestonPeriods
from .._contracts import Asian, Instrument
from .._contracts.kinds import SIGN
from .._market import Market
from .._models import BlackScholes, Heston, Model
from .._noun import AnyArray, Number, as_arrays, float_dtype, numpy_for
from .._stage import known, stage, untraced
from .._time.padding import is_real


class Control(NamedTuple):
    weights: AnyArray  # of each date in the mean
    strike: AnyArray
    sign: Number
    size: AnyArray  # 0 if the formula has not converged, so that the paths stand alone
    expected: AnyArray

    def excess(self, levels: Array) -> Array:
        """What the twin pays on each path beyond its known mean. It has no derivative."""
        own, levels = lax.stop_gradient((self, levels))
        mean = jnp.exp((own.weights[:, None] * jnp.log(levels)).sum(0))
        excess = jnp.maximum(own.sign * (mean - own.strike), 0) - own.expected
        return jnp.where(own.size > 0, own.size * excess, 0)


_priced = stage()(geometric_option)


def control_for(model: Model, market: Market, option: Instrument) -> Control | None:
    """For a contract on one spot, in that spot's own currency."""
    if not (type(option) is Asian and option.average == "arithmetic" and option.strike is not None):
        return None
    is_plain = type(model) in (Heston, BlackScholes) and model._traced is None
    if not is_plain or model._breaks() or market.dividends is not None:
        return None
    model, market, asian = untraced(as_arrays((model, market, option)))
    xp, dates = numpy_for(model, market, asian), asian.dates
    fixings = xp.pad(is_real(asian.times), (0, len(dates) - len(asian.times)))
    weights, size = fixings.astype(dates.dtype) / asian._to_come, asian._to_come / asian._total
    strike = (asian.strike - asian._past_sum / asian._total) / size
    forward = market.spot * xp.exp((weights * market._carry(dates)).sum())

    if isinstance(model, Heston):
        parameters = model.kappa, model.theta, model.xi, model.rho
    else:
        parameters = 0.0, model.v0, 0.0, 0.0
    lengths = xp.diff(dates, prepend=0 * dates[:1])
    periods = HestonPeriods(lengths, *(x + 0 * lengths for x in parameters))
    sign = SIGN[asian.kind]
    value, error = known(_priced(*as_arrays((model.v0, periods, weights, strike / forward, sign))))
    is_sound = error < (1e-8 if float_dtype() == np.float64 else 1e-6)
    xp = numpy_for(is_sound, size)
    return as_arrays(Control(weights, strike, sign, xp.where(is_sound, size, 0), forward * value))
