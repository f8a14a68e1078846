"""A warm start for the leverage from an earlier fit, after a small move in the market."""

from typing import NamedTuple, Self

import numpy as np

from ..._models import Leverage, WithLeverage
from ..._quotes import Quotes
from ..result import Result
from .surface import QuotedSurface


def at_new_quotes(values: np.ndarray, old: Quotes, new: Quotes, factor: float = 1.0) -> np.ndarray:
    """Interpolate `values`, one for each old quote, to the new quotes.

    Each new quote reads the nearest old expiry, at `factor` times its own strike.
    """
    found, times = np.empty(len(new)), np.unique(old.maturity)
    for maturity in np.unique(new.maturity):
        nearest = old.maturity == times[np.abs(times - maturity).argmin()]
        for is_call in (False, True):
            # An American call and put with the same strike have different Black volatilities.
            alike = nearest & (old.is_call == is_call)
            known = np.flatnonzero(alike if old.exercise == "american" and alike.any() else nearest)
            known = known[np.argsort(old.strike[known])]
            wanted = (new.maturity == maturity) & (new.is_call == is_call)
            found[wanted] = np.interp(factor * new.strike[wanted], old.strike[known], values[known])
    return found


class Start(NamedTuple):
    logs: np.ndarray | None  # ln L at the knots, or None to start each expiry from the one before
    ratio: np.ndarray  # of each quote's volatility under `price` to that on the fit's own meshes

    @classmethod
    def from_nothing(cls, quotes: Quotes) -> Self:
        return cls(None, np.ones(len(quotes)))

    @classmethod
    def from_fit(cls, fit: Result, surface: QuotedSurface) -> Self:
        """The earlier leverage, scaled at each expiry by the median change in volatility.

        It also moves with the spot, if sticky moneyness explains the new smiles better than sticky
        strike does.
        """
        assert isinstance(fit.model, WithLeverage) and isinstance(fit.model.leverage, Leverage)
        old, new = fit.quotes, surface.quotes

        def changes(factor: float) -> np.ndarray:
            return np.log(
                new.implied_volatility / at_new_quotes(old.implied_volatility, old, new, factor)
            )

        factor = min(1.0, old.spot / new.spot, key=lambda factor: np.std(changes(factor)))
        change = changes(factor)
        levels = np.array([np.median(change[smile.indices]) for smile in surface.smiles])
        logs = surface.at_knots(fit.model.leverage, factor) + levels[:, None]
        if fit._mesh_ratio is None or old.exercise != new.exercise:
            return cls(logs, np.ones(len(new)))
        return cls(logs, at_new_quotes(fit._mesh_ratio, old, new, factor))
