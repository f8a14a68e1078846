"""A leverage over the spot, and a price's vegas over the quotes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._calibration import Fit
from .._contracts import Instrument
from .._models import Leverage, Model
from .._noun import Noun, show
from ._figure import axes_or_new, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _table(source: Any) -> Leverage:
    found = source.model if isinstance(source, Fit) else source
    found = (
        next(iter(found._dynamics().leverages[-1:]), None) if isinstance(found, Model) else found
    )
    if not isinstance(found, Leverage) or found._batch_shape():
        got = type(source).__name__ if isinstance(source, Noun | Fit) else show(source)
        raise ValueError(
            f"leverage: source must be one Leverage, or a model or Fit with one, got {got}"
        )
    return found


def leverage(source: Fit | Model | Leverage, *, ax: "Axes | None" = None) -> "Figure":
    """The leverage against the spot, with a line for each piece over its own spots.

    Args:
        source: A `Leverage`, a model that has one, or a fit from `calibrate_leverage`.
        ax: Axes of your own to draw on.
    """
    plt, table = pyplot(), _table(source)
    axes, starts = axes_or_new(ax), np.append(0, table.times)
    colours = plt.get_cmap("viridis", len(starts) + 1)
    for piece, knots in enumerate(np.broadcast_to(table.spots, table.values.shape)):
        margin = 2 if len(knots) == 1 else 1
        spots = np.geomspace(knots[0] / margin, knots[-1] * margin, 121)
        is_named = piece % -(-len(starts) // 10) == 0
        label = f"from {starts[piece]:.3g}" if is_named else None
        axes.plot(spots, table(spots, starts[piece]), color=colours(piece), label=label)
    axes.axhline(1, color="0.6", linewidth=0.5)
    axes.set(xlabel="spot", ylabel="leverage")
    axes.legend(title="years", fontsize="small", frameon=False, ncols=2)
    return axes.figure


def vegas(fit: Fit, option: Instrument, *, ax: "Axes | None" = None) -> "Figure":
    """`fit.vegas(option)` for one volatility point, over the quotes' strikes and expiries.

    Args:
        fit: From `calibrate`, `calibrate_leverage` or `load_fit`.
        option: Any contract. If it holds several options, their vegas are added up.
        ax: Axes of your own to draw on.
    """
    pyplot()
    if not isinstance(fit, Fit):
        raise ValueError(
            f"vegas: fit must be a Fit, as calibrate returns, got {type(fit).__name__}"
        )
    quotes = fit.quotes
    points = fit.vegas(option).reshape(-1, len(quotes)).sum(axis=0) / 100
    times, row = np.unique(quotes.maturity, return_inverse=True)
    axes, largest = axes_or_new(ax), np.abs(points).max() or 1.0
    order = np.argsort(np.abs(points))
    marks = axes.scatter(
        quotes.strike[order],
        row[order],
        c=points[order],
        s=12 + 260 * np.abs(points[order]) / largest,
        cmap="RdBu",
        vmin=-largest,
        vmax=largest,
        edgecolors="0.6",
        linewidths=0.3,
    )
    shown = np.arange(0, len(times), -(-len(times) // 16))
    axes.set_yticks(shown, [f"{time:.3g}" for time in times[shown]])
    axes.set(xlabel="strike", ylabel="expiry (years)", title=f"vegas, {points.sum():.3g} in all")
    axes.margins(0.07)
    axes.figure.colorbar(marks, ax=axes, label="change in price for one point")
    return axes.figure
