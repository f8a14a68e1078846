"""Where a tabulated leverage is curved sharply enough to need extra nodes.

A leverage that is fitted to a four-day smile varies within a few percent of the spot. Today's gamma
takes on that shape, roughly as 1 / L², however long the option runs. A mesh that is sized for a
maturity of years would have only one or two cells there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._models import Dynamics
from ..._models.leverage import LeverageCurve


class Bends(NamedTuple):
    """The range of ln S in which the leverage gives today's values their finest structure."""

    centre: Array  # in ln S, relative to the mesh's centre
    width: Array
    curvature: Array  # a typical second derivative of ln L by ln S there


def _at_knots(table: LeverageCurve, level: Array) -> tuple[Array, Array, Array]:
    """For each interior knot: its position in ln S, the width it covers, and |(ln L)″| there."""
    knots = jnp.log(table.spots / level)
    widths = jnp.diff(knots)
    shares = (widths[:, 1:] + widths[:, :-1]) / 2
    curvatures = jnp.diff(jnp.diff(jnp.log(table.values)) / widths) / shares
    return knots[:, 1:-1], shares, jnp.sqrt(curvatures**2 + 1)  # a smooth, nonzero absolute value


def bends(periods: Dynamics, lengths: Array, level: Array, deviation: Array) -> Bends | None:
    """Locate the sharpest bends. None unless a leverage is a table with three or more spots.

    Args:
        periods, lengths: The dynamics in each period up to the maturity, and the periods' lengths.
        level: The spot on which the mesh is centred.
        deviation: The standard deviation of ln S at maturity, including the leverage.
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

    # `felt` is how much of each knot's curvature shows in today's value. A bend needs time to shape
    # the value, and the diffusion between its period and today smooths it out again. It must also
    # be within the spot's reach.
    during = (deviation**2 * lengths / jnp.sum(lengths))[:, None]
    before = jnp.cumsum(during, axis=0) - during
    formed = during * curvatures / (1 + during * curvatures)
    reached = 1 / (1 + jnp.minimum((places / (3 * deviation)) ** 2, 1e3) ** 2)
    felt = formed * reached * curvatures / (1 + before * curvatures) + 1e-3

    # Within a period, weight each knot by the nodes that it needs. Across periods, a softmax
    # favours the sharpest.
    needed = shares * jnp.sqrt(felt)
    needed /= jnp.sum(needed, axis=1, keepdims=True)
    typical = jnp.sum(needed * felt, axis=1, keepdims=True)
    weights = needed * jax.nn.softmax(3 * jnp.log(typical), axis=0)
    centre = jnp.sum(weights * places)
    width = jnp.sqrt(jnp.sum(weights * ((places - centre) ** 2 + shares**2)))
    return Bends(centre, width, jnp.sum(weights * felt))
