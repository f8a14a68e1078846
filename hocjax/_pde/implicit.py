"""The implicit step: matrix-free BiCGSTAB, with right derivatives and a checked residual.

`jax.scipy.sparse.linalg.bicgstab` reports no failure, and its own derivative reuses both the
starting guess and the untransposed preconditioner. So it runs inside a `custom_linear_solve`,
which solves for a scaled correction from zero, gives the transposed solve the transposed
preconditioner, and returns NaN unless the true residual is small.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .banded import apply, apply_transposed, widen
from .factor import Factors, factorise, substitute, substitute_transposed

Linear = Callable[[Array], Array]

MAX_ITERATIONS = 20


class Attempt(NamedTuple):
    x: Array
    residual: Array
    largest: Array  # entry of the residual
    error: Array  # the same, relative to the right side and the solution


class System(NamedTuple):
    """G − weight × A, ready to be solved with. Both bands have their rows scaled alike."""

    mass: Array
    matrix: Array
    factors: Factors


def tolerance(dtype: jnp.dtype) -> float:
    """The largest residual that is accepted, relative to the right side and the solution."""
    return 1e-12 if dtype == jnp.float64 else 1e-5


def _row_sums(band: Array) -> Array:
    """Of magnitudes. On a CPU `jnp.sum` becomes a library call that costs several times as much."""
    return reduce(lax.add, jnp.unstack(lax.collapse(jnp.abs(band), 0, 2)))


def prepare(mass: Array, operator: Array, weight: Array | float) -> System:
    matrix = widen(mass) - weight * operator
    scale = 1 / _row_sums(lax.stop_gradient(matrix))[None, None]
    matrix = matrix * scale
    return System(mass * scale, matrix, factorise(lax.stop_gradient(matrix)))


def _largest(*arrays: Array) -> tuple[Array, ...]:
    """Each array's largest magnitude, in one pass. NaN counts as largest."""
    zeros = (jnp.zeros((), arrays[0].dtype),) * len(arrays)
    sizes = tuple(jnp.abs(array).ravel() for array in arrays)
    return lax.reduce(sizes, zeros, lambda a, b: tuple(map(lax.max, a, b)), (0,))


def _checked(precondition: Linear, matvec: Linear, b: Array) -> tuple[Array, Array]:
    """Start from the preconditioner's answer, and let BiCGSTAB correct it if it falls short."""
    accepted = tolerance(b.dtype)
    underflow = 1e3 * float(jnp.finfo(b.dtype).tiny) / accepted

    def measure(x: Array) -> Attempt:
        residual = b - matvec(x)
        unit, of_b, of_x = _largest(residual, b, x)
        # Rounding grows with the solution, but one that has blown up earns no allowance.
        size = jnp.minimum(of_b + of_x, 1e-3 / accepted * of_b)
        return Attempt(x, residual, unit, unit / (size + underflow))

    def correct(state: tuple[Attempt, Array]) -> tuple[Attempt, Array]:
        (x, residual, unit, error), _ = state
        correction, _ = jax.scipy.sparse.linalg.bicgstab(
            matvec,
            residual / unit,
            M=precondition,
            tol=0.0,
            atol=0.1 * accepted / error,
            maxiter=MAX_ITERATIONS,
        )
        return measure(x + unit * correction), jnp.array(False)

    # A loop that runs at most once: unlike `cond`, it is still skipped under `vmap`.
    (x, _, _, error), _ = lax.while_loop(
        lambda state: state[1] & (state[0].error > accepted),
        correct,
        (measure(precondition(b)), jnp.array(True)),
    )
    return jnp.where(error <= accepted, x, jnp.nan), error


def solve(system: System, b: Array) -> tuple[Array, Array]:
    """The solution of (G − weight × A) x = b, and its relative residual."""
    transposed = (
        partial(substitute_transposed, system.factors),
        partial(apply_transposed, system.matrix),
    )
    return lax.custom_linear_solve(
        partial(apply, system.matrix),
        b,
        partial(_checked, partial(substitute, system.factors)),
        lambda _, b: _checked(*transposed, b),
        has_aux=True,
    )


def resolvent(system: System, u: Array) -> tuple[Array, Array]:
    """One implicit Euler step of length `weight` from u, and its relative residual."""
    return solve(system, apply(system.mass, u))
