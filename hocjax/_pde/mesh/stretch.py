"""How a leverage lengthens or shortens the distances in ln S that the spot can travel."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._models import Dynamics

_DISTANCES = np.append(0, np.geomspace(1e-4, 25, 63))  # in ln S, to either side
# The stretch is capped at this multiple of `near`, or a leverage that explodes would spread the
# nodes too thinly.
_MOST = 4


class Stretch(NamedTuple):
    # The Lamperti transform ∫ dz / L at `_DISTANCES`: a row for below the centre, and one for
    # above.
    unlevered: Array
    near: Array  # the mean stretch factor within a deviation of the centre

    def of(self, distance: Array, side: int) -> Array:
        """How far ln S moves down (`side` −1) or up (1), if it would move `distance` at L = 1."""
        return jnp.minimum(_levered(self.unlevered, distance, side), _MOST * self.near * distance)


def _levered(unlevered: Array, distance: Array, side: int) -> Array:
    distances = _DISTANCES.astype(distance.dtype)
    return jnp.interp(distance, unlevered[(side + 1) // 2], distances)


def stretch(
    periods: Dynamics, lengths: Array, level: Array, deviation: Array
) -> tuple[Stretch, Array]:
    """The stretch from the leverage's root mean square over time.

    The second result says whether the leverage is positive and finite within the spot's reach.
    """
    middles = (_DISTANCES[1:] + _DISTANCES[:-1]) / 2
    spots = level * np.exp(np.stack([-middles, middles])).astype(level.dtype)
    each = jax.vmap(lambda dynamics: dynamics.leverage(spots))(periods)
    usable = jnp.all((each > 0) & (each < np.inf), axis=0)
    squares = jnp.where(usable[None], each, 1) ** 2 * lengths[:, None, None]
    leverage = jnp.sqrt(jnp.sum(squares, axis=0) / jnp.sum(lengths))
    steps = np.diff(_DISTANCES).astype(level.dtype)[None] / leverage
    unlevered = jnp.pad(jnp.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    near = sum(_levered(unlevered, deviation, side) for side in (-1, 1)) / (2 * deviation)
    matters = unlevered[:, :-1] < 5 * deviation
    return Stretch(unlevered, jnp.asarray(near)), jnp.all(usable | ~matters)
