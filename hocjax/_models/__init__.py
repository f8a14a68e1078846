"""Models. One says how the variance and the spot move, and knows no grid."""

from .base import Dynamics, Jumps, Model, Piecewise, breaks_in, in_force
from .jumps import Bates, WithJumps
from .leverage import Leverage, WithLeverage
from .variance import Garch, Heston, ThreeHalves

__all__ = [
    "Bates",
    "Dynamics",
    "Garch",
    "Heston",
    "Jumps",
    "Leverage",
    "Model",
    "Piecewise",
    "ThreeHalves",
    "WithJumps",
    "WithLeverage",
    "breaks_in",
    "in_force",
]
