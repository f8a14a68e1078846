"""Where a tabulated leverage bends sharply enough to need nodes of its own.

A leverage that is fitted to a four-day smile changes within a few percent of the spot. Today's
gamma takes on that shape, roughly as 1 / L², however long the option runs. A mesh that is sized
for years would have one or two cells there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._models import Dynamics
from ..._models.leverage import LeverageCurve


class Bends(NamedTuple):
    """The stretch of ln S over which the leverage shapes today's values most finely."""

    centre: Array  # from the mesh's centre
    width: Array
    curvature: Array  # a typical second derivative of ln L by ln S there


def _at_knots(table: LeverageCurve, level: Array) -> tuple[Array, Array, Array]:
    """Each inner knot's place, its share of the axis, and the size of ln L's curvature there."""
    knots = jnp.log(table.spots / level)
    widths = jnp.diff(knots)
    shares = (widths[:, 1:] + widths[:, :-1]) / 2
    curvatures = jnp.diff(jnp.diff(jnp.log(table.values)) / widths) / shares
    return knots[:, 1:-1], shares, jnp.sqrt(curvatures**2 + 1)  # smooth, and never zero


def bends(periods: Dynamics, lengths: Array, level: Array, deviation: Array) -> Bends | None:
    """None if no leverage is a table that can bend.

    Args:
        periods, lengths: The dynamics in each period up to the maturity, and its length.
        level: The spot on which the mesh is centred.
        deviation: Of ln S at maturity, with the leverage.
    """
    tables = [
        _at_knots(each, level)
        for each in periods.leverages
        if isinstance(each, LeverageCurve) and each.spots.shape[-1] > 2
    ]
    if not tables:
        return None
    places, shares, curvatures = (
        jnp.concatenate(each, axis=1) for each in zip(*tables, strict=True)
    )

    # A bend needs time to shape the value, and the diffusion between then and today smooths it out.
    # It also has to be within the spot's reach.
    during = (deviation**2 * lengths / jnp.sum(lengths))[:, None]
    before = jnp.cumsum(during, axis=0) - during
    formed = during * curvatures / (1 + during * curvatures)
    reached = 1 / (1 + jnp.minimum((places / (3 * deviation)) ** 2, 1e3) ** 2)
    felt = formed * reached * curvatures / (1 + before * curvatures) + 1e-3

    # Within a period each knot counts by the nodes that it needs. The sharpest period prevails.
    needed = shares * jnp.sqrt(felt)
    needed /= jnp.sum(needed, axis=1, keepdims=True)
    typical = jnp.sum(needed * felt, axis=1, keepdims=True)
    weights = needed * jax.nn.softmax(3 * jnp.log(typical), axis=0)
    centre = jnp.sum(weights * places)
    width = jnp.sqrt(jnp.sum(weights * ((places - centre) ** 2 + shares**2)))
    return Bends(centre, width, jnp.sum(weights * felt))
