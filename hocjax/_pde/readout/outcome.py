"""`Outcome`: the result of one solve, and how options are read from it.

Reading takes two stages. The first interpolates on the mesh, and knows little of the claim. The
second applies what happens today, and knows nothing of the mesh. So neither has to be compiled for
every pair of a mesh and a claim.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._stage import stage
from ..claim import Claim
from ..mesh.frame import Frame
from ..method import Method
from ..pytree import Record, static
from .surface import MeshValues
from .weights import Weights


def _derivatives(order: int, function: Callable, spot: Array) -> tuple[list[Array], Any]:
    """An elementwise function's values and derivatives up to this order, and its second result."""
    if not order:
        values, other = function(spot)
        return [values], other
    lower = partial(_derivatives, order - 1, function)
    values, slopes, other = jax.jvp(lower, (spot,), (jnp.ones_like(spot),), has_aux=True)
    return [*values, slopes[-1]], other


def _interpolated(
    order: int, values: MeshValues | Weights, spot: Array, strike: Array, *variance: Array
) -> tuple[list[Array], Array]:
    def one(spot: Array, strike: Array, *variance: Array) -> tuple[Array, Array]:
        return (values.replace(v0=variance[0]) if variance else values).at(spot, strike)

    at = jax.vmap(one, out_axes=-1) if variance else one
    return _derivatives(order, lambda spot: at(spot, strike, *variance), spot)


# A transposed march smooths a payoff for each option, which is worth optimising.
_READERS = {
    MeshValues: stage(static=1, work="light")(_interpolated),
    Weights: stage(static=1)(_interpolated),
}


@stage(work="light")
def _settled(
    claim: Claim, frame: Frame, now: Array, taylor: list[Array], is_outside: Array, here: Array
) -> list[Array]:
    """Today's price and its derivatives by the spot, from those of the states' values.

    If the maturity is today, or a plain option is so far outside the mesh that it is certain to end
    on that side of the strike, the value is instead the discounted payoff at the forward.
    """
    # A maturity of 0 is solved as a tiny positive one. Use the true maturity here, which also keeps
    # the derivatives by it.
    frame = frame.replace(maturity=claim.maturity)
    is_certain = (claim.maturity == 0) | (is_outside & claim.is_plain)

    def value(spot: Array) -> tuple[Array, None]:
        values, away = taylor[0], (spot - here)[None]
        if len(taylor) > 1:
            values += away * (taylor[1] + away * taylor[2] / 2)
        certain = frame.discount(now) * claim.payoff.at(spot * jnp.exp(frame.growth(now)))
        values = jnp.where(is_certain[None], certain, values)
        for event in reversed(claim.events):
            values = event.today(values, spot)
        value = claim.edges.today(values[0], spot)
        return value if claim.bond is None else value + claim.bond * frame.discount(now), None

    return _derivatives(len(taylor) - 1, value, here)[0]


class Outcome(Record):
    values: MeshValues | Weights
    claim: Claim
    frame: Frame
    places: Array  # the nodes' log-spots today or, for a transposed march, their log-strikes
    variances: Array  # the nodes of the variance axis
    sound: Array  # whether the model's functions gave usable values
    # The forward's drift to maturity, in standard deviations of ln S. It is 0 if the mesh follows
    # the forward and there is no free boundary.
    drift_strength: Array
    width: Array  # the distance in ln S over which the value changes shape
    effort: Array  # an `Effort` for each state
    method: Method = static()

    def read(self, order: int, spot: Array, strike: Array, *variance: Array) -> list[Array]:
        """The claim's value today, for flat arrays of spots, strikes and perhaps variances.

        A backward march serves any spot at one strike, and a transposed march any strike at one
        spot. It gives the values and, if `order` is 2, their deltas and gammas.
        """
        values = self.values
        taylor, is_outside = _READERS[type(values)](order, values, spot, strike, *variance)
        claim = self.claim.replace(payoff=values.payoff_for(self.claim.payoff, strike))
        return _settled(claim, self.frame, values.now, taylor, is_outside, spot)
