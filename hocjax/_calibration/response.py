"""The Jacobian of a fit with respect to its quotes and the spot, computed once for each fit."""

import contextlib
import weakref
from typing import NamedTuple

import numpy as np

from .._models import Model, WithLeverage
from .._noun import AnyArray
from .leverage.response import moves_of_logs
from .minimum import moves_of_parameters
from .parameters import labelled, with_values
from .progress import Progress
from .result import Result


class Response(NamedTuple):
    fitted: np.ndarray  # the model's parameters, or the values in a fitted leverage's table, flat
    by_quotes: np.ndarray  # their derivatives, with a column for each quote's implied volatility
    # Their derivatives with respect to the spot, with the implied volatilities fixed.
    by_spot: np.ndarray


_kept: weakref.WeakKeyDictionary[Result, Response] = weakref.WeakKeyDictionary()


def with_fitted(fit: Result, model: Model, fitted: AnyArray) -> Model:
    """`model`, which is the fit's or a copy of it, with `fitted` in place of `Response.fitted`."""
    if not fit._is_of_leverage:
        return with_values(model, fitted)
    assert isinstance(model, WithLeverage)
    table = model.leverage
    return model._with(leverage=table._with(values=fitted.reshape(table.values.shape)))


def require_converged(fit: Result) -> None:
    if not fit.converged:
        raise ValueError("this fit did not converge, so it has no vegas. Its message says why")


def response_of(fit: Result, progress: bool = True) -> Response:
    require_converged(fit)
    if fit in _kept:
        return _kept[fit]
    with contextlib.closing(Progress(progress)) as bar:
        if fit._is_of_leverage:
            fitted = np.ravel(fit.model.leverage.values)
            moves = fitted[:, None] * moves_of_logs(fit, bar).reshape(len(fitted), -1)
        else:
            fitted, moves = np.array([*labelled(fit.model).values()]), moves_of_parameters(fit, bar)
    if not np.isfinite(moves).all():
        raise RuntimeError(f"no vegas for {fit.model}: a solve failed beside the fitted point")
    return _kept.setdefault(fit, Response(fitted, moves[:, :-1], moves[:, -1]))
