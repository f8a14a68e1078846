"""From ln L at one expiry's knots, which are what is fitted, to a row of the `Leverage` table.

A `Leverage` extrapolates for some distance beyond its last spot, with the slope that it has there.
A short expiry's leverage is steep in the wings, so it could double again where nothing is quoted.
Therefore only a row's inner spots, the knots, are fitted. Its two end spots get the values that
make the spline's slope zero there, so that the leverage is constant beyond them.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from ..._models.leverage import LeverageCurve
from ..._stage import stage
from ..._stage.blocks import in_blocks

KNOTS = 12
SPOTS = KNOTS + 2  # the spots in a row of the table: the knots and the two ends
# The length of the two end intervals, in which the leverage levels off, relative to the spacing of
# the knots. Longer ones miss the outermost quotes, and shorter ones put a kink into gamma.
_LEVELLING = 0.5


def spacing(count: int) -> np.ndarray:
    """The positions in [0, 1] of a row's `count` spots, with the knots evenly spaced."""
    margin = 0 if count == KNOTS else _LEVELLING / (KNOTS - 1 + 2 * _LEVELLING)
    return np.unique([0, *np.linspace(margin, 1 - margin, KNOTS), 1])


@stage(work="light")
def _basis(table_spots: Array, spots: Array) -> Array:
    def logs(values: Array) -> Array:
        return jnp.log(LeverageCurve(table_spots, jnp.exp(values))(spots))

    return jax.vmap(logs, out_axes=1)(jnp.eye(len(table_spots), dtype=table_spots.dtype))


def basis(table_spots: np.ndarray, spots: np.ndarray) -> np.ndarray:
    """The interpolation matrix B, with (ln L at `table_spots`) @ B = ln L at `spots`."""
    return np.asarray(in_blocks(partial(_basis, table_spots), [spots])).T


class LeverageRow(NamedTuple):
    """One expiry's row of the table, as a linear function of ln L at the knots."""

    spots: np.ndarray
    knots: np.ndarray
    from_knots: np.ndarray  # (ln L at the knots) @ from_knots = ln L at the spots

    @classmethod
    def on(cls, spots: np.ndarray) -> Self:
        """The row with these spots.

        In older saved fits every spot is a knot, so their leverage keeps its slope at the ends.
        """
        same, ends = np.eye(len(spots)), [0, -1]
        if len(spots) == KNOTS:
            return cls(spots, spots, same)
        slopes = CubicSpline(np.log(spots), same, bc_type="natural")(np.log(spots[ends]), 1)
        from_knots = same[1:-1]
        from_knots[:, ends] = -np.linalg.solve(slopes[:, ends], slopes[:, 1:-1]).T
        return cls(spots, spots[1:-1], from_knots)

    def basis(self, spots: np.ndarray) -> np.ndarray:
        """The interpolation matrix B, with (ln L at the knots) @ B = ln L at `spots`."""
        return self.from_knots @ basis(self.spots, spots)

    def extremes(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spots at which L is smallest and largest, and its values there."""
        spline = CubicSpline(np.log(self.spots), logs @ self.from_knots, bc_type="natural")
        turns = spline.derivative().roots(extrapolate=False)
        places = np.append(spline.x, turns[np.isfinite(turns)])
        places = places[np.argsort(spline(places))[[0, -1]]]
        return np.exp(places), np.exp(spline(places))
