"""`Fit.vegas`, by the chain rule: ∂price/∂parameters times ∂parameters/∂quotes."""

import numpy as np
from jax import Array

from .._contracts import Book, Instrument
from .._noun import is_traced
from .._pricing.jacobian import jacobian
from .._pricing.verbs import price
from .response import require_converged, response_of, with_fitted
from .result import Result


def vegas(fit: Result, option: Instrument | Book) -> np.ndarray:
    model, market = fit.model, fit.market
    if is_traced(option):
        raise ValueError("vegas needs concrete numbers, outside jit, vmap and grad")
    require_converged(fit)
    shape = price(model, market, option).shape  # a failure raises here, and says why
    response = response_of(fit)

    def value(fitted: Array) -> tuple[Array, None]:
        return price(with_fitted(fit, model, fitted), market, option), None

    found = np.asarray(jacobian(value, response.fitted, shape)[0]) @ response.by_quotes
    if not np.isfinite(found).all():
        raise RuntimeError(f"no vegas for {model}: a solve failed beside the fitted point")
    return found
