"""Models. One says how the variance and the spot move, and knows no grid."""

from .base import Dynamics, Jumps, M, Model, Piecewise, breaks_in, in_force
from .jumps import Bates, WithJumps
from .leverage import Leverage, WithLeverage
from .variance import Garch, Heston, ThreeHalves

# The models that go by a name alone: in a command, a saved fit, or as a class in `calibrate`.
BUILT_IN: tuple[type[Model], ...] = (Heston, Garch, ThreeHalves, Bates)

__all__ = [
    "BUILT_IN",
    "Bates",
    "Dynamics",
    "Garch",
    "Heston",
    "Jumps",
    "Leverage",
    "M",
    "Model",
    "Piecewise",
    "ThreeHalves",
    "WithJumps",
    "WithLeverage",
    "breaks_in",
    "in_force",
]
