"""Many strikes from fewer solves, for early exercise under cash dividends.

Such a price has the form K f(S/K, D/K). So it is solved at the four nearest strikes of a fixed
lattice, each at the option's own S/K, and interpolated in 1/K. The lattice does not depend on the
strikes in the call, so a price does not depend on what else is priced with it.

f is smooth in D/K, except for some kinks. The best exercise date switches at each strike whose
interest equals the dividends between two exercise opportunities. Near such a kink the lattice's
spacing is halved a few times, and a strike that is closer still gets its own solve.

That can be many solves, so they use a rough grid. Its error varies slowly with the strike. So the
real grid is solved only on a wider lattice, and its correction is interpolated linearly.
"""

import dataclasses
import math
from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._claims.exercise import ExerciseAnyTime, ExerciseDates
from .._market import Market
from .._noun import AnyArray, Number, as_arrays, numpy_for
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._stage import is_traced, stage, untraced
from .._stage.blocks import in_blocks
from .._time.same import is_by
from .meshes import coarser, grid_of, has_at_least

_POINTS = 4  # the lattice strikes that each price is interpolated from
_ROUGHER = 2.6, 3.0, 3.0  # the rough grid's cells in spot, variance and time, over the real one's
_SMALLEST_ROUGH = 61, 11  # with fewer spots or variances than this, the rough grid is not used
_TWO_LEVELS = 0.75, 0.375  # the spacings of the correction and of the rough solves, over the usual
_LATTICE_SPOTS = 209  # a grid with more spots than this has a finer lattice too
# Neighbouring lattice strikes differ by _SPACING in ln(D/K). Where the dividends are large, they
# differ in D/K by at most _SPACING × _LARGE × √T.
_SPACING, _LARGE = 0.125, 0.1
_HALVINGS = 3
# Interpolating across a kink has an error of at most a fifth of the dividends times the spacing.
# Where that is below this share of the strike, the kink is ignored. The spacing may be halved one
# extra time to get there.
_HARMLESS = 5e-6
_MARGIN = 0.25  # the cells that must lie between a kink and the strikes used to interpolate
_DOUBT = 2.0  # times w(1 − w) times the change in the correction across a cell is its error
_DEEPEST_CALL = 3.0  # the largest S/K for which a dividend yield's shift of the kinks is covered


class _Chances(NamedTuple):
    """The times at which exercise may be optimal, in order, and the dividends paid by each."""

    times: Number
    dividends_paid: Number


def _chances(exercise_times: Array | None, ex_dates: Array) -> _Chances:
    """The exercise opportunities other than maturity. An American has no `exercise_times`."""
    if exercise_times is None:  # today, and on each side of every dividend
        times = jnp.pad(jnp.repeat(ex_dates, 2), (1, 0))
        return _Chances(times, np.arange(len(times)) // 2)
    return _Chances(exercise_times, jnp.sum(is_by(ex_dates[None], exercise_times[:, None]), axis=1))


def _kinks(sign: Array, maturity: Array, chances: _Chances, market: Market) -> tuple[Array, Array]:
    """The lowest and highest strike of each exercise opportunity's kink, along a last axis.

    Deep in the money, a put is exercised at once if the interest on its strike exceeds the
    dividends up to every later opportunity, and a call if it falls short of them. A yield adds to
    the dividends in proportion to the spot, which spreads a kink over a range of strikes.
    """
    assert market.dividends is not None
    ex_dates, amounts = market.dividends.times, market.dividends.amounts

    def along(array: Number) -> Array:
        return lax.expand_dims(array, range(maturity.ndim))

    life = maturity[..., None]
    is_paid = is_by(along(ex_dates), life)
    values = jnp.where(is_paid, along(amounts * market._discount(ex_dates)), 0)
    so_far = jnp.cumulative_sum(values, axis=-1, include_initial=True)
    paid = so_far[..., jnp.append(chances.dividends_paid, len(ex_dates))]
    times = jnp.minimum(along(jnp.append(chances.times, jnp.inf)), life)
    cash, shares = market._discount(times), market._discount(times) * jnp.exp(market._carry(times))
    dividends, interest, forgone = (
        each[..., None, :] - each[..., :-1, None] for each in (paid, -cash, -shares)
    )
    is_later = along(np.triu(np.ones(dividends.shape[-2:], bool), 1))

    def balancing(spot_over_strike: float) -> Array:
        return dividends / jnp.maximum(interest - spot_over_strike * forgone, 1e-12)

    puts = [jnp.max(jnp.where(is_later, balancing(x), 0), axis=-1) for x in (0, 1)]
    calls = [jnp.min(jnp.where(is_later, balancing(x), 1e30), axis=-1) for x in (1, _DEEPEST_CALL)]
    ends = [jnp.where(sign[..., None] > 0, *each) for each in zip(calls, puts, strict=True)]
    return jnp.minimum(*ends), jnp.maximum(*ends)


@stage(work="light")
def _lattice(
    times: Array | None,
    market: Market,
    spacings: Array,
    strike: Array,
    sign: Array,
    maturity: Array,
) -> tuple[list[Array], Array, Array, Array]:
    """For each option, the strikes to solve and their weights, and those of the correction.

    The first strikes come in two versions. One that has its own solve gives its neighbours zero
    weight, and the first version leaves them out. They matter only to the derivative in the strike.
    """
    assert market.dividends is not None
    ex_dates, amounts = market.dividends.times, market.dividends.amounts
    spacing, widest = spacings  # of the correction's lattice, and at most of the other
    lowest, highest = _kinks(sign, maturity, _chances(times, ex_dates), market)
    life, ex_dates, amounts = jnp.broadcast_arrays(maturity[..., None], ex_dates, amounts)
    total = jnp.sum(jnp.where(is_by(ex_dates, life), amounts, 0), axis=-1, keepdims=True)
    scale = jnp.maximum(total, 1e-9) / (_LARGE * jnp.sqrt(jnp.maximum(life[..., :1], 1e-4)))

    def place(strike: Array) -> Array:
        """The coordinate in which the lattice is uniform: the inverse softplus of scale / K."""
        ratio = scale / jnp.maximum(strike, 1e-30)
        return ratio + jnp.log(-jnp.expm1(-ratio))

    own, kink_starts, kink_ends = map(
        place, (lax.stop_gradient(strike)[..., None], highest, lowest)
    )
    steps = np.arange(_POINTS, dtype=strike.dtype)[None]
    # Start with a solve at the strike itself, with close neighbours for the derivative in the
    # strike. Then try ever coarser lattices, and keep the coarsest that is accurate enough.
    places, is_own = own + steps * spacing / 32, jnp.ones_like(own, bool)
    allowed = _HARMLESS * (spacing / _SPACING) ** 2
    for halvings in range(_HALVINGS + 1, -1, -1):
        cell = spacing / 2**halvings
        first = jnp.floor(own / cell) - (_POINTS // 2 - 1)
        start, end = (first - _MARGIN) * cell, (first + _POINTS - 1 + _MARGIN) * cell
        has_kink = jnp.any((kink_ends > start) & (kink_starts < end), axis=-1, keepdims=True)
        is_harmless = total * cell / 5 <= allowed * strike[..., None]
        serves = (is_harmless | (~has_kink & (halvings <= _HALVINGS))) & (cell <= widest)
        places, is_own = jnp.where(serves, (first + steps) * cell, places), is_own & ~serves
    strikes = scale / jnp.logaddexp(places, 0)
    strikes = jnp.where(is_own & (steps == 0), lax.stop_gradient(strike)[..., None], strikes)

    around = scale / jnp.logaddexp((jnp.floor(own / spacing) + steps[:, :2]) * spacing, 0)

    def weights(strikes: Array) -> Array:
        nodes, at = jnp.unstack(strikes, axis=-1), strike
        each = [
            math.prod((x - at) / (x - node) * node / at for x in nodes if x is not node)
            for node in nodes
        ]
        return jnp.stack(each, axis=-1)

    def solved(strikes: Array) -> Array:
        """With no dividend before maturity, one solve serves every strike."""
        return jnp.where(is_by(ex_dates[..., :1], life[..., :1]), strikes, 1)

    choices = [*map(solved, (jnp.where(is_own, strikes[..., :1], strikes), strikes))]
    return choices, weights(strikes), solved(around), weights(around)


class Level(NamedTuple):
    """Solves on one grid. The arrays have a last axis over the lattice's strikes."""

    strikes: AnyArray
    weights: list[AnyArray]  # for the price, and then for `PreparedLeg.checks`
    rough: Grid | None  # its grid, if not the real one


@dataclasses.dataclass(frozen=True)
class Lattice:
    spacing: float
    rough: Grid | None

    @classmethod
    def of(cls, grid: Grid) -> Self:
        """The lattice for a grid. It gets finer with the grid, so that the prices converge."""
        spacing, mesh = (
            _SPACING * min(math.sqrt(_LATTICE_SPOTS / grid.spots), 1),
            coarser(grid, *_ROUGHER[:2]),
        )
        is_usable = has_at_least(mesh, *_SMALLEST_ROUGH, grid)
        return cls(
            spacing, grid_of(*mesh, math.ceil(grid.steps / _ROUGHER[2])) if is_usable else None
        )

    def levels(self, claim: Claim, market: Market) -> list[Level]:
        """The solves that stand in for a claim whose unit is its strike."""
        bermudan = [each for each in claim.events if isinstance(each, ExerciseDates)]
        exercise = bermudan[0] if bermudan else claim.constraint
        assert isinstance(exercise, ExerciseDates | ExerciseAnyTime)
        shared = (
            bermudan[0].times if bermudan else None,
            market._with(spot=None),
            as_arrays(np.array(_TWO_LEVELS if self.rough else [1, 1]) * self.spacing),
        )
        terms = claim.unit, *untraced((exercise.right.sign, claim.maturity))
        choices, weights, around, shares = in_blocks(partial(_lattice, *untraced(shared)), terms)
        strikes, around = untraced((choices[is_traced(claim.unit)], around))
        xp = numpy_for(weights)

        def times(numbers: list[float], like: AnyArray) -> AnyArray:
            return xp.multiply(*xp.broadcast_arrays(np.array(numbers, like.dtype), like))

        # The error of the cubic comes from its third difference, and that of the correction from
        # its first. The correction is exact on the lattice's own strikes.
        ones = xp.ones_like(weights)
        cubic = times([-0.04, 0.12, -0.12, 0.04], ones)
        if not self.rough:
            return [Level(strikes, [weights, cubic], None)]
        linear = times([_DOUBT, -_DOUBT], shares * shares[..., ::-1])
        rough = (strikes, around), (weights, -shares), (cubic, 0 * shares), (0 * ones, -linear)
        first, *others = (xp.concatenate(each, axis=-1) for each in rough)
        first = untraced(first)
        return [Level(first, others, self.rough), Level(around, [shares, 0 * shares, linear], None)]
