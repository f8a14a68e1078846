"""A book's vegas, and its ladder."""

from typing import TYPE_CHECKING

import numpy as np

from .._books import Ladder, Risk
from .._display.tables import formatted, on_one_line
from ._figure import axes_or_new, pyplot
from ._marks import mark_quotes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The most rows and columns that are labelled. A ladder within both also shows its numbers.
_MOST_TICKS = (20, 8)


def risk(risk: Risk, *, ax: "Axes | None" = None) -> "Figure":
    """The book's vega to each quote, for one volatility point, by strike and expiry.

    Each expiry's sum stands beside its label. Each underlying has its own panel.

    Args:
        risk: From `hocjax.risk`.
        ax: Axes of your own to draw on.
    """
    pyplot()
    if not isinstance(risk, Risk):
        raise ValueError(f"risk must be a Risk, as hocjax.risk returns, got {type(risk).__name__}")
    panels = risk._by_underlying()
    if len(panels) == 1:
        every = [axes_or_new(ax)]
    elif ax is None:
        figure = pyplot().figure(layout="constrained", figsize=(6.4, 3.6 * len(panels)))
        every = figure.subplots(len(panels))
    else:
        raise ValueError("a Risk on several underlyings has a picture for each, so it takes no ax")
    for axes, (name, own) in zip(every, panels.items(), strict=True):
        _draw_vegas(axes, own, f"{on_one_line(name)}: " * bool(name))
    return every[0].figure


def _draw_vegas(axes: "Axes", risk: Risk, prefix: str) -> None:
    points = risk.vegas / 100
    mark_quotes(axes, risk.quotes, points, "change in value for one point")
    times, row = np.unique(risk.quotes.maturity, return_inverse=True)
    sums, shown = formatted(np.bincount(row, points), 3), np.asarray(axes.get_yticks(), int)
    axes.set_yticks(shown, [f"{times[i]:.3g} ({sums[i]})" for i in shown])
    axes.set_ylabel("expiry in years (its vega)")
    axes.set_title(f"{prefix}vegas, {points.sum():,.4g} in all", parse_math=False)


def ladder(ladder: Ladder, *, ax: "Axes | None" = None) -> "Figure":
    """The book's change in value as a heat map, with gains in blue and losses in red.

    Args:
        ladder: From `hocjax.ladder`.
        ax: Axes of your own to draw on.
    """
    pyplot()
    if not isinstance(ladder, Ladder):
        raise ValueError(f"ladder must be what hocjax.ladder returns, got {type(ladder).__name__}")
    axes, change = axes_or_new(ax), ladder.change
    largest = np.abs(change).max() or 1.0
    cells = axes.imshow(
        change, cmap="RdBu", vmin=-largest, vmax=largest, aspect="auto", origin="lower"
    )
    for axis, labels, most in zip(
        (axes.yaxis, axes.xaxis), ladder._labels(), _MOST_TICKS, strict=True
    ):
        every = -(-len(labels) // most)
        axis.set_ticks(range(0, len(labels), every), labels[::every])
    if np.all(np.less_equal(change.shape, _MOST_TICKS)):
        texts = formatted(change.ravel(), 4)
        for ((row, column), value), text in zip(np.ndenumerate(change), texts, strict=True):
            colour = "white" if abs(value) > 0.6 * largest else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    axes.set(xlabel="shift of all volatilities, points", ylabel="move of the spot")
    axes.set_title(f"change in value, sticky {ladder.sticky}")
    axes.figure.colorbar(cells, ax=axes)
    return axes.figure  # type: ignore[return-value]
