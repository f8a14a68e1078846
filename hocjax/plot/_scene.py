"""What `explore` prices, and the lines that it gets from the prices. Nothing is drawn here."""

import dataclasses
from typing import NamedTuple, Self, cast

import numpy as np

from .._contracts import American, European, Instrument
from .._contracts.kinds import Kinds
from .._implied.resolved import resolved_volatility
from .._market import Market
from .._models import Model
from .._models.vega import with_volatility_raised
from .._noun import Number, broadcast_shape
from .._pde.grid import Grid
from .._pricing.greeks import in_spot
from .._pricing.verbs import price, solve
from .._quotes import Quotes
from ._figure import by_maturity

_POINTS = 41  # on a line whose strikes or spots are chosen here
_BUMP = 0.005  # in √v0, to either side
_LEVELS = ("spot", "strike", "lower", "upper")  # terms on whose axis the spot can be marked


class Plotted(NamedTuple):
    """One line of a panel, or its quotes."""

    label: str
    x: np.ndarray
    y: np.ndarray


class Panel(NamedTuple):
    title: str
    against: str  # the name of the horizontal axis
    lines: list[Plotted]
    quotes: Plotted | None = None

    @property
    def marks_the_spot(self) -> bool:
        return self.against in _LEVELS


def _lines(option: Instrument, x: Number, y: Number) -> list[Plotted]:
    """A line for each maturity, and separate ones for calls and puts if the option has both."""
    kind = option._in_words().get("kind", "")
    x, y, maturity, kind = (a.ravel() for a in np.broadcast_arrays(x, y, option.maturity, kind))
    lines, kinds = [], np.unique(kind)
    for each in kinds:
        own = kind == each
        for label, order in by_maturity(maturity[own], x[own]):
            label = f"{each}s, {label}" if len(kinds) > 1 else label
            lines.append(Plotted(label, x[own][order], y[own][order]))
    return lines


def _levels_around(spot: float, model: Model, option: Instrument) -> np.ndarray:
    """Spots or strikes that reach about two standard deviations of ln(spot) to either side."""
    width = np.clip(2 * np.sqrt(float(model.v0) * float(np.max(option.maturity))), 0.05, 0.6)
    return spot * np.exp(np.linspace(-width, width, _POINTS))


def _vega(model: Model, market: Market, option: Instrument, grid: Grid | None) -> np.ndarray:
    """By a central difference: `greeks` would take twice as long, and compile a second solver."""
    bumped = (with_volatility_raised(model, x) for x in (-_BUMP, _BUMP))
    down, up = (np.asarray(price(each, market, option, grid=grid)) for each in bumped)
    return (up - down) / (2 * _BUMP)


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """Options to price. Their shapes never change, which is why a slider compiles nothing."""

    option: Instrument
    against: str  # "spot", or the option's term that has several values
    x: np.ndarray  # the values on that axis
    vanillas: European | American  # whose implied volatilities are the smile

    @classmethod
    def of(cls, model: Model, market: Market, option: Instrument) -> Self:
        """A scene whose horizontal axis is the one term with several values, or else the spot."""
        terms = {"spot": market.spot} | option._arrays()
        shape = broadcast_shape(**terms)
        if 0 in shape:
            raise ValueError(f"explore: there is no option to draw, got the shape {shape}")
        varying = [
            name
            for name, values in terms.items()
            if name not in ("maturity", "kind", "weight", "lag") and np.unique(values).size > 1
        ]
        if len(varying) > 1:
            raise ValueError(
                "explore: at most one of the spot, the strike and the other terms may have several "
                f"values to draw against, got {' and '.join(varying)}"
            )
        levels = _levels_around(float(np.median(market.spot)), model, option)
        if varying:
            against, x = varying[0], np.asarray(terms[varying[0]])
        else:
            against, x = "spot", levels.reshape(-1, *[1] * len(shape))
        if against == "strike" and isinstance(option, European):
            return cls(option, against, x, option)
        return cls(option, against, x, European("put", levels, np.unique(option.maturity)[:, None]))

    def panels(self, model: Model, market: Market, grid: Grid | None) -> tuple[list[Panel], float]:
        """The price, the smile and the Greeks, and the largest estimated error of a price."""
        priced_in = market._with(spot=self.x) if self.against == "spot" else market
        solution = solve(model, priced_in, self.option, grid=grid)
        delta, gamma = in_spot(solution._results, solution.price)
        smile = solution
        if self.vanillas is not self.option:
            smile = solve(model, market, self.vanillas, grid=grid)

        def panel(title: str, values: Number) -> Panel:
            return Panel(title, self.against, _lines(self.option, self.x, values))

        panels = [
            panel("price", solution.price),
            self._smile(smile.price, smile.error, market),
            panel("delta", delta),
            panel("gamma", gamma),
            panel("vega", _vega(model, priced_in, self.option, grid)),
        ]
        return panels, float(np.asarray(solution.error).max())

    def _smile(self, prices: Number, error: Number, market: Market) -> Panel:
        """Black's volatilities, also of American prices: that is how `Quotes` states them."""
        options = self.vanillas
        black = European(cast(Kinds, options.kind), options.strike, options.maturity)
        percent = 100 * resolved_volatility(prices, error, market, black)
        title = f"implied volatility of {type(options).__name__}s, %"
        return Panel(title, "strike", _lines(options, options.strike, percent))


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedScene(Scene):
    """Calls and puts across the strikes of one expiry's quotes, with those quotes."""

    quotes: Quotes

    @classmethod
    def of_expiry(cls, quotes: Quotes) -> Self:
        strikes = np.linspace(0.99 * quotes.strike.min(), 1.01 * quotes.strike.max(), _POINTS)
        options = type(quotes.options)([["call"], ["put"]], strikes, quotes.maturity[0])
        return cls(options, "strike", strikes, options, quotes)

    def panels(self, model: Model, market: Market, grid: Grid | None) -> tuple[list[Panel], float]:
        (prices, smile, *others), error = super().panels(model, market, grid)
        quotes = self.quotes
        prices = prices._replace(quotes=Plotted("quotes", quotes.strike, quotes.price))
        smile = smile._replace(
            lines=[*map(self._where_quoted, smile.lines, (True, False))],
            quotes=Plotted("quotes", quotes.strike, 100 * quotes.implied_volatility),
        )
        return [prices, smile, *others], error

    def _where_quoted(self, line: Plotted, is_call: bool) -> Plotted:
        """The part of a smile that is out of the money, or among the quotes of its own kind.

        Deep in the money, early exercise makes an American's Black volatility dwarf the others.
        """
        quotes, side = self.quotes, 1 if is_call else -1
        deepest = np.min(side * np.append(quotes.strike[quotes.is_call == is_call], quotes.forward))
        shown = side * line.x >= deepest - (line.x[1] - line.x[0])
        return line._replace(y=np.where(shown, line.y, np.nan))
