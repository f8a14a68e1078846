"""Derivatives of a fitted leverage with respect to the quotes and the spot.

They follow from the implicit function theorem, since at each expiry the gradient of the loss is
zero. That condition involves the expiry's own quotes, the previous piece of the leverage through
the prior, and all earlier pieces through the forward march.
"""

from typing import NamedTuple

import numpy as np

from ..._models import Leverage, WithLeverage
from ..._stage import loops
from ..bumped import bumped
from ..loss import Options
from ..progress import Progress
from ..result import Result
from .knots import KNOTS, SPOTS
from .march import ExpiryMarch
from .premium import ratio_slopes
from .smile import Smile
from .surface import QuotedSurface

_SPOT_STEP = 1e-6  # as a share of the spot


def _gradient_by_misfits(smile: Smile, slopes: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """The derivative of the gradient Jᵀ(w × r) with respect to the residuals r.

    J is `slopes` and r is `misfits`. The least-squares weights w depend on the overall size of r,
    and that dependence is found by a central difference.
    """
    each, size = smile.precisions(misfits), np.linalg.norm(misfits)
    if not size:
        return slopes.T * each
    scaled = (smile.precisions(misfits * (1 + sign * 1e-4)) for sign in (1, -1))
    by_scale = np.subtract(*scaled) / 2e-4
    return slopes.T * each + np.outer(slopes.T @ (by_scale * misfits), smile.scale_slope(misfits))


def as_fitted(fit: Result) -> tuple[QuotedSurface, np.ndarray]:
    """Rebuild the problem that the fit solved. Returns it, and the fitted ln L at the knots."""
    assert isinstance(fit.model, WithLeverage) and isinstance(fit.model.leverage, Leverage)
    table = fit.model.leverage
    count = KNOTS if table.spots.shape[-1] == KNOTS else SPOTS  # see `LeverageRow.on`
    surface = QuotedSurface(fit.model.model, fit.quotes, count)
    spots = np.stack([row.spots for row in surface.rows])
    if spots.shape != table.values.shape or not np.allclose(spots, table.spots):
        raise ValueError("this leverage has other knots than calibrate_leverage gives: fit again")
    return surface, surface.at_knots(table)


def _by_spot(fit: Result, smile: Smile, puts: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """The derivative of the model's volatilities with respect to the spot.

    The strikes and the model are fixed. `stack` holds the march's weights, followed by their
    derivative with respect to the spot.
    """
    step, found = _SPOT_STEP * fit.quotes.spot, []
    for move in (step, -step):
        quotes = bumped(fit.quotes, move)
        moved = smile.on_forward(quotes.forward[smile.indices[0]], Options.of(quotes, fit.model))
        found.append(moved.volatilities(puts, stack[:1] + move * stack[1:2])[0])
    return np.subtract(*found) / (2 * step)


def _marched(march: ExpiryMarch, logs: np.ndarray, stacks: list[np.ndarray]) -> list[np.ndarray]:
    """March each stack to the next expiry, and append one for that expiry's own knots."""
    changes = [*(each[1:] for each in stacks), None]
    return loops.together(lambda each: march.crossed(stacks[0][0], logs, each), changes)


class _Linearised(NamedTuple):
    """The derivatives of the model's volatilities at one expiry, with a row for each quote."""

    by_knots: list[np.ndarray]  # by ln L at the knots: a matrix for each expiry up to this one
    by_spot: np.ndarray


def _linearised(
    fit: Result, surface: QuotedSurface, logs: np.ndarray, progress: Progress
) -> list[_Linearised]:
    """The derivatives of each expiry's model volatilities, by ln L at the knots and by the spot.

    Each quote's ratio is held fixed: its fitted volatility over the European one on these meshes.
    """
    # Each stack holds the march's weights, followed by their tangents. The first stack's tangent is
    # with respect to the spot. Each later stack's are with respect to the knots of one earlier
    # piece.
    stacks: list[np.ndarray] = []
    before, found = None, []
    for j, smile in enumerate(progress.watch("moving the leverage", surface.smiles)):
        march = surface.march(logs, j)
        if before is None:
            stacks = [np.pad(march.start(order=1), [(0, KNOTS - 1), (0, 0), (0, 0)])]
        else:
            stacks = [march.taken_over(each, before) for each in stacks]
        stacks = _marched(march, logs[j], stacks)
        puts, before = march.puts(smile.strikes), march
        own, *_ = smile.volatilities(puts, stacks[-1])
        ratio = fit.implied_volatility[smile.indices] / own
        by_knots = [ratio[:, None] * smile.volatilities(puts, each)[1] for each in stacks[1:]]
        found.append(_Linearised(by_knots, ratio * _by_spot(fit, smile, puts, stacks[0])))
    return found


def _moves(
    fit: Result,
    surface: QuotedSurface,
    expiries: list[_Linearised],
    ratio_by_volatility: np.ndarray,
    ratio_by_spot: np.ndarray,
) -> np.ndarray:
    """The Jacobian that `moves_of_logs` returns, solved for one expiry after another.

    The last two arguments are the derivatives of ln(American / European volatility) for each quote,
    with respect to its volatility and to the spot. They are zero for European quotes.
    """
    columns = np.arange(len(fit.quotes) + 1)
    moves = np.zeros((len(expiries), KNOTS, len(columns)))
    for j, (smile, (by_knots, by_spot)) in enumerate(zip(surface.smiles, expiries, strict=True)):
        *earlier, slopes = by_knots
        volatility = fit.implied_volatility[smile.indices]
        # A change in a European volatility moves the American one directly, and through the ratio.
        gain = (1 + volatility * ratio_by_volatility[smile.indices])[:, None]

        # The Jacobian of this expiry's residuals if its own piece of the leverage were fixed.
        misfit_moves = -np.equal.outer(smile.indices, columns).astype(float)
        misfit_moves[:, -1] = gain[:, 0] * by_spot + volatility * ratio_by_spot[smile.indices]
        misfit_moves += gain * sum(each @ move for each, move in zip(earlier, moves, strict=False))
        pull = _gradient_by_misfits(smile, slopes, fit.residuals[smile.indices])
        prior, carried = surface.priors[j]
        tie = prior.T @ carried @ moves[j - 1] if j else np.zeros((KNOTS, 1))
        curvature = pull @ (gain * slopes) + prior.T @ prior
        moves[j] = np.linalg.solve(curvature, tie - pull @ misfit_moves)
    return surface.in_table(moves)


def moves_of_logs(fit: Result, progress: Progress) -> np.ndarray:
    """The Jacobian of ln L in the table, with shape (expiries, spots, quotes + 1).

    The last axis has the derivative with respect to each quote's implied volatility, and then that
    with respect to the spot with all the implied volatilities fixed.
    """
    surface, logs = as_fitted(fit)
    expiries, zeros = _linearised(fit, surface, logs, progress), np.zeros(len(fit.quotes))
    moves = _moves(fit, surface, expiries, zeros, zeros)
    if fit.quotes.exercise == "european":
        return moves
    return _moves(fit, surface, expiries, *ratio_slopes(fit, surface.smiles, moves, progress))
