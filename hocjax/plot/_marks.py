"""A signed number for each quote, drawn over the strikes and expiries."""

from typing import TYPE_CHECKING

import numpy as np

from .._quotes import Quotes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_quotes(
    axes: "Axes", quotes: Quotes, values: np.ndarray, label: str, largest_area: float = 260
) -> None:
    """A scatter plot: colour shows a value, and area its magnitude. The largest are on top."""
    times, row = np.unique(quotes.maturity, return_inverse=True)
    largest, order = np.abs(values).max() or 1.0, np.argsort(np.abs(values))
    marks = axes.scatter(
        quotes.strike[order],
        row[order],
        c=values[order],
        s=12 + largest_area * np.abs(values[order]) / largest,
        cmap="RdBu",
        vmin=-largest,
        vmax=largest,
        edgecolors="0.6",
        linewidths=0.3,
    )
    shown = np.arange(0, len(times), -(-len(times) // 16))
    axes.set_yticks(shown, [f"{time:.3g}" for time in times[shown]])
    axes.set(xlabel="strike", ylabel="expiry (years)")
    axes.margins(0.07)
    axes.figure.colorbar(marks, ax=axes, label=label)
