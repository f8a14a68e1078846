"""A waterfall from a book's value on one day to its value on another."""

from typing import TYPE_CHECKING

import numpy as np

from .._books import Explanation
from .._books.attribution.terms import TERMS
from .._display.tables import formatted, on_one_line
from ._figure import axes_or_new, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED = 3  # the trades with the most unexplained
_LONGEST_NAME = 24


def _steps(explanation: Explanation) -> dict[str, float]:
    """They add up to the later value less the earlier."""
    steps = {name: getattr(explanation, name).sum() for name in TERMS}
    model, unexplained = explanation.model.sum(), explanation.unexplained.sum()
    if explanation.model.any() and np.isfinite(model):
        steps |= {"model": model, "other\nunexplained": unexplained - model}
    else:
        steps["unexplained"] = unexplained
    return steps | ({"cash\npaid out": -explanation.cash.sum()} if explanation.cash.any() else {})


def _most_unexplained(explanation: Explanation) -> str:
    left = explanation.unexplained
    places = [i for i in np.argsort(-np.abs(left), kind="stable")[:_NAMED] if left[i]]
    names = (on_one_line(explanation.names[i]) for i in places)
    short = (x if len(x) <= _LONGEST_NAME else x[: _LONGEST_NAME - 3] + "..." for x in names)
    listed = ", ".join(map("{} ({})".format, short, formatted(left[places], 3)))
    return listed and f"most unexplained: {listed}"


def explain(explanation: Explanation, *, ax: "Axes | None" = None) -> "Figure":
    """A waterfall from the earlier value to the later, with gains in blue and losses in red.

    The trades with the most unexplained are named beneath it.

    Args:
        explanation: From `hocjax.explain`.
        ax: Axes of your own to draw on.
    """
    pyplot()
    if not isinstance(explanation, Explanation):
        got = type(explanation).__name__
        raise ValueError(f"explanation must be what hocjax.explain returns, got {got}")
    axes, steps = axes_or_new(ax), _steps(explanation)
    sizes = np.array([*steps.values()])
    levels = explanation.before.sum() + np.append(0, np.cumsum(sizes))
    places, colours = 1 + np.arange(len(sizes)), np.where(sizes < 0, "tab:red", "tab:blue")
    bars = axes.bar(places, sizes, bottom=levels[:-1], color=colours)
    axes.bar_label(bars, formatted(sizes, 4), fontsize="small")
    axes.hlines(levels, np.append(0, places) + 0.4, np.append(0, places) + 0.6, color="grey")

    # The two values are levels and not bars, since a day's change is small beside them.
    ends, values = np.array([0, len(sizes) + 1]), levels[[0, -1]]
    axes.hlines(values, ends - 0.4, ends + 0.4, color="black", linewidth=3)
    for place, value, text in zip(ends, values, formatted(values, 6), strict=True):
        axes.annotate(
            text, (place, value), (0, 4), textcoords="offset points", ha="center", fontsize="small"
        )
    margin = 0.12 * (np.ptp(levels) or 1.0)
    axes.set_ylim(levels.min() - margin, levels.max() + margin)
    axes.ticklabel_format(axis="y", useOffset=False)
    first, last = explanation._days
    axes.set_xticks(range(len(sizes) + 2), [first, *steps, last], fontsize="small", rotation=30)
    axes.set_xlabel(
        _most_unexplained(explanation), parse_math=False, usetex=False, fontsize="small"
    )
    axes.set(ylabel="the book's value", title=f"a change of {explanation.change.sum():z,.6g}")
    return axes.figure  # type: ignore[return-value]
