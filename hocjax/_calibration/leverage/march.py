"""The forward equation from one expiry to the next, with derivatives with respect to ln L.

It is the transpose of the backward pricing march, and carries weights on the mesh: discrete
Arrow–Debreu prices, whose sum against a payoff gives that payoff's value.

Each expiry has its own mesh, since one mesh cannot resolve both days and years. The weights move
from one mesh to the next by the transpose of interpolation.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._contracts import European
from ..._market import Market
from ..._models import Leverage, Model, WithLeverage
from ..._noun import as_arrays
from ..._pde.claim import Date, FinalValue
from ..._pde.grid import Grid
from ..._pde.linear.implicit import Effort, prepare
from ..._pde.march.backward import at_maturity, todays_mesh
from ..._pde.march.course import course
from ..._pde.march.periods import at_end, equation_in, period_of
from ..._pde.march.stepping import State, step_transposed
from ..._pde.march.transposed import FORWARD, read_out_weights
from ..._pde.mesh.axis import Mesh
from ..._pde.mesh.constants import Constants
from ..._pde.mesh.interpolation import reading, variance_weights
from ..._pde.method import Method
from ..._pde.operator.equation import Local, bands
from ..._pde.operator.jumps import JumpTerm, jump_term
from ..._pricing.legs import prepared_legs
from ..._pricing.meshes import working_bytes
from ..._pricing.problem import pose
from ..._stage import stage
from ..._stage.blocks import in_blocks
from ..._stage.loops import Steps
from .knots import LeverageRow

# By the model's number of factors. One axis is cheap, so it can be fine.
_GRIDS = {1: Grid(spots=161, variances=1, steps=4), 2: Grid(spots=73, variances=17, steps=3)}
# Each mesh is used between two expiries only, so it is not refined where the leverage of earlier
# expiries is curved.
_CONSTANTS = Constants(bend_weight=0.0)


@stage(work="heavy", footprint=lambda *_: working_bytes(_GRIDS[2]))
def _cross(
    stack: Array,
    logs: Array,
    seeds: Array,
    local: Local,
    mesh: Mesh,
    jumps: JumpTerm | None,
    weight: Array,
    steps: Array,
) -> Array:
    """Advance the weights and their tangents over one period, by forward-mode differentiation.

    `stack[0]` holds the weights and `stack[1:]` their tangents. `logs` is ln L at the mesh's spots,
    and `seeds` holds the matching tangents of ln L.
    """

    def cross(weights: Array, logs: Array) -> Array:
        system = prepare(bands(4, local._replace(leverage=jnp.exp(logs)), mesh), jumps, weight)
        effort = jnp.zeros_like(weights, shape=(1, len(Effort._fields)))

        def step(_: Array, weights: Array) -> Array:
            return step_transposed(Steps(1, 1), State(weights[None], effort), system).u[0]

        return lax.fori_loop(0, steps, step, weights)

    def along(change: Array, seed: Array) -> tuple[Array, Array]:
        return jax.jvp(cross, (stack[0], logs), (change, seed))

    weights, changes = jax.vmap(along, out_axes=(None, 0))(stack[1:], seeds)
    return jnp.concatenate([weights[None], changes])


@stage(work="light")
def _interpolation(old: Mesh, new: Mesh) -> tuple[Array, Array]:
    """The matrices that interpolate from the new mesh to the old one's spots and variances."""
    along_spots = reading(new.x, old.x.nodes).of(jnp.eye(len(new.x.nodes), dtype=new.x.step.dtype))
    variances = jnp.clip(old.y.nodes, new.y.nodes[0], new.y.nodes[-1])
    return along_spots, jax.vmap(lambda v: variance_weights(new.y, v))(variances)


@stage(work="light")
def _puts(payoff: FinalValue, date: Date, strikes: Array) -> Array:
    return jax.vmap(lambda strike: payoff.with_strike(strike).smoothed(date)[0])(strikes)


class ExpiryMarch:
    """The forward march to one expiry from the previous one, on a mesh that suits `leverage`.

    `piece` is the expiry's index, and so that of its row in the leverage's table.
    """

    def __init__(
        self,
        model: Model,
        market: Market,
        leverage: Leverage,
        piece: int,
        row: LeverageRow,
        maturity: float,
    ) -> None:
        grid, put = _GRIDS[model._dynamics().factors], European("put", 1.0, maturity)
        problem = pose(WithLeverage(model, leverage), market, put, grid).with_functions_traced()
        method = Method(grid, usual_steps=grid.steps, constants=_CONSTANTS)
        (leg,) = prepared_legs(problem, None)
        self._spot = problem.market.spot
        self._now = as_arrays(0.0)
        claim, rates = leg.claim.replace(anchor=self._spot), problem.market._with(spot=None)
        planned = course(
            method, problem.model._dynamics(), rates._with(dividends=None), claim, self._now
        )
        self._course, self.mesh, periods = planned, todays_mesh(planned), planned.periods
        self.is_sound = bool(planned.sound)
        self._basis = row.basis(self._spot * np.exp(np.asarray(self.mesh.x.nodes)))

        # Keep the periods in which this piece of the leverage applies. A dividend on an expiry date
        # is ordered before the leverage's break at that expiry, so it is paid exactly once.
        column = len(claim.events) + len(problem.model._breaks()) - 1
        passed = periods.passed[:, column]
        self._periods = []
        for index in np.flatnonzero(
            (passed == piece) & ((periods.steps > 0) | (periods.event >= 0))
        ):
            period = period_of(planned, np.int32(index))
            weight, (local, jumps) = period.span.weight, equation_in(planned, period)
            term = jump_term(jumps, self.mesh.x) if jumps else None
            self._periods.append((period, (local, self.mesh, term, weight, period.steps)))

    def start(self, order: int = 0) -> np.ndarray:
        """Today's weights, stacked on their derivative with respect to the spot if `order` is 1."""
        planned, v0 = self._course, self._course.dynamics.variance.v0
        state = read_out_weights(order, self.mesh, planned.frame, self._now, self._spot, v0)
        return np.asarray(state.u)

    def taken_over(self, stack: np.ndarray, before: "ExpiryMarch") -> np.ndarray:
        """Transfer weights from the previous expiry's mesh to this one."""
        along_spots, along_variances = map(np.asarray, _interpolation(before.mesh, self.mesh))
        return along_spots.T @ stack @ along_variances

    def crossed(
        self, weights: np.ndarray, logs: np.ndarray, changes: np.ndarray | None = None
    ) -> np.ndarray:
        """March to the expiry. Returns the weights there, stacked on one tangent for each knot.

        By default the tangents are the derivatives with respect to ln L at this expiry's knots. If
        `changes` is given, it holds tangents of the starting weights, one for each knot, and those
        are propagated instead, with the leverage fixed.
        """
        seeds = self._basis * (changes is None)
        changes = np.zeros((len(logs), *weights.shape)) if changes is None else changes
        stack: Any = np.concatenate([weights[None], changes])
        for period, arguments in self._periods:
            if period.steps:
                stack = _cross(stack, logs @ self._basis, seeds, *arguments)
            stack = at_end(FORWARD, self._course, State(stack, self._now, self._now), period).u
        return np.asarray(stack)

    def puts(self, strikes: np.ndarray) -> np.ndarray:
        """The puts' smoothed payoffs at the mesh's spots, with a row for each strike."""
        payoff, date = self._course.claim.payoff.without_strike()[0], at_maturity(self._course)
        return np.asarray(in_blocks(partial(_puts, payoff, date), [strikes]))
