"""What the implicit step asks of a preconditioner: an exact solver for the band.

The platform is not known until a program is lowered, but the shapes of its arrays are fixed when
it is traced. So every preconditioner keeps its factors in arrays of the same shapes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike


class Factors(NamedTuple):
    """Storage for five n × n blocks at each spot node, where n is the number of variance nodes."""

    larger: Array  # (spots, 3n, n)
    smaller: Array  # (spots, 2n, n)


class Preconditioner(NamedTuple):
    factorise: Callable[[Array], Factors]  # takes a band
    # Each is called with the factors, the band that they came from, and a right side.
    solve: Callable[[Factors, Array, Array], Array]
    solve_transposed: Callable[[Factors, Array, Array], Array]


def factor_types(spots: int, variances: int, dtype: DTypeLike) -> Factors:
    shapes = ((spots, blocks * variances, variances) for blocks in (3, 2))
    return Factors._make(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)


def factor_bytes(spots: int, variances: int, dtype: DTypeLike) -> int:
    """The memory that the factors of one matrix take on this mesh, on any platform."""
    return sum(each.size * each.dtype.itemsize for each in factor_types(spots, variances, dtype))


def dot(left: Array, right: Array) -> Array:
    """A matrix product in full precision. By default a GPU may round float32 to ten bits."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
