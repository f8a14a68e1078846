"""Recalibration after a parallel shift of all the quotes' implied volatilities."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._models import Model
from .._progress import progress_bar
from .._stage import loops
from .bumped import bumped
from .calibrate import calibrate
from .leverage.response import as_fitted
from .parameters import labelled
from .progress import Progress
from .response import require_converged, response_of, with_fitted
from .result import Result

Refit = TypeVar("Refit")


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


def _refitted_logs(fit: Result, shift: float) -> np.ndarray:
    """ln L in the table, refitted with the same knots, on the coarse meshes only."""
    surface, logs = as_fitted(fit)
    for smile, row in zip(surface.smiles, logs, strict=True):
        row += np.log1p(shift / np.median(fit.quotes.implied_volatility[smile.indices]))
        smile.target = smile.target + shift
    ratio = np.ones(len(fit.quotes)) if fit._mesh_ratio is None else fit._mesh_ratio
    with contextlib.closing(Progress(False)) as silent:
        found = surface.fit(ratio, logs, silent)
    if found.unsettled:
        raise _failed(shift, "the leverage did not settle")
    return surface.in_table(found.logs)


def shifted_models(fit: Result, shifts: np.ndarray, progress: bool) -> list[Model]:
    """The recalibrated model for each shift. A shift of zero gives the fit's own model."""

    def each(refit: Callable[[Result, float], Refit], shifts: list[float]) -> list[Refit]:
        with progress_bar(wanted=progress, total=len(shifts), desc="refitting", unit="fit") as bar:

            def counted(shift: float) -> Refit:
                found = refit(fit, shift)
                bar.update()
                return found

            return loops.together(counted, shifts)

    if not (others := [shift for shift in shifts.tolist() if shift]):
        return [fit.model] * len(shifts)
    require_converged(fit)
    if fit._is_of_leverage:
        # Only the change is taken from the coarse meshes, so that their error cancels.
        unmoved, *moved = each(_refitted_logs, [0.0, *others])
        tables = (fit.model.leverage.values * np.exp(logs - unmoved) for logs in moved)
        models = [with_fitted(fit, fit.model, table) for table in tables]
    else:
        response_of(fit, progress)  # which refuses a fit that is not at its loss's minimum
        models = each(_refitted_model, others)
    by_shift = dict(zip(others, models, strict=True))
    return [by_shift.get(shift, fit.model) for shift in shifts.tolist()]
