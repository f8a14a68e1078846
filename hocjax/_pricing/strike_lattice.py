"""Many strikes from a few solves, for early exercise under cash dividends.

Such a price is K f(S/K, D/K), and f is smooth in D/K. So it is solved for the four nearest strikes
of a fixed lattice, each at the option's own S/K, and interpolated in 1/K. The lattice does not
depend on the strikes, so neither does a price on what else is priced with it.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._market import Dividends
from .._noun import Number
from .._pde.grid import Grid
from .._stage import stage, untraced

POINTS = 4
LATTICE_SPOTS = 209  # a grid with more spots than this has a finer lattice too
# Between neighbours D/K differs by this factor's logarithm, on a grid with 209 spots. Where the
# dividends are large it differs by at most this times _LARGE × √T.
_SPACING, _LARGE = 0.25, 0.1


@stage()
def _lattice(
    strike: Array, maturity: Array, dividends: Dividends, spacing: Array
) -> tuple[Array, Array]:
    strike, maturity = (each[..., None] for each in jnp.broadcast_arrays(strike, maturity))
    life, times, amounts = jnp.broadcast_arrays(
        *lax.stop_gradient((maturity, *vars(dividends).values()))
    )
    total = jnp.sum(jnp.where(times <= life, amounts, 0), axis=-1, keepdims=True)
    scale = jnp.maximum(total, 1e-9) / (_LARGE * jnp.sqrt(jnp.maximum(life[..., :1], 1e-4)))
    # The lattice is even in the inverse of the softplus of scale / K.
    ratio = lax.stop_gradient(scale / strike)
    first = jnp.floor((ratio + jnp.log(-jnp.expm1(-ratio))) / spacing) - (POINTS // 2 - 1)
    steps = np.arange(POINTS, dtype=strike.dtype).reshape(*(1,) * (strike.ndim - 1), -1)
    nodes = jnp.logaddexp((first + steps) * spacing, 0)

    each, at = jnp.unstack(nodes, axis=-1), (scale / strike)[..., 0]
    weights = [
        math.prod((at - other) / (node - other) for other in each if other is not node)
        for node in each
    ]
    # With no dividend before maturity, one solve serves every strike.
    return jnp.where(times[..., :1] <= life[..., :1], scale / nodes, 1), jnp.stack(weights, axis=-1)


def strike_lattice(
    strike: Number, maturity: Number, dividends: Dividends, grid: Grid
) -> tuple[Array, Array]:
    """The lattice's strikes around each strike, and their weights, along a new last axis."""
    spacing = np.asarray(_SPACING * min(math.sqrt(LATTICE_SPOTS / grid.spots), 1), strike.dtype)
    strikes, weights = _lattice(strike, maturity, dividends, spacing)
    return untraced(strikes), weights


def interpolation_error(values: Array, weights: Array) -> Array:
    """An estimate, from the third difference of the lattice's values."""
    first, second, third, fourth = jnp.unstack(values, axis=-1)
    return 0.04 * jnp.abs(fourth - 3 * third + 3 * second - first)
