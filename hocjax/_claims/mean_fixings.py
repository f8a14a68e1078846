"""Layers along the mean so far, for an Asian whose price is not homogeneous.

If the fixings are bunched long after today, the spot has a wide range, and yet the value bends
within the small distance that the spot moves between them.
"""

import jax.numpy as jnp
from jax import Array, lax

from .._noun import Number
from .._pde.claim import Date
from .._pde.mesh.interpolation import Reading, reading
from .._pde.mesh.sketch import Sketch
from .._pde.pytree import static
from .fixings import LayeredFixings, diagonal_stride
from .pointwise import gathered_at


def window_share(dates: Array) -> Array:
    """The time from the first date to the last, as a share of the contract's life."""
    return jnp.clip(1 - dates[0] / jnp.maximum(dates[-1], 1e-12), 1e-4, 1)


class FixedStrikeFixings(LayeredFixings):
    """With bunched fixings, the value bends only near the level that their mean must beat."""

    level: Number

    def refine(self, sketch: Sketch) -> Sketch:
        share = window_share(self.rules.dates)
        width, weight = sketch.width * jnp.sqrt(share), 1.5 * (1 - share) ** 2
        return gathered_at([self.level], super().refine(sketch), sketch.now, width, weight)


class FloatingStrikeFixings(LayeredFixings):
    """The value bends where the spot is near the mean of all fixings so far, whatever that is.

    At a fixed spot, interpolating across that bend would need very many layers. So each layer is
    read at the same ratio of the spot to that mean, along which the value is smooth.
    """

    is_geometric: bool = static()
    past: Number  # the number of past fixings
    past_sum: Number  # of those fixings, or of their logarithms

    def layer_count(self, spots: int) -> int:
        return 5 + (spots - 1) // diagonal_stride(spots)

    def _mean(self, running: Array, index: Array) -> Array:
        """The mean of all the fixings, from that of those from today up to this date."""
        count = (index + 1).astype(running.dtype)
        total = self.past_sum + count * (jnp.log(running) if self.is_geometric else running)
        mean = total / (self.past + count)
        return jnp.exp(mean) if self.is_geometric else mean

    def _within_layers(
        self, across: Reading, z: Array, running: Array, date: Date, index: Array
    ) -> Reading:
        assert self.layers is not None
        means = self._mean(self.layers.after(index), index)[across.nodes]
        moves = means / self._mean(running, index)[None] - 1
        # Near an end of the mesh the moves are scaled down, so that no layer is read beyond it.
        down, up = (jnp.abs(jnp.expm1(date.axis.nodes[end] - z)) + 1e-12 for end in (0, -1))
        excess = jnp.maximum(jnp.maximum(-moves[0] / down, moves[-1] / up), 1)
        return reading(date.axis, z[None] + jnp.log1p(moves / lax.stop_gradient(excess)[None]))
