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


class Scheme(NamedTuple):
    gamma: float
    alphas: np.ndarray


def _repeated_pole(gamma: float, order: int, *leading: float) -> Scheme:
    """R(z) = Σ cⱼ (1 − γz)^−j over j ≥ 1, put in Horner's form.

    The first cⱼ are `leading`, and `order` + 1 more match R to e^z.
    """
    stages = range(1, len(leading) + order + 2)
    taylor = np.array(
        [[math.comb(j + k - 1, k) * gamma**k for j in stages] for k in range(order + 1)]
    )
    given, free = np.split(taylor, [len(leading)], axis=1)
    wanted = [1 / math.factorial(k) for k in range(order + 1)] - given @ np.array(leading)
    tails = np.cumsum(np.append(leading, np.linalg.solve(free, wanted))[::-1])
    return Scheme(gamma, np.append(0, tails[:-1] / tails[1:]))


# Both are L-stable. The two free constants minimise the error that two steps leave in a kink.
FIFTH_ORDER = _repeated_pole(0.15462, 5, 0.602)
# Early exercise has no high order to gain, and does better on many cheap steps.
SECOND_ORDER = _repeated_pole(1 - math.sqrt(1 / 2), 1)  # this γ gives one more order


class Multiplier(NamedTuple):
    """The rate at which exercise adds value: at the last stage, and as expected at the next."""

    last: Array
    expected: Array


class State(NamedTuple):
    u: Array
    multiplier: Multiplier | None
    residual: Array  # the largest so far


def step(state: State, system: System, scheme: Scheme) -> State:
    def stage(y: Array, alpha: Array) -> tuple[Array, Array]:
        return resolvent(system, state.u + alpha * (y - state.u))

    u, residuals = lax.scan(stage, state.u, jnp.asarray(scheme.alphas, state.u.dtype))
    return State(u, None, jnp.maximum(state.residual, jnp.max(residuals)))


def constrained_step(
    state: State, system: System, k: Array, floor: Callable[[Array], tuple[Array, Array]]
) -> State:
    """A second-order step that keeps u above a floor, by Ikonen and Toivanen's splitting.

    Their multiplier lags behind a receding exercise boundary, and that is most of the error. So
    where it is falling it is extrapolated. `floor` maps a fraction of the step to the floor there,
    and to where it applies.
    """
    weight = SECOND_ORDER.gamma * k

    def stage(before: State, rule: Array) -> tuple[State, None]:
        alpha, fraction = rule
        level, applies = floor(fraction)
        assert before.multiplier is not None
        last, expected = before.multiplier
        push = weight * expected
        trial, residual = resolvent(system, state.u + alpha * (before.u - state.u) + push)
        free = trial - push
        push = jnp.where(applies & (level > free), level - free, 0)
        rate = jnp.where(weight > 0, push / jnp.where(weight > 0, weight, 1), last)
        expected = jnp.where(rate < last, jnp.where(2 * rate > last, 2 * rate - last, 0), rate)
        residual = jnp.maximum(before.residual, residual)
        return State(free + push, Multiplier(rate, expected), residual), None

    rules = np.stack([SECOND_ORDER.alphas, (SECOND_ORDER.gamma, 1)], axis=1)
    return lax.scan(stage, state, jnp.asarray(rules, state.u.dtype))[0]
