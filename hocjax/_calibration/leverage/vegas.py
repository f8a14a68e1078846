"""How a fitted leverage moves with the quotes, by the implicit function theorem.

At each expiry the slope of the loss is zero. That ties the piece to its own quotes, to the piece
before it through the prior, and to all earlier pieces through the march.
"""

from typing import Any

import numpy as np

from ..._models import Leverage, WithLeverage
from ..result import Result
from .knots import KNOTS, SPOTS
from .smile import Smile
from .surface import Surface


def _pull(smile: Smile, slopes: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """The derivative of slopesᵀ (weights × misfits) by the misfits. The weights depend on them."""
    each, size = smile.weights(misfits), np.linalg.norm(misfits)
    if not size:
        return slopes.T * each
    scaled = (smile.weights(misfits * (1 + sign * 1e-4)) for sign in (1, -1))
    by_scale = np.subtract(*scaled) / 2e-4
    return slopes.T * each + np.outer(slopes.T @ (by_scale * misfits), smile.scale_slope(misfits))


def _as_fitted(fit: Result) -> tuple[Surface, np.ndarray]:
    """The problem that the fit solved, and its ln L at the knots."""
    assert isinstance(fit.model, WithLeverage) and isinstance(fit.model.leverage, Leverage)
    table = fit.model.leverage
    count = KNOTS if table.spots.shape[-1] == KNOTS else SPOTS  # see `Row.on`
    surface = Surface(fit.model.model, fit.quotes, count)
    spots = np.stack([row.spots for row in surface.rows])
    if spots.shape != table.values.shape or not np.allclose(spots, table.spots):
        raise ValueError("this leverage has other knots than calibrate_leverage gives: fit again")
    return surface, surface.at_knots(table)


def logs_by_quotes(fit: Result) -> np.ndarray:
    """The derivatives of ln L in the table, (expiries, spots), by each quote's volatility."""
    surface, logs = _as_fitted(fit)
    moves = np.zeros((*logs.shape, len(fit.quotes)))
    before: Any = None
    stacks: list[np.ndarray] = []
    for j, (smile, passage) in enumerate(zip(surface.smiles, surface.passages(logs), strict=True)):
        stacks = [passage.taken_over(each, before) for each in stacks]
        weights = stacks[0][0] if stacks else passage.start()[0]
        stacks = [passage.crossed(weights, logs[j], each[1:]) for each in stacks]
        stacks.append(passage.crossed(weights, logs[j]))
        puts, before = passage.puts(smile.strikes), passage
        own, *_ = smile.volatilities(puts, stacks[-1])
        ratio = (fit.implied_volatility[smile.indices] / own)[:, None]
        *earlier, slopes = (ratio * smile.volatilities(puts, each)[1] for each in stacks)

        drift = sum(
            (each @ move for each, move in zip(earlier, moves, strict=False)), 0 * moves[0, :1]
        )
        drift = drift - np.equal.outer(smile.indices, np.arange(len(fit.quotes)))
        pull, (prior, carried) = (
            _pull(smile, slopes, fit.residuals[smile.indices]),
            surface.priors[j],
        )
        tie = prior.T @ carried @ moves[j - 1] if j else np.zeros((KNOTS, 1))
        moves[j] = np.linalg.solve(pull @ slopes + prior.T @ prior, tie - pull @ drift)
    return surface.in_table(moves)
