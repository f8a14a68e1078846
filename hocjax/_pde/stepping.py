"""Time steps. Every stage is an implicit Euler solve with one matrix, so one factorisation serves.

A step from u runs y ← (G − γkA)⁻¹ G (u + α(y − u)) for each α in turn, and ends at the last y.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .implicit import System, resolvent
from . import tuning


class Scheme(NamedTuple):
    gamma: float
    alphas: np.ndarray


def _repeated_pole(gamma: float, stages: int, order: int) -> Scheme:
    """R(z) = Σ cⱼ (1 − γz)^−j over j = 1…stages, matched to e^z and put in Horner's form."""
    taylor = [
        [math.comb(j + k - 1, k) * gamma**k for j in range(1, stages + 1)] for k in range(order + 1)
    ]
    c = np.linalg.solve(taylor, [1 / math.factorial(k) for k in range(order + 1)])
    tails = np.cumsum(c[::-1])
    return Scheme(gamma, np.append(0, tails[:-1] / tails[1:]))


# Both are L-stable. Early exercise has no fourth order to gain, and does better on short steps.
FOURTH_ORDER = _repeated_pole(1 / 4, 5, 4)
SECOND_ORDER = _repeated_pole(1 - math.sqrt(1 / 2), 2, 1)  # this γ gives one more order


class State(NamedTuple):
    u: Array
    multiplier: Array | None  # of the exercise constraint
    residual: Array  # the largest so far


def step(state: State, system: System, scheme: Scheme) -> State:
    def stage(y: Array, alpha: Array) -> tuple[Array, Array]:
        return resolvent(system, state.u + alpha * (y - state.u))

    u, residuals = lax.scan(stage, state.u, scheme.alphas.astype(state.u.dtype))
    return State(u, None, jnp.maximum(state.residual, jnp.max(residuals)))


def constrained_step(
    state: State, system: System, k: Array, floor: Callable[[Array], tuple[Array, Array]]
) -> State:
    """A second-order step that keeps u above a floor, by Ikonen and Toivanen's splitting.

    `floor` maps a fraction of the step to the floor there, and to where it applies.
    """

    weight = SECOND_ORDER.gamma * k

    def stage(last: State, rule: Array) -> tuple[State, None]:
        alpha, fraction = rule
        level, applies = floor(fraction)
        assert last.multiplier is not None
        push = weight * last.multiplier
        trial, residual = resolvent(system, state.u + alpha * (last.u - state.u) + push)
        free = trial - push
        push = jnp.where(applies & (level > free), level - free, 0)
        multiplier = jnp.where(weight > 0, push / jnp.where(weight > 0, weight, 1), last.multiplier)
        return State(free + push, multiplier, jnp.maximum(last.residual, residual)), None

    rules = np.stack([SECOND_ORDER.alphas, (SECOND_ORDER.gamma, 1)], axis=1)
    return lax.scan(stage, state, rules.astype(state.u.dtype))[0]
