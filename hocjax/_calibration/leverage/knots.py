"""From the numbers that are fitted at one expiry to a row of the `Leverage` table.

Beyond its last spot a table goes on for a while with the slope that it has there. A short expiry's
leverage is steep in the wings, and would double again where nothing is quoted. So only a row's
inner spots, the knots, are fitted. Its two ends get the values that make the slope zero there, and
the leverage is constant beyond them.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from ..._models.leverage import LeverageCurve
from ..._stage import stage

KNOTS = 12
SPOTS = KNOTS + 2  # in a row
# The two intervals in which the leverage levels off, against the others. Longer ones miss the
# outermost quotes, and shorter ones put a corner into gamma.
_LEVELLING = 0.5
_POINTS = 73  # at which the basis is asked for at once, so that it is compiled for one size


def spacing(count: int) -> np.ndarray:
    """Where a row's spots lie between 0 and 1, on a scale on which its knots are evenly spaced."""
    margin = 0 if count == KNOTS else _LEVELLING / (KNOTS - 1 + 2 * _LEVELLING)
    return np.unique([0, *np.linspace(margin, 1 - margin, KNOTS), 1])


@stage()
def _basis(table_spots: Array, spots: Array) -> Array:
    def logs(values: Array) -> Array:
        return jnp.log(LeverageCurve(table_spots, jnp.exp(values))(spots))

    return jax.vmap(logs)(jnp.eye(len(table_spots), dtype=table_spots.dtype))


def basis(table_spots: np.ndarray, spots: np.ndarray) -> np.ndarray:
    """ln L at a table's spots times this matrix is ln L at any other spots."""
    blocks = np.resize(spots, (-(-len(spots) // _POINTS), _POINTS))
    return np.concatenate([_basis(table_spots, block) for block in blocks], axis=1)[:, : len(spots)]


class Row(NamedTuple):
    """One expiry's row of the table, as a linear function of ln L at the knots."""

    spots: np.ndarray
    knots: np.ndarray
    from_knots: np.ndarray  # ln L at the knots times this is ln L at the spots

    @classmethod
    def on(cls, spots: np.ndarray) -> Self:
        """Older saved fits have no spots but their knots, and keep their slope at the ends."""
        same, ends = np.eye(len(spots)), [0, -1]
        if len(spots) == KNOTS:
            return cls(spots, spots, same)
        slopes = CubicSpline(np.log(spots), same, bc_type="natural")(np.log(spots[ends]), 1)
        from_knots = same[1:-1]
        from_knots[:, ends] = -np.linalg.solve(slopes[:, ends], slopes[:, 1:-1]).T
        return cls(spots, spots[1:-1], from_knots)

    def basis(self, spots: np.ndarray) -> np.ndarray:
        """ln L at the knots times this matrix is ln L at any spots."""
        return self.from_knots @ basis(self.spots, spots)

    def extremes(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spots at which L is least and largest, and its values there."""
        spline = CubicSpline(np.log(self.spots), logs @ self.from_knots, bc_type="natural")
        turns = spline.derivative().roots(extrapolate=False)
        places = np.append(spline.x, turns[np.isfinite(turns)])
        places = places[np.argsort(spline(places))[[0, -1]]]
        return np.exp(places), np.exp(spline(places))
