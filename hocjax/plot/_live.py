"""A figure that is redrawn quickly, as a PNG."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from ._scene import Panel

# Each panel's left, bottom, width and height, with its ticks and text, as shares of the figure.
_CELLS = [(k / 2, 0.45, 1 / 2, 0.55) for k in range(2)] + [
    (k / 3, 0, 1 / 3, 0.45) for k in range(3)
]
_MOST_IN_LEGEND = 8
_MARGIN = 0.2  # above and below the lines, as a share of their height: room for them to move
_LEAST_FILL = 0.25  # lines that fill less of a panel's height than this get new limits


class _LivePanel:
    """One panel. Its moving lines are marked "animated", so a full redraw leaves them out."""

    def __init__(self, figure: Figure, cell: tuple[float, ...], panel: Panel) -> None:
        left, bottom, width, height = cell
        self.blank = Rectangle((left, bottom), width, height, transform=figure.transFigure)
        self.blank.set(facecolor=figure.get_facecolor(), linewidth=0, antialiased=False)
        box = left + 0.065, bottom + 0.09, width - 0.085, height - 0.15
        self.axes = axes = figure.add_axes(box)
        self.lines = [
            axes.plot(x, y, "." if len(x) == 1 else "-", label=label, animated=True)[0]
            for label, x, y in panel.lines
        ]
        if panel.quotes:
            label, x, y = panel.quotes
            axes.plot(x, y, "o", color="0.25", markersize=3, label=label)
        x = np.concatenate([line.x for line in panel.lines])
        axes.set_xlim(x.min(), x.max())
        self.spot = axes.axvline(x.min(), color="0.5", linestyle=":", animated=True)
        self.spot.set_visible(panel.marks_the_spot)
        # With their positions given, matplotlib need not measure the ticks to place these.
        axes.set_title(panel.title, fontsize=10, y=1)
        axes.set_xlabel(panel.against, fontsize=9)
        axes.xaxis.set_label_coords(left + width / 2 + 0.02, bottom + 0.04, figure.transFigure)
        axes.yaxis.set_label_coords(0, 0.5)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
        self._has_limits = False

    def update(self, panel: Panel, spot: float) -> bool:
        """Move the lines, and say whether the vertical limits had to change.

        The limits are kept while the lines fit them, so that the user sees the lines move.
        """
        for drawn, line in zip(self.lines, panel.lines, strict=True):
            drawn.set_ydata(line.y)
        self.spot.set_xdata([spot, spot])
        values = np.concatenate([line.y for line in (*panel.lines, panel.quotes) if line])
        values = values[np.isfinite(values)]
        if not values.size:
            return False
        (bottom, top), low, high = self.axes.get_ylim(), values.min(), values.max()
        # A flat line stays flat: its rounding errors are not magnified to fill the panel.
        height = max(high - low, 0.02 * abs(high), 1e-12)
        fits = bottom <= low and high <= top and height >= _LEAST_FILL * (top - bottom)
        if fits and self._has_limits:
            return False
        self.axes.set_ylim((low + high) / 2 + (0.5 + _MARGIN) * height * np.array([-1, 1]))
        self._has_limits = True
        return True


class LivePicture:
    """Five panels with a fixed layout.

    Ticks and text take most of matplotlib's time. So they are kept as a bitmap, in which a
    panel is drawn again only when its limits change. Each update draws the lines over that.
    """

    def __init__(self, panels: list[Panel]) -> None:
        # It is not one of pyplot's figures, which a notebook would show a second time.
        self.figure = Figure(figsize=(9.6, 5), dpi=100)
        self._canvas = FigureCanvasAgg(self.figure)
        self._panels = [_LivePanel(self.figure, *each) for each in zip(_CELLS, panels, strict=True)]
        if len(panels[0].lines) <= _MOST_IN_LEGEND:
            legend = self.figure.axes[0].legend(loc="best", fontsize=8, frameon=False)
            for handle in legend.legend_handles:
                if handle is not None:
                    handle.set_animated(False)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self.figure.bbox)

    def png(self, panels: list[Panel], spot: float) -> bytes:
        """Draw these panels, which may differ from the first ones only in their y values."""
        self._canvas.restore_region(self._background)
        for live, panel in zip(self._panels, panels, strict=True):
            if live.update(panel, spot):
                self.figure.draw_artist(live.blank)
                self.figure.draw_artist(live.axes)
        self._background = self._canvas.copy_from_bbox(self.figure.bbox)
        for live in self._panels:
            for line in (live.spot, *live.lines):
                live.axes.draw_artist(line)
        file = io.BytesIO()
        pixels = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        pixels.save(file, format="png", compress_level=1)
        return file.getvalue()
