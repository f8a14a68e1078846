"""Time steps. Each is several implicit Euler solves with one matrix, and so one factorisation.

A step of length k from u runs y ← (G − γkA)⁻¹ G (u + α(y − u)) for each α in turn, and ends at the
last y. G is the compact scheme's mass matrix, and A its spatial operator.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._stage.loops import Index as Index
from ..._stage.loops import repeated
from ..linear.implicit import Effort, System, resolvent, resolvent_transposed


class Scheme(NamedTuple):
    gamma: float
    alphas: np.ndarray


def _repeated_pole(gamma: float, order: int, *leading: float) -> Scheme:
    """The scheme whose stability function is R(z) = Σ cⱼ (1 − γz)^−j over j ≥ 1, in Horner form.

    The first cⱼ are `leading`. Another `order` + 1 are solved for, so that R matches e^z to that
    order.
    """
    stages = range(1, len(leading) + order + 2)
    taylor = np.array(
        [[math.comb(j + k - 1, k) * gamma**k for j in stages] for k in range(order + 1)]
    )
    given, free = np.split(taylor, [len(leading)], axis=1)
    wanted = [1 / math.factorial(k) for k in range(order + 1)] - given @ np.array(leading)
    tails = np.cumsum(np.append(leading, np.linalg.solve(free, wanted))[::-1])
    return Scheme(gamma, np.append(0, tails[:-1] / tails[1:]))


# Both schemes are L-stable. The first one's two free constants minimise the error after two steps
# from a payoff with a kink.
FIFTH_ORDER = _repeated_pole(0.15462, 5, 0.602)
# Early exercise limits the order in time anyway, so it does better with many cheap steps.
SECOND_ORDER = _repeated_pole(1 - math.sqrt(1 / 2), 1)  # this γ gives one more order


class Span(NamedTuple):
    """A period, to be crossed in steps of length k."""

    end: Array
    k: Array
    weight: Array  # γk, the length of each implicit Euler solve


class State(NamedTuple):
    """What a march carries. Every array has the claim's states as its first axis."""

    u: Array
    effort: Array  # each state's `Effort` so far
    memory: Any = None  # whatever else a constraint or a transposed march keeps


def _step(
    solve: Callable[[System, Array], tuple[Array, Effort]], state: State, system: System
) -> State:
    (u,), (effort,) = state.u, state.effort

    def implicit_stage(so_far: tuple[Array, Effort], alpha: Array) -> tuple[tuple, None]:
        y, effort = solve(system, u + alpha * (so_far[0] - u))
        return (y, so_far[1].plus(effort)), None

    alphas = jnp.asarray(FIFTH_ORDER.alphas, u.dtype)
    y, total = lax.scan(implicit_stage, (u, Effort(*effort)), alphas)[0]
    return State(y[None], jnp.stack(total)[None], state.memory)


@repeated
def step(state: State, i: Index, system: System) -> State:
    """One fifth-order step back in time, for one state."""
    return _step(resolvent, state, system)


@repeated
def step_transposed(state: State, i: Index, system: System) -> State:
    """The transpose of `step`, which is a polynomial in the resolvent and so has the same form."""
    return _step(resolvent_transposed, state, system)
