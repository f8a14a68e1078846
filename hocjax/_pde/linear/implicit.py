"""The implicit step: matrix-free BiCGSTAB, with exact derivatives and a checked residual.

The preconditioner solves the band directly. Without jumps that is the whole matrix, so BiCGSTAB
rarely iterates: it checks the residual of the first solution, and stops. With jumps it takes a few
iterations. Through `custom_linear_solve`, derivatives use the same solver and the same check, with
the transposed operator and factors where needed.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._stage import stage, untraced
from ..._stage.attempts import is_first_attempt
from ..operator.banded import apply, apply_transposed, widen
from ..operator.equation import Bands
from ..operator.jumps import JumpTerm
from .bicgstab import Linear, bicgstab
from .choice import with_preconditioner
from .preconditioner import Factors, Preconditioner, dot, factor_types

# The half-iterations of a first attempt on an accelerator, without jumps and with them.
_USUAL_HALVES = 1, 10


class Effort(NamedTuple):
    """The work of some linear solves."""

    solves: Array
    iterations: Array
    residual: Array  # the largest relative residual

    def plus(self, other: "Effort") -> "Effort":
        return Effort(
            self.solves + other.solves,
            self.iterations + other.iterations,
            jnp.maximum(self.residual, other.residual),
        )


class System(NamedTuple):
    """The matrix of an implicit Euler solve, G − weight × (A + G λ(J − 1)), with its factors.

    G is the mass matrix, A the spatial operator, and λ(J − 1) the jump term. Each row of the band
    is scaled so that its magnitudes add up to 1, and the same row of `mass` is scaled equally.
    """

    mass: Array  # G
    matrix: Array  # the band, G − weight × A
    jumps: JumpTerm | None  # the jump term, multiplied by the weight
    factors: Any  # the `Factors` of `matrix`, or of one equal up to rounding. `prepare` sets them


def tolerance(system: System) -> float:
    """The largest residual that is accepted, relative to the right side and the solution."""
    if system.matrix.dtype != jnp.float64:
        return 1e-5
    return 1e-12 if system.jumps is None else 1e-9


def _row_sums(band: Array) -> Array:
    """Each row's sum of magnitudes. On a CPU, `jnp.sum` would make a far slower library call."""
    return reduce(lax.add, jnp.unstack(lax.collapse(jnp.abs(band), 0, 2)))


@stage(work="heavy")
def _weighted(bands: Bands, jumps: JumpTerm | None, weight: Array) -> System:
    matrix = widen(bands.mass) - weight * bands.operator
    scale = 1 / _row_sums(lax.stop_gradient(matrix))[None, None]
    jumps = jumps and jumps._replace(matrix=weight * jumps.matrix)
    return System(bands.mass * scale, matrix * scale, jumps, None)


def _factorise_with(preconditioner: Preconditioner, band: Array) -> Factors:
    return preconditioner.factorise(band)


@stage(work="heavy")
def factorise(band: Array) -> Factors:
    like = factor_types(band.shape[2], band.shape[3], band.dtype)
    return with_preconditioner(_factorise_with)(band, like=like)


def prepare(
    bands: Bands, jumps: JumpTerm | None, weight: Array | float, factors: Factors | None = None
) -> System:
    """Build the system, and factorise it unless `factors` are given.

    The factors only precondition, so they are not differentiated.
    """
    system = _weighted(bands, jumps, weight)
    return system._replace(factors=factors or factorise(untraced(system.matrix)))


def _off_edges(u: Array) -> Array:
    """Zero the first and last line. They have boundary conditions, with no jump term."""
    return u * np.pad(np.ones((len(u) - 2, 1), u.dtype), ((1, 1), (0, 0)))


def _jumps(system: System, u: Array, transposed: bool) -> Array:
    """Apply the jump term, which is the part of the system outside its band."""
    assert system.jumps is not None
    if transposed:
        spread = apply_transposed(system.mass, _off_edges(u))
        return -dot(system.jumps.matrix.T, spread)
    return -_off_edges(apply(system.mass, dot(system.jumps.matrix, u)))


def _times(system: System, u: Array, transposed: bool) -> Array:
    product = (apply_transposed if transposed else apply)(system.matrix, u)
    return product if system.jumps is None else product + _jumps(system, u, transposed)


def _iterate(
    preconditioner: Preconditioner, transposed: bool, halves: int | None, system: System, b: Array
) -> tuple[Array, list[Array]]:
    """The solution, and then its residual and iterations."""
    matvec = partial(_times, system, transposed=transposed)
    solve_band = preconditioner.solve_transposed if transposed else preconditioner.solve
    precondition = partial(solve_band, system.factors, system.matrix)
    if system.jumps is None:
        x, *effort = bicgstab(matvec, precondition, b, tolerance(system), halves=halves)
        return x, effort
    # A call's values span many orders of magnitude across the mesh. Without scaling, the small ones
    # near the spot would get the same absolute error as the largest.
    scale = system.jumps.scale[:, None] ** (-1 if transposed else 1)

    def scaled(linear: Linear) -> Linear:
        return lambda u: linear(u * scale) * (1 / scale)

    rest = scaled(partial(_jumps, system, transposed=transposed))
    x, *effort = bicgstab(
        scaled(matvec), scaled(precondition), b / scale, tolerance(system), rest, halves
    )
    return x * scale, effort


def solve(system: System, b: Array, transposed: bool = False) -> tuple[Array, Effort]:
    """Solve the system or its transpose. The solution is NaN if its residual is too large."""
    fixed, number = lax.stop_gradient(system), jax.ShapeDtypeStruct((), b.dtype)
    halves = _USUAL_HALVES[system.jumps is not None] if is_first_attempt() else None

    def iterate(transposed: bool, _: Linear, b: Array) -> tuple[Array, list[Array]]:
        return with_preconditioner(_iterate, transposed, halves)(
            fixed, b, like=(b, [number, number])
        )

    x, (residual, iterations) = lax.custom_linear_solve(
        partial(_times, system, transposed=transposed),
        b,
        partial(iterate, transposed),
        partial(iterate, not transposed),
        has_aux=True,
    )
    return x, Effort(jnp.ones_like(residual), *lax.stop_gradient((iterations, residual)))


def solve_from(system: System, b: Array, guess: Array) -> tuple[Array, Effort]:
    """Like `solve`, but solves for the correction to a guess."""
    change, effort = solve(system, b - _times(system, guess, transposed=False))
    return guess + change, effort


def resolvent(system: System, u: Array) -> tuple[Array, Effort]:
    """One implicit Euler step of length `weight` from u."""
    return solve(system, apply(system.mass, u))


def resolvent_transposed(system: System, p: Array) -> tuple[Array, Effort]:
    x, effort = solve(system, p, transposed=True)
    return apply_transposed(system.mass, x), effort
