"""The price and its Greeks, a panel each."""

from typing import TYPE_CHECKING

import numpy as np

from .._contracts import Instrument
from .._market import Market
from .._models import Model
from .._noun import broadcast_shape
from .._pde.grid import Grid
from .._pricing.problem import pose
from .._pricing.verbs import greeks as compute_greeks
from ._figure import by_maturity, pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = ("price", "delta", "gamma", "theta", "vega", "rho")


def greeks(
    model: Model, market: Market, option: Instrument, *, grid: Grid | None = None
) -> "Figure":
    """Price, delta, gamma, theta, vega and rho, with a line for each maturity.

    They are drawn against the spot or the strike, whichever is an array. A barrier serves too.

    Args:
        model, market, option, grid: As for `price`.
    """
    plt = pyplot()
    _, market, option, _ = pose(model, market, option, grid)
    fields = {"spot": market.spot} | option._arrays()
    shape = broadcast_shape(**fields)
    varying = [
        name
        for name in fields
        if name not in ("maturity", "weight", "lag") and np.unique(fields[name]).size > 1
    ]
    if len(varying) != 1:
        raise ValueError(
            "greeks: exactly one of the spot, the strike and the barriers must have several "
            f"values to draw against, got {' and '.join(varying) or 'none'}"
        )
    maturity = option.maturity
    x, maturity = (np.broadcast_to(each, shape).ravel() for each in (fields[varying[0]], maturity))
    results = compute_greeks(model, market, option, grid=grid)

    figure, panels = plt.subplots(2, 3, figsize=(10, 5.5), sharex=True, layout="constrained")
    for name, panel in zip(_PANELS, panels.flat, strict=True):
        values = np.asarray(getattr(results, name)).ravel()
        for label, own in by_maturity(maturity, x):
            panel.plot(x[own], values[own], label=label)
        panel.set_title(name)
    for panel in panels[-1]:
        panel.set_xlabel(varying[0])
    panels[0, 0].legend()
    return figure
