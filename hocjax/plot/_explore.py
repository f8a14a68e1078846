"""`explore`: its arguments, and its optional dependencies."""

import importlib
from typing import TYPE_CHECKING

import numpy as np

from .._calibration import Fit
from .._contracts import Instrument
from .._history import seasoned
from .._market import Market
from .._models import Model
from .._pde.grid import Grid
from .._pricing.problem import pose
from .._quotes import Quotes
from ._fit import _expiry
from ._scene import QuotedScene, Scene

if TYPE_CHECKING:
    from ._explorer import Explorer


def _require_the_extra() -> None:
    try:
        for name in ("ipywidgets", "matplotlib"):
            importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            "explore needs ipywidgets and matplotlib, hocjax's `notebook` extra: run "
            '`pip install ipywidgets matplotlib`, or `pip install ".[notebook]"` in your clone of '
            "hocjax. Then restart Jupyter"
        ) from error


def _by_expiry(quotes: Quotes) -> dict[str, Scene]:
    scenes: dict[str, Scene] = {}
    for maturity in np.unique(quotes.maturity).tolist():
        name = _expiry(quotes, maturity)
        name = f"{name}, T = {maturity}" if name in scenes else name  # two on one day
        scenes[name] = QuotedScene.of_expiry(quotes[quotes.maturity == maturity])
    return scenes


def explore(
    model: Model | Fit,
    market: Market | None = None,
    option: Instrument | None = None,
    *,
    grid: Grid | None = None,
) -> "Explorer":
    """Sliders for the parameters and the spot, over a live picture of prices, the smile and Greeks.

    Call it as `explore(model, market, option)` or `explore(fit)`, last in a notebook's cell. It
    needs the `notebook` extra. The call compiles, and moving a slider does not. A value that
    cannot be priced shows its message, and the last picture stays.

    Prices and Greeks are drawn against whichever of the spot, the strike and the other terms has
    several values, or against the spot if none has. The smile is that of European options with
    the same maturities. Vega is per unit of √v0, from a bump of half a point to either side.

    A fit is shown one expiry at a time, with its quotes, which stay where they are when the spot
    moves. A leverage stays fixed: it is not recalibrated.

    Args:
        model: Any model, or a `Fit`. Each piece of a `Piecewise` gets a slider.
        market, option: As for `price`, but not a `Book`. Leave them out with a `Fit`.
        grid: As for `price`. For a `Fit` the default is the fit's own grid.

    Returns:
        An ipywidgets box. Its `model` and `market` are those in the picture. Its `sliders` are
            by name, so `sliders["kappa"].max = 20` widens a range.
    """
    _require_the_extra()
    from ._explorer import Explorer

    if isinstance(model, Fit):
        if market is not None or option is not None:
            raise ValueError(
                "explore: a Fit brings its own market and options. For others, call "
                "explore(fit.model, market, option)"
            )
        grid = model.grid if grid is None else grid
        return Explorer(model.model, model.quotes.market, _by_expiry(model.quotes), grid)
    if market is None or option is None:
        raise ValueError("explore takes a model, a market and an option, or a Fit alone")
    pose(model, market, option, grid)
    market, option = seasoned(market, option)
    return Explorer(model, market, {"": Scene.of(model, market, option)}, grid)
