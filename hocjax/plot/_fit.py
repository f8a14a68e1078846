"""Market against model, for each expiry."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._calibration import Fit
from .._quotes import Quotes
from .._quotes.black import black_deviation
from .._quotes.report import expiry_date
from ._figure import pyplot
from ._leverage import leverage
from ._marks import mark_quotes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_PANELS = 60
_FOOT = 3.6  # inches, for the residuals and the leverage


def _bid_and_ask(quotes: Quotes) -> np.ndarray:
    """Bids and asks as implied volatilities. One outside the no-arbitrage bounds gets the mid's."""
    side = np.where(quotes.is_call, 1.0, -1.0)
    prices = np.stack([quotes.bid, quotes.ask]) / quotes.discount
    volatility = black_deviation(side, quotes.forward, quotes.strike, prices)
    volatility /= np.sqrt(quotes.maturity)
    return np.where(np.isnan(volatility) & ~np.isnan(prices), quotes.implied_volatility, volatility)


def _expiry(quotes: Quotes, maturity: float) -> str:
    days = round(maturity * 365, 2)
    return expiry_date(quotes, maturity) or f"{days:g} day{'s' * (days != 1)}"


def _panel(axes: "Axes", fit: Fit, maturity: float, sides: np.ndarray) -> None:
    quotes = fit.quotes
    here = np.flatnonzero(quotes.maturity == maturity)
    here = here[np.argsort(quotes.strike[here], kind="stable")]
    strike = quotes.strike[here]
    if not np.isnan(sides[:, here]).all():
        axes.vlines(strike, *100 * sides[:, here], color="0.6", linewidth=1, label="bid to ask")
    market = 100 * quotes.implied_volatility[here]
    axes.plot(strike, market, "o", color="C0", markersize=2 + (len(here) < 30), label="market")
    # An American call and put with the same strike have different Black volatilities.
    american = quotes.exercise == "american"
    for line in (here[quotes.is_call[here]], here[~quotes.is_call[here]]) if american else (here,):
        model, marker = 100 * fit.implied_volatility[line], "_" if len(line) == 1 else ""
        axes.plot(quotes.strike[line], model, marker=marker, color="C1", label="model")
    rmse = 100 * np.sqrt(np.mean(fit.residuals[here] ** 2))
    axes.set_title(f"{_expiry(quotes, maturity)}, rmse {rmse:.2f}", fontsize="medium")
    axes.locator_params(nbins=4)


def fit(fit: Fit) -> "Figure":
    """The market's and the model's implied volatilities for each expiry, with bid and ask.

    Nothing is priced, so it is as quick for a fit from `load_fit`. Of more than 60 expiries it
    draws 60, spread evenly, and its title says so. Beneath them are the residuals of all the
    quotes, and a fitted leverage.

    Args:
        fit: From `calibrate`, `calibrate_leverage` or `load_fit`.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be a Fit, as calibrate returns, got {type(fit).__name__}")
    every = np.unique(fit.quotes.maturity)
    count = min(len(every), _MOST_PANELS)
    shown = every[np.linspace(0, len(every) - 1, count).round().astype(int)]
    columns = min(count, math.ceil(math.sqrt(1.2 * count)))
    rows = math.ceil(count / columns)
    size = (max(2.7 * columns, 10 if fit._is_of_leverage else 6.4), 2.1 * rows + _FOOT + 1)
    figure = pyplot().figure(figsize=size, layout="constrained")
    head, foot = figure.add_gridspec(2, 1, height_ratios=[2.1 * rows, _FOOT])
    smiles, sides = head.subgridspec(rows, columns), _bid_and_ask(fit.quotes)
    for number, maturity in enumerate(shown.tolist()):
        panel = figure.add_subplot(smiles[number])
        _panel(panel, fit, maturity, sides)
        panel.set_xlabel("strike" if number >= count - columns else "")
        panel.set_ylabel("" if number % columns else "implied volatility, %")
    residuals, *others = map(figure.add_subplot, foot.subgridspec(1, 1 + fit._is_of_leverage))
    mark_quotes(residuals, fit.quotes, 100 * fit.residuals, "model less market, points", 90)
    residuals.set_title("residuals", fontsize="medium")
    for panel in others:
        leverage(fit, ax=panel)
        panel.set_title("leverage", fontsize="medium")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.axes[0].legend(legend.values(), legend.keys(), fontsize="small", frameon=False)
    some = f" ({count} of {len(every):,} expiries)" if count < len(every) else ""
    figure.suptitle(f"{fit._subject()}: {fit._headline()}{some}")
    return figure
