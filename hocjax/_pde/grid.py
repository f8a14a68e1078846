"""The size of a solve."""

import dataclasses
import numbers
import operator

import jax

from .._noun import show

SMALLEST = {"spots": 7, "variances": 5, "steps": 1}
LARGEST = {"spots": 8193, "variances": 513, "steps": 100_000}
# The limit on spots × variances², to which the preconditioner's memory is proportional.
LARGEST_FACTORS = 70_000_000


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Grid:
    """The numbers of mesh nodes in the spot and in the variance, and of time steps to maturity.

    The model and the contract determine where the nodes lie. A grid is static under `jit`.

    Args:
        spots: From 7 to 8,193.
        variances: From 5 to 513, with spots × variances² at most 7e7. These cost the most time and
            memory. `BlackScholes` uses a single one whatever is given, and for it 1 is allowed.
        steps: From 1 to 100,000. Dates, a strong drift and frequent jumps add more.

    >>> Grid(spots=65, variances=25, steps=8)
    Grid(spots=65, variances=25, steps=8)
    """

    spots: int
    variances: int
    steps: int

    def __post_init__(self) -> None:
        for name, smallest in SMALLEST.items():
            count = getattr(self, name)
            whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
            is_one_factor = name == "variances" and whole and count == 1
            if not (is_one_factor or (whole and smallest <= count <= LARGEST[name])):
                raise ValueError(
                    f"Grid: {name} must be an integer from {smallest} to {LARGEST[name]:,}, "
                    f"got {show(count)}"
                )
            object.__setattr__(self, name, operator.index(count))
        if self.spots * self.variances**2 > LARGEST_FACTORS:
            raise ValueError(
                f"Grid: spots × variances² must be at most {LARGEST_FACTORS:,}, to bound the "
                f"memory, got spots={self.spots} and variances={self.variances}"
            )


def finest(grids: list[Grid]) -> Grid:
    """The smallest grid that is as fine as every one of these."""
    names = "spots", "variances", "steps"
    return Grid(**{name: max(getattr(grid, name) for grid in grids) for name in names})
