"""Van der Vorst's BiCGSTAB, preconditioned from the right, with a checked residual.

`jax.scipy.sparse.linalg.bicgstab` reports neither failure nor its iteration count, and compiles to
about a hundred kernels wherever it is used. An iteration has two halves of the same form: apply the
preconditioner, apply the matrix, and update the solution. Here the loop runs over half-iterations,
so that each of those is compiled once. With an exact preconditioner it stops after the first half.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Linear = Callable[[Array], Array]

MOST_ITERATIONS = 60


class _Iterate(NamedTuple):
    halves: Array  # the number of half-iterations so far
    x: Array
    residual: Array
    direction: Array  # p
    image: Array  # v, which is the matrix applied to the preconditioned p
    rho: Array
    beta: Array
    move: Array  # α after a first half, and ω after a second
    error: Array


def _reduced(largest: tuple[Array, ...], sums: tuple[Array, ...]) -> tuple[Array, ...]:
    """The maximum magnitude of each of `largest`, then the sum of each of `sums`, in one pass.

    NaN counts as the largest.
    """
    arrays = tuple(x.ravel() for x in (*map(jnp.abs, largest), *sums))
    operations = [lax.max] * len(largest) + [lax.add] * len(sums)

    def combine(left: tuple[Array, ...], right: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(f(a, b) for f, a, b in zip(operations, left, right, strict=True))

    return lax.reduce(arrays, (jnp.zeros((), arrays[0].dtype),) * len(arrays), combine, (0,))


def bicgstab(
    matvec: Linear,
    precondition: Linear,
    b: Array,
    tolerance: float,
    rest: Linear | None = None,
    halves: int | None = None,
) -> tuple[Array, Array, Array]:
    """Solve for x. Returns x, its true relative residual, and the number of iterations.

    The residual is relative to the sizes of b and x together, and x is NaN unless it is within the
    tolerance. The preconditioner's first solution does not count as an iteration.

    `rest`, if given, applies the matrix minus the part that the preconditioner inverts. The
    iterations then apply only that, which is cheaper. The final check still uses the whole matrix.

    `halves`, if given, fixes the number of half-iterations, so that no loop has to be tested. Those
    after convergence change nothing.
    """
    # XLA's maximum of a large array may ignore NaN. The sum does not, so it detects one.
    size, total = _reduced((b,), (b,))
    size = jnp.where(jnp.isnan(total), total, size)
    is_zero = size <= jnp.finfo(b.dtype).tiny
    b = b * (1 / jnp.where(is_zero, 1, size))

    def relative(residual: Array, solution: Array) -> Array:
        # Rounding error grows with the solution. The cap stops one that has blown up from passing.
        return residual / jnp.minimum(1 + solution, 1e-3 / tolerance)

    def half(state: _Iterate) -> _Iterate:
        halves, x, r, p, v, rho, beta, last_move, _ = state
        first = halves % 2 == 0
        p = jnp.where(first, r + beta * (p - last_move * v), p)
        given = jnp.where(first, p, r)
        y = precondition(given)
        t = matvec(y) if rest is None else given + rest(y)
        shadow, along, square, new_rho = _reduced((), (b * t, r * t, t * t, b * r))
        rho = jnp.where(first, new_rho, rho)
        move = jnp.where(first, rho / shadow, along / square)
        x, r = x + move * y, r - move * t
        of_r, of_x, next_rho = _reduced((r, x), (b * r,))
        return _Iterate(
            halves=halves + 1,
            x=x,
            residual=r,
            direction=p,
            image=jnp.where(first, t, v),
            rho=rho,
            beta=next_rho / rho * last_move / move,
            move=move,
            error=relative(of_r, of_x),
        )

    zero, nothing = jnp.zeros_like(size), jnp.zeros_like(b)
    start = _Iterate(
        jnp.int32(0), nothing, b, nothing, nothing, *(zero,) * 3, jnp.where(is_zero, zero, 1)
    )

    def goes_on(state: _Iterate) -> Array:
        return (state.error > tolerance / 2) & (state.halves < 2 * MOST_ITERATIONS)

    def half_if_needed(_: Array, state: _Iterate) -> _Iterate:
        return jax.tree.map(partial(jnp.where, goes_on(state)), half(state), state)

    def true_error() -> Array:
        return relative(*_reduced((b - matvec(end.x), end.x), ()))

    # The recursively updated residual can drift from the true one, so that is computed at the end.
    # It is not needed after a single half-iteration with the whole matrix.
    known_until = 1 if rest is None else 0
    if halves is None:
        end = lax.while_loop(goes_on, half, start)
        error = lax.cond(end.halves > known_until, true_error, lambda: end.error)
    else:
        end = lax.fori_loop(0, halves, half_if_needed, start)
        error = true_error() if halves > known_until else end.error
    x = jnp.where(error <= tolerance, end.x * size, jnp.nan)
    return x, error, (end.halves // 2).astype(b.dtype)
