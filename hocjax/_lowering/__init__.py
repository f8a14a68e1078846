"""Lowering: from a contract's terms to the legs that the PDE solves.

This folder alone knows how homogeneity saves solves, where a running number's layers lie, each
contract's default grid, and what the PDE refuses. Each module registers its contracts with the
functions in `base.py`.
"""

from . import (  # noqa: F401
    asian,
    autocallable,
    barriers,
    custom,
    forward_start,
    linear,
    lookback,
    path,
    returns,
    target_forward,
    vanilla,
)
from .base import (
    Leg,
    NeedsSimulationError,
    explain_failure,
    has_two_running_numbers,
    legs_of,
    resolution_of,
)
from .position import discounting
from .tracing import with_functions_traced

__all__ = [
    "Leg",
    "NeedsSimulationError",
    "discounting",
    "explain_failure",
    "has_two_running_numbers",
    "legs_of",
    "resolution_of",
    "with_functions_traced",
]
