"""Many strikes from fewer solves, for early exercise under cash dividends.

Such a price has the form K f(S/K, D/K). So it is solved at the four nearest strikes of a fixed
lattice, each at the option's own S/K, and interpolated in 1/K. The lattice does not depend on the
strikes in the call, so a price does not depend on what else is priced with it.

f is smooth in D/K, except for some kinks. The best exercise date switches at each strike whose
interest equals the dividends between two exercise opportunities. Near such a kink the lattice's
spacing is halved a few times, and a strike that is closer still gets its own solve.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._claims.exercise import ExerciseAnyTime, ExerciseDates
from .._market import Market
from .._noun import AnyArray, Number
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._same_time import is_by
from .._stage import is_traced, stage, untraced

POINTS = 4  # the lattice strikes that each price is interpolated from
LATTICE_SPOTS = 209  # a grid with more spots than this has a finer lattice too
# Neighbouring lattice strikes differ by _SPACING in ln(D/K). Where the dividends are large, they
# differ in D/K by at most _SPACING × _LARGE × √T.
_SPACING, _LARGE = 0.125, 0.1
_HALVINGS = 3
# Interpolating across a kink has an error of at most a fifth of the dividends times the spacing.
# Where that is below this share of the strike, the kink is ignored. The spacing may be halved one
# extra time to get there.
_HARMLESS = 5e-6
_MARGIN = 0.25  # the cells that must lie between a kink and the strikes used to interpolate
_DEEPEST_CALL = 3.0  # the largest S/K for which a dividend yield's shift of the kinks is covered


class _Chances(NamedTuple):
    """The times at which exercise may be optimal, in order, and the dividends paid by each."""

    times: Number
    dividends_paid: Number


def _chances(claim: Claim, ex_dates: Array) -> tuple[Number, _Chances]:
    """The payoff's sign (+1 for a call), and the exercise opportunities other than maturity."""
    if isinstance(claim.constraint, ExerciseAnyTime):  # today, and on each side of every dividend
        times = jnp.pad(jnp.repeat(ex_dates, 2), (1, 0))
        return claim.constraint.right.sign, _Chances(times, np.arange(len(times)) // 2)
    (event,) = (each for each in claim.events if isinstance(each, ExerciseDates))
    paid = jnp.sum(is_by(ex_dates[None], event.times[:, None]), axis=1)
    return event.right.sign, _Chances(event.times, paid)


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
def _lattice(strike: Array, claim: Claim, market: Market, spacing: Array) -> tuple[list, Array]:
    assert market.dividends is not None
    ex_dates, amounts = market.dividends.times, market.dividends.amounts
    sign, chances = _chances(claim, ex_dates)
    rank = max(map(np.ndim, (strike, sign, claim.maturity)))
    strike, sign, maturity = (
        lax.expand_dims(x, range(rank - np.ndim(x))) for x in (strike, sign, claim.maturity)
    )
    lowest, highest = _kinks(sign, maturity, chances, market)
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
    steps = lax.expand_dims(np.arange(POINTS, dtype=strike.dtype), range(rank))
    # Start with a solve at the strike itself, with close neighbours for the derivative in the
    # strike. Then try ever coarser lattices, and keep the coarsest that is accurate enough.
    places, is_own = own + steps * spacing / 32, jnp.ones_like(own, bool)
    allowed = _HARMLESS * (spacing / _SPACING) ** 2
    for halvings in range(_HALVINGS + 1, -1, -1):
        cell = spacing / 2**halvings
        first = jnp.floor(own / cell) - (POINTS // 2 - 1)
        start, end = (first - _MARGIN) * cell, (first + POINTS - 1 + _MARGIN) * cell
        has_kink = jnp.any((kink_ends > start) & (kink_starts < end), axis=-1, keepdims=True)
        is_harmless = total * cell / 5 <= allowed * strike[..., None]
        serves = is_harmless | (~has_kink & (halvings <= _HALVINGS))
        places, is_own = jnp.where(serves, (first + steps) * cell, places), is_own & ~serves
    strikes = scale / jnp.logaddexp(places, 0)
    strikes = jnp.where(is_own & (steps == 0), lax.stop_gradient(strike)[..., None], strikes)

    nodes, at = jnp.unstack(strikes, axis=-1), strike
    weights = [
        math.prod((other - at) / (other - node) * node / at for other in nodes if other is not node)
        for node in nodes
    ]
    # With no dividend before maturity, one solve serves every strike.
    has_dividend = is_by(ex_dates[..., :1], life[..., :1])
    without_neighbours = jnp.where(is_own, strikes[..., :1], strikes)
    choices = [jnp.where(has_dividend, each, 1) for each in (without_neighbours, strikes)]
    return choices, jnp.stack(weights, axis=-1)


def strike_lattice(
    strike: AnyArray, claim: Claim, market: Market, grid: Grid
) -> tuple[Array, Array]:
    """The lattice's strikes around each strike, and their weights, along a new last axis."""
    spacing = np.asarray(_SPACING * min(math.sqrt(LATTICE_SPOTS / grid.spots), 1), strike.dtype)
    choices, weights = _lattice(strike, *untraced((claim, market._with(spot=None))), spacing)
    # A strike with its own solve gives its neighbours zero weight. They are solved only if the
    # derivative in the strike may be needed.
    return untraced(choices[is_traced(strike)]), weights


def interpolation_error(values: Array) -> Array:
    """Estimate the interpolation error from the third difference of the lattice's values."""
    first, second, third, fourth = jnp.unstack(values, axis=-1)
    return 0.04 * jnp.abs(fourth - 3 * third + 3 * second - first)
