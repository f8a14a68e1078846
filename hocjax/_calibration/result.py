"""The data of a calibration. `Fit` adds the methods that users call."""

import dataclasses
from typing import Generic, NamedTuple

import numpy as np

from .._market import Market
from .._models import M, WithLeverage
from .._pde.grid import Grid
from .._quotes import Quotes


class LossTerms(NamedTuple):
    """The weights and the Feller penalty that `calibrate` used, which `Fit.vegas` needs."""

    weights: np.ndarray | None = None
    feller: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Generic[M]):
    model: M
    quotes: Quotes
    converged: bool
    message: str
    implied_volatility: np.ndarray
    standard_errors: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    grid: Grid | None
    _loss: LossTerms = LossTerms()
    # For a fitted leverage: each quote's volatility under `price`, over that on the coarse meshes
    # of the fit. A later fit starts from these ratios.
    _mesh_ratio: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.implied_volatility.flags.writeable = False

    @property
    def market(self) -> Market:
        return self.quotes.market._with(as_of=self.quotes.as_of)

    @property
    def residuals(self) -> np.ndarray:
        return self.implied_volatility - self.quotes.implied_volatility

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def _is_of_leverage(self) -> bool:
        """Whether this came from `calibrate_leverage`, whose fits have no free parameters."""
        return isinstance(self.model, WithLeverage) and not self.bounds
