"""The widget that `explore` returns: sliders, a line of text, and the picture."""

import base64
import math
from html import escape

import ipywidgets
import numpy as np

from .._calibration.parameters import labelled, name_of, with_checked_values
from .._market import Market
from .._models import Model
from .._pde.grid import Grid
from ._live import LivePicture
from ._scene import Scene

# A slider covers at least this range. Other parameters get a range from their starting value.
_USUAL = {
    "v0": (0.0, 0.16),
    "theta": (0.0, 0.16),
    "volatility": (0.0, 0.4),
    "kappa": (0.0, 5.0),
    "xi": (0.0, 1.0),
    "intensity": (0.0, 2.0),
    "jump_mean": (-0.4, 0.2),
    "jump_volatility": (0.0, 0.4),
}
_REACH = 3  # a slider also reaches this multiple of the starting value


def _slider(label: str, value: float, low: float, high: float) -> ipywidgets.FloatSlider:
    """A slider with 100 to 1,000 steps, placed so that the starting value is exactly on one.

    The browser moves a value to the nearest step, which would otherwise change a fitted model.
    """
    step = 10.0 ** math.floor(math.log10((high - low) / 100))
    below, above = (math.floor(round(gap / step, 6)) for gap in (value - low, high - value))
    return ipywidgets.FloatSlider(
        value=value,
        min=max(value - below * step, low),
        max=min(value + above * step, high),
        step=step,
        description=label,
        readout_format=".5g",
        style={"description_width": "7.5em"},
        layout={"width": "315px"},
    )


def _parameter_slider(model: Model, label: str, value: float) -> ipywidgets.FloatSlider:
    name = name_of(label)
    plain_name = name.rpartition(".")[2]
    if plain_name == "rho":
        return _slider(label, value, -1.0, 1.0)
    ends = *_USUAL.get(plain_name, (0.0,) if value else (-1.0, 1.0)), _REACH * value
    slider = _slider(label, value, min(ends), max(ends))
    if not np.all(model._rule_for(name)(label, np.asarray(slider.min)).holds):
        slider.min = min(slider.min + slider.step, value)  # the lower end itself is not allowed
    return slider


class Explorer(ipywidgets.VBox):
    """See `explore`. `scenes` has one entry, or one for each expiry of a fit, by its name."""

    def __init__(
        self, model: Model, market: Market, scenes: dict[str, Scene], grid: Grid | None
    ) -> None:
        super().__init__()
        self._start, self._grid = model, grid
        self._drawn: Scene | None = None
        self.model, self.market = model, market

        first, spot = [*scenes.values()][len(scenes) // 2], float(np.median(market.spot))
        spots = first.x if first.against == "spot" else spot * np.array([0.7, 1.3])
        self.sliders = {
            # A model of the user's own may have a parameter with the name of the spot's slider.
            "model.spot" if label == "spot" else label: _parameter_slider(model, label, value)
            for label, value in labelled(model).items()
        } | {"spot": _slider("spot", spot, float(spots.min()), float(spots.max()))}
        self._expiry = ipywidgets.Dropdown(
            options=scenes,
            value=first,
            description="expiry",
            style={"description_width": "7.5em"},
        )
        self._text = ipywidgets.HTML()
        self._image = ipywidgets.Image(format="png", layout={"max_width": "960px", "width": "100%"})

        self._draw()  # This compiles. If the starting values fail, the caller gets the exception.
        for slider in self.sliders.values():
            slider.observe(self._on_move, names="value")
        self._expiry.observe(lambda _: self._draw_or_explain(), names="value")
        controls = [*self.sliders.values(), *[self._expiry] * (len(scenes) > 1)]
        rows = ipywidgets.Box(controls, layout={"flex_flow": "row wrap", "max_width": "960px"})
        self.children = rows, self._image, self._text

    def _draw(self) -> None:
        *values, spot = (slider.value for slider in self.sliders.values())
        model = with_checked_values(self._start, np.array(values))
        market, scene = self.market._rebuilt_with(spot=spot), self._expiry.value
        panels, error = scene.panels(model, market, self._grid)
        if scene is not self._drawn:
            self._picture, self._drawn = LivePicture(panels), scene
        self._image.value = self._picture.png(panels, spot)
        self._text.value = f"The largest estimated error of these prices is {error:.1e}."
        self.model, self.market = model, market

    def _on_move(self, change: dict[str, float]) -> None:
        # On showing a slider, the browser sends its value back with a rounding error.
        if not math.isclose(change["old"], change["new"], rel_tol=1e-12):
            self._draw_or_explain()

    def _draw_or_explain(self) -> None:
        try:
            self._draw()
        # Uncaught, it would be hidden, and the picture would seem current.
        except Exception as error:
            text = f"The picture shows the last values that worked. {type(error).__name__}: {error}"
            self._text.value = f'<span style="color: #d32f2f">{escape(text)}</span>'

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        """Add a static image, for viewers that cannot show widgets."""
        still = base64.b64encode(self._image.value).decode()
        return super()._repr_mimebundle_(**options) | {"image/png": still}

    def __repr__(self) -> str:
        return f"<Explorer: {self.model!r}>"
