"""How a fitted leverage moves with the quotes and with the spot, by the implicit function theorem.

At each expiry the slope of the loss is zero. That ties the piece to its own quotes, to the piece
before it through the prior, and to all earlier pieces through the march.
"""

import numpy as np

from ..._models import Leverage, WithLeverage
from ..._stage import loops
from ..loss import Options
from ..progress import Progress
from ..result import Result
from .knots import KNOTS, SPOTS
from .march import Passage
from .smile import Smile
from .surface import QuotedSurface

_SPOT_STEP = 1e-6  # as a share of the spot


def _pull(smile: Smile, slopes: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """The derivative of slopesᵀ (weights × misfits) by the misfits. The weights depend on them."""
    each, size = smile.weights(misfits), np.linalg.norm(misfits)
    if not size:
        return slopes.T * each
    scaled = (smile.weights(misfits * (1 + sign * 1e-4)) for sign in (1, -1))
    by_scale = np.subtract(*scaled) / 2e-4
    return slopes.T * each + np.outer(slopes.T @ (by_scale * misfits), smile.scale_slope(misfits))


def as_fitted(fit: Result) -> tuple[QuotedSurface, np.ndarray]:
    """The problem that the fit solved, and its ln L at the knots."""
    assert isinstance(fit.model, WithLeverage) and isinstance(fit.model.leverage, Leverage)
    table = fit.model.leverage
    count = KNOTS if table.spots.shape[-1] == KNOTS else SPOTS  # see `Row.on`
    surface = QuotedSurface(fit.model.model, fit.quotes, count)
    spots = np.stack([row.spots for row in surface.rows])
    if spots.shape != table.values.shape or not np.allclose(spots, table.spots):
        raise ValueError("this leverage has other knots than calibrate_leverage gives: fit again")
    return surface, surface.at_knots(table)


def _by_spot(fit: Result, smile: Smile, puts: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """The derivative of the model's volatilities at the quotes' strikes, with the model held.

    `stack` holds the march's weights, and then their derivative by the spot.
    """
    step, found = _SPOT_STEP * fit.quotes.spot, []
    for move in (step, -step):
        quotes = fit.quotes._moved(move)
        moved = smile.on_forward(quotes.forward[smile.indices[0]], Options.of(quotes, fit.model))
        found.append(moved.volatilities(puts, stack[:1] + move * stack[1:2])[0])
    return np.subtract(*found) / (2 * step)


def _carried(passage: Passage, logs: np.ndarray, stacks: list[np.ndarray]) -> list[np.ndarray]:
    """Across one period, with one more stack for the derivatives by that period's own piece."""
    changes = [*(each[1:] for each in stacks), None]
    return loops.together(lambda each: passage.crossed(stacks[0][0], logs, each), changes)


def moves_of_logs(fit: Result, progress: Progress) -> np.ndarray:
    """The derivatives of ln L in the table, (expiries, spots), along a last axis.

    They are by each quote's volatility, and then by the spot with all those volatilities held.
    """
    surface, logs = as_fitted(fit)
    columns = np.arange(len(fit.quotes) + 1)
    moves = np.zeros((*logs.shape, len(columns)))
    # Each stack holds the march's weights and then their changes. Those of the first are with the
    # spot, and those of the others with the knots of each piece so far.
    stacks: list[np.ndarray] = []
    before = None
    for j, smile in enumerate(progress.watch("moving the leverage", surface.smiles)):
        passage = surface.passage(logs, j)
        if before is None:
            stacks = [np.pad(passage.start(order=1), [(0, KNOTS - 1), (0, 0), (0, 0)])]
        else:
            stacks = [passage.taken_over(each, before) for each in stacks]
        stacks = _carried(passage, logs[j], stacks)
        puts, before = passage.puts(smile.strikes), passage
        own, *_ = smile.volatilities(puts, stacks[-1])
        ratio = (fit.implied_volatility[smile.indices] / own)[:, None]
        *earlier, slopes = (ratio * smile.volatilities(puts, each)[1] for each in stacks[1:])

        # How the misfits would move if this piece stayed as it is.
        drift = -np.equal.outer(smile.indices, columns).astype(float)
        drift[:, -1] = ratio[:, 0] * _by_spot(fit, smile, puts, stacks[0])
        drift += sum(each @ move for each, move in zip(earlier, moves, strict=False))
        pull = _pull(smile, slopes, fit.residuals[smile.indices])
        prior, carried = surface.priors[j]
        tie = prior.T @ carried @ moves[j - 1] if j else np.zeros((KNOTS, 1))
        moves[j] = np.linalg.solve(pull @ slopes + prior.T @ prior, tie - pull @ drift)
    return surface.in_table(moves)
