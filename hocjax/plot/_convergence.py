"""How the error falls as the grid is refined."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._analytic.fourier import fourier_price, has_closed_form
from .._contracts import European, Instrument
from .._market import Market
from .._models import Model
from .._pde.grid import SMALLEST, Grid
from .._pricing.problem import pose
from .._pricing.verbs import price
from ._figure import axes_or_new, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _scaled(grid: Grid, factor: float) -> Grid:
    fewest = min(grid.variances, SMALLEST["variances"])
    return Grid(
        spots=max(round((grid.spots - 1) * factor) + 1, SMALLEST["spots"]),
        variances=max(round((grid.variances - 1) * factor) + 1, fewest),
        steps=max(round(grid.steps * factor), SMALLEST["steps"]),
    )


def _has_closed_form(model: Model, market: Market, option: Instrument) -> bool:
    return has_closed_form(model) and isinstance(option, European) and market.dividends is None


def convergence(
    model: Model,
    market: Market,
    option: Instrument,
    *,
    grids: Sequence[Grid] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The largest error of any option against the number of spot nodes, with the fitted order.

    The error is against the closed form where there is one, and otherwise against a grid twice as
    fine as the finest. Each grid compiles a solve of its own.

    Args:
        model, market, option: As for `price`.
        grids: By default a half, three quarters and the whole of the default grid.
        ax: Axes of your own to draw on.
    """
    pyplot()
    default = pose(model, market, option, None).grid
    if grids is None:
        grids = [_scaled(default, factor) for factor in (0.5, 0.75, 1)]
    listed = isinstance(grids, Sequence) and all(isinstance(grid, Grid) for grid in grids)
    if not listed or len({grid.spots for grid in grids}) < 2:
        raise ValueError(
            f"convergence: grids must be two Grids or more that differ in spots, got {grids!r}"
        )
    grids = sorted(grids, key=lambda grid: grid.spots)
    if _has_closed_form(model, market, option):
        against, exact = "the closed form", fourier_price(model, market, option)  # type: ignore[arg-type]
    else:
        finer = _scaled(grids[-1], 2)
        against = f"a {finer.spots} × {finer.variances} × {finer.steps} grid"
        exact = price(model, market, option, grid=finer)
    prices = np.array([price(model, market, option, grid=grid) for grid in grids])
    errors = np.abs(prices - np.asarray(exact)).reshape(len(grids), -1).max(axis=1, initial=0)
    if not errors.all():
        raise ValueError(f"convergence: there is no error to draw, as {option} is priced exactly")

    spots = np.array([grid.spots for grid in grids])
    slope, level = np.polyfit(np.log(spots - 1), np.log(errors), 1)
    axes = axes_or_new(ax)
    (points,) = axes.loglog(spots, errors, "o", label=f"against {against}")
    fitted = np.exp(level) * (spots - 1.0) ** slope
    axes.loglog(spots, fitted, "--", color=points.get_color(), label=f"order {-slope:.1f}")
    axes.set_xticks(spots, [f"{g.spots} × {g.variances} × {g.steps}" for g in grids])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="spots × variances × steps", ylabel="largest absolute error")
    axes.margins(x=0.15)
    axes.legend()
    return axes.figure
