"""Why a price is NaN."""

import enum

import numpy as np
from jax.typing import ArrayLike

# The default grids are checked for |r − q| √T up to 20 volatilities. This leaves a margin.
MOST_DRIFT = 22.0


class Status(enum.IntEnum):
    """The outcome for one option. `Solution.status` holds these as integers."""

    OK = 0
    OUT_OF_BOUNDS = 1
    SOLVE_FAILED = 2
    BAD_MODEL = 3
    BAD_INPUT = 4
    DRIFT_TOO_STRONG = 5

    @classmethod
    def worst(cls, statuses: ArrayLike) -> "Status":
        """The most serious status in an array. Bad input ranks first, as it causes the others."""
        found = np.asarray(statuses)
        if not found.any():
            return cls.OK
        return next(
            (x for x in (cls.BAD_INPUT, cls.BAD_MODEL) if x in found), cls(int(found.max()))
        )

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "solved",
    Status.OUT_OF_BOUNDS: (
        "the solve left the no-arbitrage bounds by more than a discretisation error. "
        "Try a finer grid, such as the one from grid_for"
    ),
    Status.SOLVE_FAILED: (
        "an implicit step did not reach its residual, or gave a number that is not finite. "
        "Check that rates and variances are decimals, or try a grid with more steps"
    ),
    Status.BAD_MODEL: (
        "the model's drift(v) and volatility(v) must be finite, not NaN, for every v ≥ 0, "
        "with drift(0) ≥ 0 and volatility(0) = 0. A leverage must be positive and finite"
    ),
    Status.BAD_INPUT: (
        "an argument is out of its range, or NaN. Build it outside the JAX transform to see which"
    ),
    Status.DRIFT_TOO_STRONG: (
        "|r − q| √T is over 20 volatilities, and the default grid cannot be trusted with such a "
        "drift. Check that rates and variances are decimals. Then pass tol=, or a grid from "
        "grid_for, or call solve and read its error"
    ),
}
