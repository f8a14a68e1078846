"""`calibrate_leverage`: check the request, fit, correct for the default grid, and report."""

import contextlib

import numpy as np

from ..._contracts import American, European
from ..._display.progress import waiting
from ..._models import Leverage, Model, Piecewise, WithLeverage
from ..._noun import Noun, as_number, is_traced, show
from ..._pricing.meshes import default_grid
from ..._quotes import Quotes
from ..._quotes.report import expiry_name
from .. import loss
from ..diagnose import absurd_error
from ..fit import Fit
from ..progress import Progress
from . import repricing, verdict
from .earlier import Start
from .surface import QuotedSurface

# The fit is repeated while the volatilities from `price` differ from those expected from the fit's
# own meshes by more than both of these: a volatility, and a share of the rmse.
_GAP, _GAP_SHARE = 5e-5, 0.3
_MOST_PASSES = 3


def _mixed(model: Model, mixing: float) -> Model:
    """The model, checked, with its xi multiplied by the mixing factor."""
    if not isinstance(model, Model):
        got = type(model).__name__ if isinstance(model, Noun | Quotes) else show(model)
        raise ValueError(f"model must be a model with its values, such as a fit's, got {got}")
    if is_traced((model, mixing)):
        raise ValueError(
            "calibrate_leverage cannot run under a JAX transform; Fit.vegas is its derivative"
        )
    if model._dynamics().leverages:
        raise ValueError(
            "model has a leverage already. To fit it again, pass its Fit. Or pass fit.model.model "
            "and leave mixing at 1, since its xi is mixed already"
        )
    model._require_single()
    model._check()
    factor = as_number("mixing", mixing)
    if not isinstance(factor, float) or not 0 <= factor <= 1:
        raise ValueError(f"mixing must be one number between 0 and 1, got {show(factor)}")
    if factor == 1:
        return model
    xi = model._parameters().get("xi")
    if xi is None:
        name = type(model._innermost()).__name__
        raise ValueError(f"mixing scales the parameter xi, and {name} has none: leave mixing at 1")
    xi = Piecewise(xi.times, factor * xi.values) if isinstance(xi, Piecewise) else factor * xi
    return model._with_parameters(xi=xi)._rebuilt()


def _unpacked(source: Model | Fit, mixing: float) -> tuple[Model, Fit | None]:
    """The model to put a leverage on, and the earlier fit of a leverage if `source` is one."""
    if not isinstance(source, Fit):
        return source, None
    if not source._is_of_leverage or not isinstance(source.model.leverage, Leverage):
        return source.model, None
    factor = as_number("mixing", mixing)
    if not isinstance(factor, float) or factor != 1:
        raise ValueError(
            f"mixing must be left out with a fit of a leverage, whose model is mixed already, got "
            f"{show(factor)}. For another mixing, pass the model that it was first fitted on"
        )
    return source.model.model, source


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


@waiting
def calibrate_leverage(
    model: Model | Fit, quotes: Quotes, *, mixing: float = 1.0, progress: bool = True
) -> Fit[WithLeverage]:
    """Fit a leverage, so that a model reprices the whole surface: local-stochastic volatility.

    The leverage is constant in time between expiries. In the spot it is smooth, and constant beyond
    the quoted strikes. The fitted prices stay within the bid–ask spreads where they can. The
    fit's message names the quotes that were missed, and has any other warnings.

    Args:
        model: A model, usually from `calibrate`. It may have jumps. Or an earlier fit
            of a leverage, which is quicker after a small move in the market: the search starts
            from its leverage, and keeps its model with the mixing already applied.
        quotes: European or American, as `read_quotes` returns.
        mixing: Scales the model's `xi`, from 0 for local volatility to 1 for the model as it is.
            Vanilla prices do not depend on it, and exotic prices do.
        progress: Whether to show a bar, where there is a terminal or a notebook.

    Returns:
        A `Fit` whose model is `WithLeverage(model with xi × mixing, Leverage(...))`. Its residuals
        are those of `price` on the default grid. From an earlier fit, those of some expiries may
        be estimated to about a basis point, and the message then says so.
    """
    base, earlier = _unpacked(model, mixing)
    model = _mixed(base, mixing)
    loss.require_quotes(quotes)
    loss.check(model, quotes, 0.0, "pde", None)
    surface, is_american = QuotedSurface(model, quotes), quotes.exercise == "american"
    smiles, ones = surface.smiles, np.ones(len(quotes))
    target = loss.target_volatility(quotes.implied_volatility, loss.Options.of(quotes, model))

    logs, ratio = Start.from_fit(earlier, surface) if earlier else Start.from_nothing(quotes)
    with contextlib.closing(Progress(progress)) as bar:
        for _ in range(_MOST_PASSES):
            logs, own, unsettled = surface.fit(ratio, logs, bar)
            levered, expected = surface.levered(logs), ratio * own
            volatility, exercise_ratio, estimate_error = repricing.repriced(
                levered, quotes, smiles, expected if earlier else None, bar
            )
            misfit, gap = _rms(volatility - target), _rms(volatility - expected)
            ratio = np.clip(volatility / np.maximum(own, 1e-6), 0.5, 3)
            bar.report(misfit)
            if gap < max(_GAP, _GAP_SHARE * misfit):
                break
        # The model without leverage is priced only for comparison, so it reuses the early-exercise
        # ratios of the levered model.
        unlevered = exercise_ratio * repricing.without_leverage(base, quotes, smiles, bar)

    assert logs is not None
    faults = [each for each in [absurd_error(volatility, target, ones)] if each]
    if unsettled:
        faults.append(
            f"For the expiry of {expiry_name(quotes, unsettled[0])} the leverage was still "
            "changing when the steps ran out. "
            "Look for arbitrage in the quotes there, or lower the mixing."
        )
    notes = [
        *verdict.worse_than_base(misfit, _rms(unlevered - target)),
        *verdict.unreached(quotes, volatility - target),
        *verdict.wild(smiles, logs),
        *verdict.calls_for_jumps(model, smiles, logs),
        *verdict.thin(smiles),
    ]
    if is_american:
        notes.append("In the residuals, early exercise is interpolated between a few strikes.")
    if estimate_error is not None:
        notes.append(
            "Three expiries were repriced on the default grid. The others' residuals are "
            f"estimates, which at those three were within {100 * estimate_error:.3f} points."
        )
    headline = "Did not converge." if faults else "Converged."
    headline += f" {verdict.span(smiles, logs)}"
    option = (American if is_american else European)("put", quotes.strike, quotes.maturity)
    return Fit(
        model=levered,
        quotes=quotes,
        converged=not faults,
        message="\n".join([headline, *faults, *notes]),
        implied_volatility=volatility + (quotes.implied_volatility - target),
        standard_errors={},
        bounds={},
        on_bound=(),
        unidentified=(),
        grid=default_grid(levered, quotes.market, option),
        _mesh_ratio=ratio,
    )
