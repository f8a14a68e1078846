"""What an earlier fit of a leverage tells a new one, after the market has moved a little."""

from typing import NamedTuple, Self

import numpy as np

from ..._models import Leverage, WithLeverage
from ..._quotes import Quotes
from ..result import Result
from .surface import QuotedSurface


def _carried(values: np.ndarray, old: Quotes, new: Quotes, factor: float) -> np.ndarray:
    """Numbers for the old quotes, read at the nearest expiry and `factor` × the new strikes."""
    found, times = np.empty(len(new)), np.unique(old.maturity)
    for maturity in np.unique(new.maturity):
        nearest = old.maturity == times[np.abs(times - maturity).argmin()]
        for is_call in (False, True):
            # Early exercise parts a call's volatility from that of the put with the same strike.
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
        """The earlier leverage, moved with the spot if the smiles were, and with their level."""
        assert isinstance(fit.model, WithLeverage) and isinstance(fit.model.leverage, Leverage)
        old, new = fit.quotes, surface.quotes

        def changes(factor: float) -> np.ndarray:
            return np.log(
                new.implied_volatility / _carried(old.implied_volatility, old, new, factor)
            )

        factor = min(1.0, old.spot / new.spot, key=lambda factor: np.std(changes(factor)))
        change = changes(factor)
        levels = np.array([np.median(change[smile.indices]) for smile in surface.smiles])
        logs = surface.at_knots(fit.model.leverage, factor) + levels[:, None]
        if fit._mesh_ratio is None or old.exercise != new.exercise:
            return cls(logs, np.ones(len(new)))
        return cls(logs, _carried(fit._mesh_ratio, old, new, factor))
