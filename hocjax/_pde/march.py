"""One solve: from the payoff at maturity back to today, period by period."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._claim import Claim
from .._market import Market
from .._models import Model
from . import conditions, domain, equation, implicit, stencil, stepping, timeline
from .axis import Axis
from .conditions import Frame
from .grid import Grid
from .spread import spread
from .stepping import State
from .surface import Lapse, Surface
from .timeline import Periods

SHORTEST = 1e-12  # years. A maturity of zero is solved as this, and then read as the payoff


class Method(NamedTuple):
    """The static choices of a solve."""

    grid: Grid
    thinning: float = 1.0  # scales the steps of every period
    reach: float = 1.0  # scales −ln(the probability of leaving the domain)
    order: int = 4  # 2 gives the standard central scheme, for comparison
    # Called after every step as observe(state, frame, spot axis, time); its results are stacked.
    observe: Callable[[State, Frame, Axis, Array], Any] | None = None


def _mesh(method: Method, periods: Periods, v0: Array, frame: Frame) -> tuple[Axis, Axis]:
    grid, claim = method.grid, frame.claim
    if claim.american:  # nodes that slide past the exercise boundary only add noise to a derivative
        periods, v0, market, claim = lax.stop_gradient((periods, v0, frame.market, claim))
        frame = Frame(market, claim)
    wander = spread(periods, v0, grid.variances, method.reach)
    return (
        domain.spot_axis(wander, periods, frame, grid.spots, method.reach),
        domain.variance_axis(wander, v0, claim, grid.variances),
    )


def _bands(period: Periods, frame: Frame, x: Axis, y: Axis, order: int) -> tuple[Array, Array]:
    """G and A, edges included."""
    claim, z, carry = frame.claim, x.nodes, frame.carry(period.start)
    coefficients = equation.coefficients(
        period.model, carry, y.nodes, x.metric(z), y.metric(y.nodes)
    )
    if order == 4:
        mass, operator = stencil.compact(coefficients, floor=1e-3 / claim.maturity)
    else:
        mass, operator = stencil.central(coefficients)
    operator = equation.exact_on_lines(mass, operator, z, carry)
    edges = [
        equation.far_edge(z, side, carry)
        if level is None
        else equation.barrier_edge(frame.rates(period.start)[0])
        for side, level in ((0, claim.lower), (-1, claim.upper))
    ]
    return equation.with_edges(stencil.to_band(mass, 3), stencil.to_band(operator, 5), *edges)


def _on_date(state: State, period: Periods, frame: Frame, x: Axis) -> State:
    """Apply what happens at the end of a period."""
    claim, u, time = frame.claim, state.u, period.end
    exercise = period.exercise
    if claim.dividend_scale is not None:
        u = conditions.before_dividend(u, frame, x, time, period.dividend)
        exercise |= (period.dividend > 0) & claim.american
    if claim.exercise_times is not None or (claim.american and claim.dividend_scale is not None):
        u = jnp.where(exercise, conditions.exercise_once(u, frame, x, time), u)
    multiplier = jax.tree.map(lambda rate: jnp.where(exercise, 0, rate), state.multiplier)
    return state._replace(u=u, multiplier=multiplier)


def march(
    model: Model, market: Market, claim: Claim, now: Array, method: Method
) -> tuple[Surface, Any]:
    """Solve for one claim. `now` is zero: the derivative by it is theta."""
    grid, maturity = method.grid, claim.maturity
    lapse = Lapse(
        expired=maturity == 0,
        growth=jnp.exp(market._carry(maturity) - market._carry(now)),
        discount=Frame(market, claim).discount(now),
    )
    claim = claim.replace(maturity=jnp.where(maturity > SHORTEST, maturity, SHORTEST))
    frame = Frame(market, claim)
    periods = timeline.periods(model, market, claim, now)
    x, y = _mesh(method, periods, model.v0, frame)
    scheme = stepping.SECOND_ORDER if claim.american else stepping.FIFTH_ORDER
    first = jax.tree.map(lambda each: each[0], periods)
    varies = model._pieces() or (claim.barriers and market._breaks())
    bands = None if varies else _bands(first, frame, x, y, method.order)
    most = max(round(max(grid.steps, 2 if len(periods.end) > 1 else 1) * method.thinning), 1)

    def cross(state: State, period: Periods, count: Array | None) -> tuple[State, Any]:
        """Step through a period, `count` times or else the `most` that any period takes."""
        steps = most if count is None else jnp.maximum(count, 1).astype(now.dtype)
        k = (period.end - period.start) / steps
        mass, operator = bands or _bands(period, frame, x, y, method.order)
        system = implicit.prepare(mass, operator, scheme.gamma * k)

        def advance(state: State, i: Array) -> State:
            if not claim.american:
                return stepping.step(state, system, scheme)

            def floor(fraction: Array) -> tuple[Array, Array]:
                time = period.end - (i + fraction) * k
                level = conditions.exercise_value(frame, x, time)
                return level, conditions.waiting_costs(frame, x, time)

            return stepping.constrained_step(state, system, k, floor)

        def step(state: State, i: Array) -> tuple[State, Any]:
            if count is None:
                state = advance(state, i)
            else:
                state = lax.cond(i < steps, advance, lambda state, _: state, state, i)
            time = period.end - jnp.minimum(i + 1, steps) * k
            return state, method.observe and method.observe(state, frame, x, time)

        # Without the checkpoint, reverse mode would store the factors at every step.
        body = step if count is None else jax.checkpoint(step, prevent_cse=False)
        return lax.scan(body, state, jnp.arange(most, dtype=now.dtype))

    u = conditions.payoff(claim, x, grid.variances)
    at_rest = stepping.Multiplier(jnp.zeros_like(u), jnp.zeros_like(u))
    state = State(u, at_rest if claim.american else None, jnp.zeros_like(now))
    if len(periods.end) == 1:
        state, observed = cross(state, first, None)
        steps = jnp.int32(most)
    else:
        counts = timeline.steps_in(periods, grid.steps, method.thinning)
        steps = jnp.sum(counts, dtype=jnp.int32)

        def back(state: State, each: tuple[Periods, Array]) -> tuple[State, Any]:
            period, count = each
            state = _on_date(state, period, frame, x)
            if method.observe:
                return cross(state, period, count)
            return lax.cond(count > 0, cross, lambda state, *_: (state, None), state, *each)

        back = jax.checkpoint(back, prevent_cse=False)
        state, observed = lax.scan(back, state, (periods, counts), reverse=True)

    surface = Surface(
        u=state.u * frame.discount(now),
        x=x,
        y=y,
        shift=frame.shift(now),
        claim=claim,
        lapse=lapse,
        sound_model=jnp.all(jax.vmap(equation.is_sound, (0, None))(periods.model, y.nodes)),
        residual=state.residual,
        solves=steps * len(scheme.alphas),
    )
    return surface, observed
