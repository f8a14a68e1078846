"""The one rule that tells fractions from percentages by their size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Quantity:
    """Numbers are fractions if none is above `usual`, and percentages if they reach `absurd`.

    Between the two, only the user can say.
    """

    option: str  # the argument of `read_quotes` that states the unit
    usual: float
    absurd: float
    typical: Callable[[np.ndarray], np.floating]  # the statistic compared with `absurd`
    example: str

    def too_large(self, values: np.ndarray) -> bool:
        """Whether the values are too large to be fractions. Zeros and NaNs are ignored."""
        sizes = np.abs(values[np.abs(values) > 0])
        return bool(sizes.size and self.typical(sizes) >= self.absurd)

    def unit(self, values: np.ndarray) -> str | None:
        if not np.any(np.abs(values) > self.usual):
            return "fraction"
        return "percent" if self.too_large(values) else None

    def require_fractions(self, name: str, values: np.ndarray) -> None:
        if self.too_large(values):
            largest = np.ravel(values)[np.nanargmax(np.abs(values))]
            raise ValueError(f"{name} must be a fraction {self.example}, got {largest:g}")


# A wing's volatility may be over 500%, but not most of a surface's. No rate may be 100%.
VOLATILITY = Quantity("volatility_unit", 1.0, np.nextafter(5, 6), np.median, "(0.2 is 20%)")
RATE = Quantity("rate_unit", 0.1, 1.0, np.max, "between -1 and 1 (0.04 is 4%)")
