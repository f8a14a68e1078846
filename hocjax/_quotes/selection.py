"""The data of `Quotes`, in a base class so that `report` can use it without an import cycle."""

import datetime

import numpy as np

from .._market import Market


class Selection:
    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray
    price: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    implied_volatility: np.ndarray
    forward: np.ndarray
    discount: np.ndarray
    market: Market
    as_of: datetime.date | None
    exercise: str
    _origin: dict[str, str]
    _left_out: dict[str, int]

    @property
    def spot(self) -> float:
        return self.market.spot

    @property
    def kind(self) -> np.ndarray:
        return np.where(self.is_call, "call", "put")

    @property
    def origin(self) -> dict[str, str]:
        return dict(self._origin)

    @property
    def left_out(self) -> dict[str, int]:
        return dict(self._left_out)

    def __len__(self) -> int:
        return len(self.strike)
