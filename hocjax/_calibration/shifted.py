"""Recalibration after a parallel shift of all the quotes' implied volatilities."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from .._display.progress import progress_bar
from .._models import Model
from .._stage import loops
from .bumped import bumped
from .calibrate import calibrate
from .leverage.premium import exercise_ratio, fitted_ratio
from .leverage.response import as_fitted
from .parameters import labelled
from .progress import Progress
from .response import require_converged, response_of, with_fitted
from .result import Result


def _failed(shift: float, why: str) -> RuntimeError:
    return RuntimeError(f"with the volatilities shifted by {shift:+g}, {why}. Shift them less")


def _refitted_model(fit: Result, shift: float) -> Model:
    """The model recalibrated with the fit's own weights, bounds and fixed parameters."""
    again = calibrate(
        fit.model,
        bumped(fit.quotes, shift=shift),
        weights=fit._loss.weights,
        fixed=[label for label in labelled(fit.model) if label not in fit.bounds],
        bounds=fit.bounds,
        feller=fit._loss.feller,
        method="pde" if fit.grid else "fourier",
        grid=fit.grid,
        progress=False,
    )
    if not again.converged:
        raise _failed(shift, "the fit did not converge")
    return again.model


def _refitted_logs(fit: Result, shift: float, ratio: np.ndarray) -> np.ndarray:
    """ln L in the table, refitted with the same knots, on the coarse meshes only."""
    surface, logs = as_fitted(fit)
    for smile, row in zip(surface.smiles, logs, strict=True):
        row += np.log1p(shift / np.median(fit.quotes.implied_volatility[smile.indices]))
        smile.target = smile.target + shift
    with contextlib.closing(Progress(False)) as silent:
        found = surface.fit(ratio, logs, silent)
    if found.unsettled:
        raise _failed(shift, "the leverage did not settle")
    return surface.in_table(found.logs)


def _leverage_refit(fit: Result) -> Callable[[float], Model]:
    """Only the change of ln L is taken from the coarse meshes, so that their error cancels."""
    ratio, smiles = fitted_ratio(fit), as_fitted(fit)[0].smiles
    unmoved = _refitted_logs(fit, 0.0, ratio)

    def early_exercise(change: np.ndarray, shift: float) -> np.ndarray:
        with contextlib.closing(Progress(False)) as silent:
            return exercise_ratio(fit, smiles, change, silent, shift=shift)

    today = early_exercise(0 * unmoved, 0.0) if fit.quotes.exercise == "american" else None

    def refit(shift: float) -> Model:
        change = _refitted_logs(fit, shift, ratio) - unmoved
        if today is not None:  # fit again, with the premium that this change gives
            moved = ratio * early_exercise(change, shift) / today
            change = _refitted_logs(fit, shift, moved) - unmoved
        return with_fitted(fit, fit.model, fit.model.leverage.values * np.exp(change))

    return refit


def shifted_models(fit: Result, shifts: np.ndarray, progress: bool) -> list[Model]:
    """The recalibrated model for each shift. A shift of zero gives the fit's own model."""
    if not (others := [shift for shift in shifts.tolist() if shift]):
        return [fit.model] * len(shifts)
    require_converged(fit)
    if not fit._is_of_leverage:
        response_of(fit, progress)  # which refuses a fit that is not at its loss's minimum
    refit = _leverage_refit(fit) if fit._is_of_leverage else partial(_refitted_model, fit)
    with progress_bar(wanted=progress, total=len(others), desc="refitting", unit="fit") as bar:

        def counted(shift: float) -> Model:
            model = refit(shift)
            bar.update()
            return model

        models = loops.together(counted, others)
    by_shift = dict(zip(others, models, strict=True))
    return [by_shift.get(shift, fit.model) for shift in shifts.tolist()]
