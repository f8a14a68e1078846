"""Recalibration after a move of the market."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._display.progress import progress_bar
from .._models import Model
from .._quotes import Quotes
from .._stage import loops
from .bumped import bumped
from .calibrate import calibrate
from .fit import Fit
from .leverage.calibrate import calibrate_leverage
from .leverage.earlier import at_new_quotes
from .leverage.premium import exercise_ratio, fitted_ratio
from .leverage.response import as_fitted
from .parameters import labelled
from .progress import Progress
from .response import require_converged, response_of, with_fitted


class Move(NamedTuple):
    """Each quote keeps its strike, and its implied volatility plus the shift."""

    factor: float = 1.0  # on the spot
    shift: float = 0.0

    def failed(self, why: str) -> RuntimeError:
        moves = [f"the spot multiplied by {self.factor:g}"] * (self.factor != 1)
        moves += [f"the volatilities shifted by {self.shift:+g}"] * bool(self.shift)
        return RuntimeError(f"with {' and '.join(moves) or 'no move'}, {why}. Shift them less")

    def of(self, quotes: Quotes) -> Quotes:
        return bumped(quotes, (self.factor - 1) * quotes.spot, self.shift)


def refitted(fit: Fit, quotes: Quotes, progress: bool = False) -> Fit:
    """The fit redone on other quotes. What it held stays, and so do its bounds and weights."""
    if fit._is_of_leverage:
        return calibrate_leverage(fit, quotes, progress=progress)
    weights, own = fit._loss.weights, fit.quotes
    terms = "strike", "maturity", "is_call"
    if weights is not None and not all(
        np.array_equal(*(vars(x)[name] for x in (own, quotes))) for name in terms
    ):
        weights = at_new_quotes(weights, own, quotes)
    return calibrate(
        fit.model,
        quotes,
        weights=weights,
        fixed=[label for label in labelled(fit.model) if label not in fit.bounds],
        bounds=fit.bounds,
        feller=fit._loss.feller,
        method="pde" if fit.grid else "fourier",
        grid=fit.grid,
        progress=progress,
    )


def _refitted_model(fit: Fit, move: Move) -> Model:
    again = refitted(fit, move.of(fit.quotes))
    if not again.converged:
        raise move.failed("the fit did not converge")
    return again.model


def _refitted_logs(fit: Fit, move: Move, ratio: np.ndarray) -> np.ndarray:
    """ln L in the table, refitted with the same knots and weights, on the coarse meshes only."""
    surface, logs = as_fitted(fit)
    surface = surface.moved(surface.model, move.of(fit.quotes))
    for smile, row in zip(surface.smiles, logs, strict=True):
        row += np.log1p(move.shift / np.median(fit.quotes.implied_volatility[smile.indices]))
    with contextlib.closing(Progress(False)) as silent:
        found = surface.fit(ratio, logs, silent)
    if found.unsettled:
        raise move.failed("the leverage did not settle")
    return surface.in_table(found.logs)


def _leverage_refit(fit: Fit) -> Callable[[Move], Model]:
    """Only the change of ln L is taken from the coarse meshes, so that their error cancels."""
    ratio, smiles = fitted_ratio(fit), as_fitted(fit)[0].smiles
    unmoved = _refitted_logs(fit, Move(), ratio)

    def early_exercise(change: np.ndarray, move: Move) -> np.ndarray:
        spot_move = (move.factor - 1) * fit.quotes.spot
        with contextlib.closing(Progress(False)) as silent:
            return exercise_ratio(fit, smiles, change, silent, spot_move, move.shift)

    today = early_exercise(0 * unmoved, Move()) if fit.quotes.exercise == "american" else None

    def refit(move: Move) -> Model:
        change = _refitted_logs(fit, move, ratio) - unmoved
        if today is not None:  # fit again, with the premium that this change gives
            moved = ratio * early_exercise(change, move) / today
            change = _refitted_logs(fit, move, moved) - unmoved
        return with_fitted(fit, fit.model, fit.model.leverage.values * np.exp(change))

    return refit


def shifted_models(fit: Fit, moves: Sequence[Move], progress: bool) -> list[Model]:
    """The recalibrated model for each move. With no move it is the fit's own model."""
    if not (others := [move for move in dict.fromkeys(moves) if move != Move()]):
        return [fit.model] * len(moves)
    require_converged(fit)
    if not fit._is_of_leverage:
        response_of(fit, progress)  # which refuses a fit that is not at its loss's minimum
    refit = _leverage_refit(fit) if fit._is_of_leverage else partial(_refitted_model, fit)
    with progress_bar(wanted=progress, total=len(others), desc="refitting", unit="fit") as bar:

        def counted(move: Move) -> Model:
            model = refit(move)
            bar.update()
            return model

        models = loops.together(counted, others)
    by_move = dict(zip(others, models, strict=True))
    return [by_move.get(move, fit.model) for move in moves]
