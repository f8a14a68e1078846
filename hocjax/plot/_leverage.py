"""A leverage over the spot and time, and a price's vegas over the quotes."""

from typing import TYPE_CHECKING

import numpy as np

from .._calibration import Fit
from .._contracts import Instrument
from .._models import Leverage, Model
from .._noun import Noun, show
from ._figure import axes_or_new, pyplot
from ._marks import mark_quotes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

_CELLS = 600  # along the spot: enough to show a four-day smile on the axis of a three-year one


def _table(source: object) -> Leverage:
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


def _edges_in_time(source: Fit | Model | Leverage, table: Leverage) -> np.ndarray:
    """The times that bound the pieces. The last piece has no end, so one is chosen for it.

    That is the fit's last expiry, or else 1.5 times the last break, or else one year.
    """
    starts = np.append(0, table.times)
    last = source.quotes.maturity.max() if isinstance(source, Fit) else 0
    return np.append(starts, last if last > starts[-1] else 1.5 * starts[-1] or 1)


def _colour_scale(values: np.ndarray) -> "LogNorm":
    """A log scale centred on 1, or on the values' geometric midrange if they do not span 1."""
    from matplotlib.colors import LogNorm

    least, most = values.min(), values.max()
    middle = 1 if least <= 1 <= most else np.sqrt(least * most)
    factor = max(most / middle, middle / least, 1.1)
    return LogNorm(middle / factor, middle * factor)


def _round_ticks(low: float, high: float) -> tuple[np.ndarray, list[str]]:
    """Ticks at round numbers for a logarithmic axis, and their labels."""
    middle = np.sqrt(low * high)
    digits = 2 + max(0, -int(np.floor(np.log10(np.log(high / middle) * 2))))
    ticks = np.unique([float(f"{x:.{digits}g}") for x in np.geomspace(low, high, 15)[1::2]])
    return ticks, [f"{x:g}" for x in ticks]


def _time_ticks(end: float) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced on a square-root scale."""
    ticks = np.unique([float(f"{x:.2g}") for x in end * np.linspace(0, 0.97, 7) ** 2])
    return ticks, [f"{x:g}" for x in ticks]


def leverage(source: Fit | Model | Leverage, *, ax: "Axes | None" = None) -> "Figure":
    """The leverage as a heat map over the spot and time, with its colours on a log scale.

    Two lines enclose the table's own spots, which for a fit span the quoted strikes. Time runs on
    a square-root scale, so that the short pieces show.

    Args:
        source: A `Leverage`, a model that has one, or a fit from `calibrate_leverage`.
        ax: Axes of your own to draw on.
    """
    pyplot()
    table = _table(source)
    axes, times = axes_or_new(ax), _edges_in_time(source, table)
    own = np.broadcast_to(table.spots, table.values.shape)
    margin = 2 if own.shape[1] == 1 else (own.max() / own.min()) ** 0.03
    edges = np.geomspace(own.min() / margin, own.max() * margin, _CELLS + 1)
    values = np.array([table(np.sqrt(edges[1:] * edges[:-1]), start) for start in times[:-1]])
    colours = _colour_scale(values)
    cells = axes.pcolormesh(edges, times, values, norm=colours, cmap="RdBu_r", rasterized=True)
    for side in (0, -1):
        axes.plot(np.repeat(own[:, side], 2), np.repeat(times, 2)[1:-1], "0.25", linewidth=0.7)
    axes.set_xscale("log")
    axes.set_yscale("function", functions=(lambda t: np.sqrt(np.abs(t)), np.square))
    axes.set_xticks(*_round_ticks(edges[0], edges[-1]))
    axes.set_yticks(*_time_ticks(times[-1]))
    axes.minorticks_off()
    axes.set(xlabel="spot", ylabel="time (years)", ylim=(0, times[-1]))
    bar = axes.figure.colorbar(cells, ax=axes, label="leverage")
    ticks, labels = _round_ticks(*cells.get_clim())
    bar.set_ticks(ticks, labels=labels)
    bar.minorticks_off()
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
    axes = axes_or_new(ax)
    mark_quotes(axes, quotes, points, "change in price for one point")
    axes.set_title(f"vegas, {points.sum():.3g} in all")
    return axes.figure
