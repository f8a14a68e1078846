"""How the early-exercise premium of American quotes follows a move of the market.

The leverage is fitted to European volatilities, each multiplied by the ratio of its quote's
American to its European volatility. That ratio depends on the spot and on the level of volatility,
so a recalibration has to follow it.
"""

import numpy as np

from ..._models import WithLeverage
from ..bumped import bumped
from ..progress import Progress
from ..result import Result
from .repricing import early_exercise
from .smile import Smile

# Bumps for central differences. They are large, because the premium comes from a coarse grid.
_SPOT_BUMP = 0.25  # standard deviations of the first expiry
_VOLATILITY_BUMP = 0.05  # as a share of the lowest volatility


def exercise_ratio(
    fit: Result,
    smiles: list[Smile],
    change_of_logs: np.ndarray,
    progress: Progress,
    spot_move: float = 0.0,
    shift: float = 0.0,
) -> np.ndarray:
    """Each quote's ratio, after a move of the market and the matching change of ln L."""
    assert isinstance(fit.model, WithLeverage)
    table = fit.model.leverage
    model = fit.model._with(leverage=table._with(values=table.values * np.exp(change_of_logs)))
    european = (fit.implied_volatility + shift) / fitted_ratio(fit)
    return early_exercise(model, bumped(fit.quotes, spot_move, shift), smiles, european, progress)


def fitted_ratio(fit: Result) -> np.ndarray:
    """The fit's volatilities over the European ones on its own meshes. Older fits lack it."""
    return np.ones(len(fit.quotes)) if fit._mesh_ratio is None else fit._mesh_ratio


def ratio_slopes(
    fit: Result, smiles: list[Smile], moves: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of each ratio's logarithm: by a shift of all volatilities, and by the spot.

    `moves` is the Jacobian of ln L with the ratios held fixed, as `moves_of_logs` lays it out.
    """
    quotes = fit.quotes
    lowest = quotes.implied_volatility.min()

    def slope(direction: np.ndarray, name: str, bump: float) -> np.ndarray:
        up, down = (
            exercise_ratio(fit, smiles, step * direction, progress, **{name: step})
            for step in (bump, -bump)
        )
        return np.log(up / down) / (2 * bump)

    deviation = quotes.spot * lowest * np.sqrt(quotes.maturity.min())
    return (
        slope(moves[..., :-1].sum(axis=-1), "shift", _VOLATILITY_BUMP * lowest),
        slope(moves[..., -1], "spot_move", _SPOT_BUMP * deviation),
    )
