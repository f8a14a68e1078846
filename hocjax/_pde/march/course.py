"""`Course`: the plan of a march. It has the mesh, its frame, the periods and their steps."""

import math
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._market import Market
from ..._models import Dynamics, breaks_in
from ..._noun import Number, float_dtype, numpy_for
from ..._stage import is_traced, known, on_host, stage, untraced
from ..claim import Claim
from ..mesh import layout
from ..mesh.axis import Axis, Layout, Mesh, stretched
from ..mesh.constants import Constants
from ..mesh.frame import Frame, curves_of
from ..mesh.spread import Spread, spread
from ..method import Method
from ..pytree import Record, static
from .timeline import calendar, steps_in

# NumPy arrays where they are concrete, and traced under `jit`.
Integers: TypeAlias = np.ndarray | Array

SHORTEST = 1e-12  # years. A maturity of zero is solved as this, and then read as the payoff
# A fifth-order step stays accurate while a kink drifts by about 0.4 of its own width across the
# mesh, and for about two expected jumps.
_STEPS_PER_DEVIATION, _STEPS_PER_JUMP = 2.2, 0.5
# Between today and the first date. With fewer, a discontinuity on that date spoils gamma.
_STEPS_TO_TODAY = 5
_MOST_EXTRA_STEPS = 96  # in one period, on the default grid
# A period needs two steps, since a date leaves a new kink or discontinuity in the value. One is
# enough for a period shorter than this share of the maturity, if the claim's dates are frequent or
# it has none of its own.
_SHORT = 1 / 32


Size = TypeVar("Size")


class _Sizes(NamedTuple, Generic[Size]):
    """A `Method`'s sizes, passed as numbers so that a new grid does not recompile the layout."""

    variance_widening: Size
    spot_widening: Size
    rarity_scale: Size
    steps: Size
    refinement: Size  # the grid's steps divided by the default grid's
    thinning: Size
    most: Size  # the most steps in one period


def _unpacked(numbers: Array) -> tuple[_Sizes[Array], Constants]:
    count = len(_Sizes._fields)
    return _Sizes(*numbers[:count]), Constants(*numbers[count:])


class Periods(NamedTuple):
    """The periods between dates, in calendar order."""

    times: Array  # the start of the first period, and then the end of each
    table: Integers  # a row for each period. The properties below name its columns

    @property
    def steps(self) -> Integers:
        return self.table[..., 0]

    @property
    def event(self) -> Integers:
        """The claim's event that happens at the period's end, or −1."""
        return self.table[..., 1]

    @property
    def axis(self) -> Integers:
        """Which spot axis is in use."""
        return self.table[..., 2]

    @property
    def passed(self) -> Integers:
        """How many dates precede the period: for each event, stepped parameter and rate curve."""
        return self.table[..., 3:]


class Course(Record):
    dynamics: Dynamics
    claim: Claim
    frame: Frame
    xs: tuple[Axis, ...]  # the spot axes
    y: Axis  # the variance axis
    periods: Periods
    starts: Array  # of the periods, with no derivatives
    shifts: Array  # z − ln(spot), today and at maturity
    ends: Array  # the indices of the spot axes in use today and at maturity
    sound: Array  # whether the model's functions gave usable values
    drift_strength: Array  # as in `Outcome`
    width: Array  # the width of the main cluster of nodes, in ln S
    method: Method = static()
    most_steps: int = static()  # in one period
    steps_vary: bool = static()  # if not, there is one period, with `most_steps` steps
    dates_move: bool = static()  # whether a derivative may be taken with respect to any date
    ignores_rates: bool = static()  # whether no derivative by the rates changes the equation

    @property
    def usual_count(self) -> int | None:
        """The steps of a march with one period, unless a strong drift or many jumps add more."""
        steps = max(round(self.method.grid.steps * self.method.thinning), 1)
        return steps if len(self.periods.table) == 1 else None


def _life(maturity: Number) -> Array:
    return jnp.where(maturity > SHORTEST, maturity, SHORTEST)


@stage(work="light")
def _spread(
    dynamics: Dynamics, now: Array, maturity: Array, level: object, numbers: Array
) -> Spread:
    sizes, constants = _unpacked(numbers)
    level = math.prod(jax.tree.leaves(level), start=jnp.ones_like(now))
    return spread(
        dynamics,
        now,
        _life(maturity),
        level,
        sizes.variance_widening,
        sizes.rarity_scale,
        constants,
    )


def _frame(
    pinned: bool, found: Spread, market: Market, claim: Claim, now: Array
) -> tuple[Frame, Array]:
    """The mesh's frame, and how far ln S drifts across the mesh by maturity, without jumps.

    A `pinned` mesh stays fixed in the spot. Any other follows the forward.
    """
    maturity, zero = _life(claim.maturity), jnp.zeros_like(now)
    unit = zero + 1 if claim.unit is None else jnp.asarray(claim.unit)
    extra_yield = zero if claim.quanto is None else found.volatility * claim.quanto.with_spot
    follows = zero + float(not pinned)
    frame = Frame(curves_of(market), maturity, unit, follows, zero, zero, extra_yield)
    compensator = zero if found.jumps is None else found.jumps.compensation / maturity
    if not pinned:
        # Paths with no jump keep the payoff's kink sharp. So the mesh follows their drift, unless
        # jumps are so frequent that such paths are rare.
        against = (
            zero if found.jumps is None else -compensator / (1 + (6 / found.jumps.expected) ** 4)
        )
        drift = frame.growth(zero) / maturity - compensator
        against = claim.constraint.drift_against_mesh(drift, against)
        frame = frame.replace(speed=-against - compensator)
    if claim.anchor is not None:
        frame = frame.replace(offset=-jnp.log(claim.anchor) - frame.shift(zero))
    travel = frame.growth(now) if pinned else zero
    return frame, travel - (frame.speed + compensator) * (maturity - now)


def _fewest_steps(claim: Claim, shares: Array, is_first_event: Array, refinement: Array) -> Array:
    """The minimum steps in each period, from its share of the maturity. Finer grids get more."""
    if len(shares) == 1:
        return jnp.ones_like(shares)
    short = _SHORT if claim.has_frequent_dates or not claim.events else 0
    fewest = jnp.where(shares < short, jnp.ones_like(shares), 2) * jnp.maximum(refinement, 1)
    to_today = jnp.maximum(_STEPS_TO_TODAY * refinement, 2)
    return jnp.round(jnp.where(is_first_event, to_today, fewest))


def _steps_for_travel(
    found: Spread, frame: Frame, starts: Array, shares: Array, deviation: Array
) -> Array:
    """The steps that each period needs on the default grid, to resolve the drift and the jumps."""
    jumps = found.jumps
    moves = jax.vmap(frame.carry)(starts) * frame.maturity
    moves -= 0 if jumps is None else jumps.compensation
    # The errors of fifth-order steps add up, so their number grows as the power 6/5.
    steps = _STEPS_PER_DEVIATION * (jnp.abs(moves) / deviation * jnp.sqrt(shares)) ** 1.2
    if jumps is not None:  # jumps smooth the kink, but need steps of their own
        expected = jumps.expected * shares
        steps = steps / (1 + expected / 3) + _STEPS_PER_JUMP * expected
    return jnp.fmin(steps, _MOST_EXTRA_STEPS)


def _step_counts(
    pinned: bool,
    claim: Claim,
    ends_on_event: Array,
    sizes: _Sizes[Array],
    found: Spread,
    frame: Frame,
    now: Array,
    times: Array,
    deviation: Array,
) -> tuple[Array, Array, Array]:
    """The total steps to divide among the periods, each one's minimum, and `drift_strength`."""
    constraint = claim.constraint
    shares = jnp.maximum(jnp.diff(times), 0) / (frame.maturity - now)
    fewest = _fewest_steps(claim, shares, ends_on_event & (times[:-1] <= now), sizes.refinement)
    for_travel = jnp.zeros_like(fewest)
    if pinned or found.jumps is not None:
        needed = _steps_for_travel(found, frame, times[:-1], shares, deviation)
        for_travel = jnp.floor(needed * sizes.refinement)
    strength = jnp.abs(frame.growth(now)) / deviation * float(pinned or constraint.has_boundary)
    return *constraint.step_counts(sizes.steps, fewest, for_travel, strength), strength


@stage(static=1, work="light")
def _plan(
    pinned: bool,
    found: Spread,
    breaks: list,
    market: Market,
    claim: Claim,
    now: Array,
    numbers: Array,
) -> tuple[Frame, tuple[tuple[Layout, ...], Layout], Periods, dict[str, Array]]:
    sizes, constants = _unpacked(numbers)
    frame, travel = _frame(pinned, found, market, claim, now)
    constraint = claim.constraint
    still, travel, today, parts = constraint.for_the_mesh((frame, travel, now, claim.parts))
    rarity = sizes.rarity_scale * (constants.rarity + 4 * sizes.spot_widening)
    at_spot = claim.anchor is not None
    sketch = first = layout.first_sketch(found, still, today, travel, at_spot, rarity, constants)
    for part in parts:
        sketch = part.refine(sketch)
    layouts = tuple(layout.spot_layout(sketch, each) for each in claim.edges.extents(sketch))

    schedules = [event.times for event in claim.events] + breaks
    dates = calendar(schedules + (market._breaks() if pinned else []), now, frame.maturity)
    happens = (
        (dates.dates > 0) & (dates.dates <= frame.maturity) & (dates.owners < len(claim.events))
    )
    counted_from = lax.stop_gradient((found, frame, now, dates.times, first.deviation))
    total, fewest, strength = _step_counts(pinned, claim, happens, sizes, *counted_from)
    variances = found.shares_of_variance(dates.times)
    steps = jnp.minimum(steps_in(dates.times, variances, total, fewest, sizes.thinning), sizes.most)
    axis = claim.edges.axis_in_use(dates.passed[:, : len(claim.events)])
    columns = steps.astype(np.int32), jnp.where(happens, dates.owners, -1), axis
    periods = Periods(dates.times, jnp.column_stack([*columns, dates.passed]))
    ends = axis[jnp.stack([jnp.sum(dates.dates <= time) for time in (0, frame.maturity)])]
    shifts = jnp.stack([frame.shift(now), frame.shift(frame.maturity)])
    figures = {
        "starts": dates.times,
        "shifts": shifts,
        "ends": ends,
        "drift_strength": strength,
        "width": first.width,
    }
    return frame, (layouts, layout.variance_layout(sketch)), periods, figures


@stage(static=2, work="light")
def _axes(
    spots: int, variances: int, xs: tuple[Layout, ...], y: Layout
) -> tuple[tuple[Axis, ...], Axis]:
    return tuple(stretched(x, spots).padded() for x in xs), stretched(y, variances)


_curves = stage(work="light")(curves_of)


@on_host
def _from(now: Array, times: Array) -> Array:
    return numpy_for(now, times).where(times > 0, times, now)


def _most_steps(method: Method, periods: int, claim: Claim, drifts: bool) -> int:
    """A static bound on one period's steps, for compiled loops. It does not grow with the dates."""
    steps = method.grid.steps
    most = max(min(steps, max(64, 16 * steps // periods)), 2 if periods > 1 else 1)
    for_travel = _MOST_EXTRA_STEPS * steps // method.usual_steps if drifts else 0
    most = claim.constraint.most_steps(most, for_travel)
    return max(round(most * method.thinning), 1)


def course(method: Method, dynamics: Dynamics, market: Market, claim: Claim, now: Array) -> Course:
    """Plan a solve. `now` is today's time, zero: the derivative with respect to it is theta."""
    grid, breaks = method.grid, breaks_in(dynamics)
    pinned = bool(dynamics.leverages) or any(part.pins_mesh for part in claim.parts)
    dates = [*breaks, *(market._breaks() if pinned else [])]
    count = 1 + sum(map(len, dates)) + claim.date_count
    drifts = pinned or bool(dynamics.jumps) or claim.constraint.has_boundary
    most = _most_steps(method, count, claim, drifts)
    # The domain widens with the spot nodes, except from 41 to 161 of them. There the error from
    # truncating it is already far below the other errors.
    spot_widening = math.log(min(max(grid.spots, 21), 41) / 41 * max(grid.spots, 161) / 161)
    sizes = _Sizes(
        variance_widening=math.log(grid.variances / 13),
        spot_widening=spot_widening,
        rarity_scale=method.rarity_scale,
        steps=grid.steps,
        refinement=grid.steps / method.usual_steps,
        thinning=method.thinning,
        most=most,
    )
    numbers = np.array([*sizes, *method.constants], float_dtype())

    hold = claim.constraint.for_the_mesh
    given = dynamics, breaks, market, claim, now
    # A free boundary holds its mesh in its own way, in a frame that must move with the rates.
    is_held = method.holds_mesh and (pinned or not claim.constraint.has_boundary)
    model, breaks, rates, terms, today = untraced(given) if is_held else given
    level = (terms.anchor, terms.unit) if dynamics.leverages else None
    found = _spread(*hold((model, today, terms.maturity, level)), numbers)
    frame, layouts, periods, figures = _plan(pinned, found, breaks, rates, terms, today, numbers)
    if is_held:  # the rates and today's time keep their derivatives
        frame = frame.replace(curves=_curves(market))
        periods = periods._replace(times=_from(now, known(periods.times)))
    # A barrier that is being differentiated must move the nodes with it, even on a mesh that is
    # otherwise held fixed.
    layouts = layouts if is_traced(claim.edges) else hold(layouts)
    xs, y = _axes(grid.spots, grid.variances, *layouts)
    events = tuple(event.on_mesh(Mesh(xs[0], y), frame, figures["width"]) for event in claim.events)
    return Course(
        dynamics=dynamics,
        claim=claim.replace(events=events),
        frame=frame,
        xs=xs,
        y=y,
        periods=known(Periods(periods.times, untraced(periods.table))),
        sound=found.sound,
        method=method,
        most_steps=most,
        steps_vary=drifts or count > 1,
        dates_move=is_traced((dates, claim)),
        ignores_rates=is_held and not pinned,
        **known(untraced(figures)),
    )
