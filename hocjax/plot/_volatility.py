"""A model's implied volatilities, as smiles or as a surface."""

from typing import TYPE_CHECKING

import numpy as np

from .._analytic.guards import require_type
from .._contracts import European
from .._history import as_one_option
from .._implied.resolved import resolved_volatility
from .._market import Market
from .._models import Model
from .._noun import show
from .._pde.grid import Grid
from .._pricing.verbs import solve
from ._figure import axes_or_new, by_maturity, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _chain(name: str, market: Market, option: European) -> list[np.ndarray]:
    """Check the arguments, and return the strikes and maturities, broadcast and flattened."""
    pyplot()
    require_type(name, "market", market, Market)
    require_type(name, "option", option, European)
    if np.ndim(market.spot):
        raise ValueError(f"{name}: spot must be a single number, got {show(market.spot)}")
    if len(np.unique(option.strike)) < 2:
        raise ValueError(f"{name}: strike must have two values or more, got {show(option.strike)}")
    maturity = as_one_option(name, market, option)[1].maturity
    return [array.ravel() for array in np.broadcast_arrays(option.strike, maturity)]


def _percent(model: Model, market: Market, option: European, grid: Grid | None) -> np.ndarray:
    solution = solve(model, market, option, grid=grid)
    volatility = resolved_volatility(solution.price, solution.error, market, option)
    if np.isnan(volatility).all():
        raise ValueError(
            "no option's time value stands clear of its error, so there is no implied volatility "
            "to draw. Choose strikes nearer the money, a positive maturity, or a finer grid"
        )
    return 100 * volatility.ravel()


def smile(
    model: Model,
    market: Market,
    option: European,
    *,
    grid: Grid | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Implied volatility against the strike, with a line for each maturity of `option`.

    A point is left out where the price's error could move it by more than a volatility point.

    Args:
        model, market, grid: As for `price`.
        option: A `European` with two strikes or more.
        ax: Axes of your own to draw on.
    """
    strike, maturity = _chain("smile", market, option)
    percent = _percent(model, market, option, grid)
    axes = axes_or_new(ax)
    for label, own in by_maturity(maturity, strike):
        axes.plot(strike[own], percent[own], ".-" if len(own) < 15 else "-", label=label)
    axes.set(xlabel="strike", ylabel="implied volatility (%)")
    axes.legend()
    return axes.figure


def surface(
    model: Model,
    market: Market,
    option: European,
    *,
    grid: Grid | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Implied volatility over strike and maturity, in three dimensions.

    Points are left out as in `smile`.

    Args:
        model, market, grid: As for `price`.
        option: A table such as `European("put", strikes, maturities[:, None])`.
        ax: Axes of your own, with `projection="3d"`.
    """
    chain = _chain("surface", market, option)
    shape = np.broadcast_shapes(np.shape(option.strike), np.shape(option.maturity))
    if len(shape) != 2 or min(shape) < 2 or len(np.unique(chain[1])) < 2:
        raise ValueError(
            "surface: option must be a table of two maturities or more against strikes, as in "
            f'European("put", strikes, maturities[:, None]), got {option}'
        )
    if ax is not None and ax.name != "3d":
        raise ValueError(f'surface: ax must have projection="3d", got {ax.name!r}')
    percent = _percent(model, market, option, grid).reshape(shape)
    strike, maturity = (array.reshape(shape) for array in chain)
    axes = axes_or_new(ax, projection="3d")
    axes.plot_surface(strike, maturity, percent, cmap="viridis", edgecolor="white", linewidth=0.2)
    axes.set(xlabel="strike", ylabel="maturity (years)", zlabel="implied volatility (%)")
    axes.locator_params(nbins=5)
    axes.view_init(elev=25, azim=50)
    axes.set_box_aspect(None, zoom=0.9)
    return axes.figure
