"""The fit of a leverage to all the expiries in turn, on coarse meshes."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._models import Leverage, Model, WithLeverage
from ..._pricing.status import Status
from ..._quotes import Quotes
from ..loss import Options
from ..progress import Progress
from .knots import KNOTS, SPOTS, basis
from .march import ExpiryMarch
from .smile import Prior, Smile, fit_piece

# How far the table reaches, relative to the quotes, by the model's number of factors. A local
# volatility carries all of the skew, so it is still steep at the last quote, and levels off later.
_REACH = {1: 1.25, 2: 1.0}


class Fitted(NamedTuple):
    logs: np.ndarray  # ln L, with a row for each expiry
    volatility: np.ndarray  # of each quote as a European, on the fit's own meshes
    unsettled: list[float]  # the maturities at which Gauss–Newton did not converge


class QuotedSurface:
    """A model, and the quotes that its leverage is fitted to, with a `Smile` for each expiry."""

    def __init__(self, model: Model, quotes: Quotes, spots: int = SPOTS) -> None:
        self.model, self.quotes = model, quotes
        options, times = Options.of(quotes, model), np.unique(quotes.maturity)
        reach = _REACH[model._dynamics().factors]
        self.smiles = [
            Smile(quotes, options, np.flatnonzero(quotes.maturity == t), spots, reach)
            for t in times
        ]
        self.rows = [smile.row for smile in self.smiles]
        knots = [row.knots for row in self.rows]
        self.priors = [*map(Prior.of, knots, [None, *self.rows[:-1]])]
        self.guess = self.smiles[0].guess(self._first_volatility())

    def moved(self, model: Model, quotes: Quotes) -> Self:
        """For the same options in a moved market, with the same knots, priors and weights."""
        moved = type(self)(model, quotes)
        moved.rows, moved.priors, moved.guess = self.rows, self.priors, self.guess
        for smile, today in zip(moved.smiles, self.smiles, strict=True):
            smile.row, smile.noise = today.row, today.noise
        return moved

    def _first_volatility(self) -> float:
        """Roughly the model's volatility up to the first expiry, from the drift of its variance."""
        model, steps = self.model._innermost()._at(0.0), 8
        variance: Any = np.float64(model.v0)
        total = 0.0
        for _ in range(steps):
            move = self.smiles[0].maturity / steps * float(model.drift(variance + 1e-12))
            variance = np.clip(variance + move, variance / 2, variance * 2 + 0.01)
            total += variance / steps
        return max(total, 1e-6) ** 0.5

    def levered(self, logs: np.ndarray) -> WithLeverage:
        times = [smile.maturity for smile in self.smiles[:-1]]
        spots = np.stack([row.spots for row in self.rows])
        return WithLeverage(self.model, Leverage(times, spots, np.exp(self.in_table(logs))))

    def in_table(self, logs: np.ndarray) -> np.ndarray:
        """From ln L at each expiry's knots to ln L in the table. Any further axes are kept."""
        return np.einsum("ek...,eks->es...", logs, np.stack([row.from_knots for row in self.rows]))

    def at_knots(self, leverage: Leverage, factor: float = 1.0) -> np.ndarray:
        """ln L of any `Leverage` at `factor` times the knots, midway between the expiries."""
        ends = np.array([0, *(smile.maturity for smile in self.smiles)])
        pieces = np.searchsorted(leverage.times, (ends[1:] + ends[:-1]) / 2)
        logs = np.log(leverage.values)
        spots = np.broadcast_to(leverage.spots, logs.shape)
        return np.stack(
            [
                logs[piece] @ basis(spots[piece], factor * row.knots)
                for piece, row in zip(pieces, self.rows, strict=True)
            ]
        )

    def march(self, logs: np.ndarray, piece: int) -> ExpiryMarch:
        leverage, maturity = self.levered(logs).leverage, self.smiles[piece].maturity
        march = ExpiryMarch(
            self.model, self.quotes.market, leverage, piece, self.rows[piece], maturity
        )
        if not march.is_sound:
            raise ValueError(f"{self.model}: {Status.BAD_MODEL.message}")
        return march

    def volatilities(self, logs: np.ndarray) -> np.ndarray:
        """Each quote's volatility as a European under this ln L, on the fit's own meshes."""
        volatility, before, weights = np.empty(len(self.quotes)), None, np.zeros(0)
        for j, smile in enumerate(self.smiles):
            march = self.march(logs, j)
            weights = march.start()[0] if before is None else march.taken_over(weights, before)
            stack = march.crossed(weights, logs[j])
            volatility[smile.indices] = smile.volatilities(march.puts(smile.strikes), stack)[0]
            weights, before = stack[0], march
        return volatility

    def fit(self, ratio: np.ndarray, start: np.ndarray | None, progress: Progress) -> Fitted:
        """Fit each expiry in turn, from ln L in `start`, or else from the previous expiry's.

        `ratio` multiplies each volatility on these meshes before it is compared with its quote.
        """
        logs = np.zeros((len(self.smiles), KNOTS)) if start is None else start.copy()
        volatility, unsettled = np.empty(len(self.quotes)), []
        before, weights = None, np.zeros(0)
        for j, smile in enumerate(progress.watch("fitting the leverage", self.smiles)):
            earlier = logs[j - 1] if j else self.guess
            if start is None:
                logs[j] = earlier @ self.rows[j - 1].basis(smile.row.knots) if j else earlier
            march = self.march(logs, j)
            weights = march.start()[0] if before is None else march.taken_over(weights, before)
            prior = self.priors[j].own, self.priors[j].earlier @ earlier
            piece = fit_piece(smile, march, weights, prior, logs[j], ratio[smile.indices])
            logs[j], weights, volatility[smile.indices], before = *piece[:3], march
            unsettled += [] if piece.has_settled else [smile.maturity]
        return Fitted(logs, volatility, unsettled)
