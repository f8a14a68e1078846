"""The models. Each says how the variance and the spot move, and leaves the mesh to the engine."""

from .base import M, Model
from .black_scholes import BlackScholes
from .correlated import Correlated
from .dynamics import Dynamics, Jumps, KnownVariance, VarianceProcess
from .jumps import Bates, WithJumps
from .leverage import Leverage, WithLeverage
from .piecewise import Piecewise, breaks_in, in_force
from .variance import Garch, Heston, ThreeHalves

# The models that can be chosen by name: in a command, in a saved fit, or as a class in `calibrate`.
BUILT_IN: tuple[type[Model], ...] = (Heston, Garch, ThreeHalves, Bates, BlackScholes)

__all__ = [
    "BUILT_IN",
    "Bates",
    "BlackScholes",
    "Correlated",
    "Dynamics",
    "Garch",
    "Heston",
    "Jumps",
    "KnownVariance",
    "Leverage",
    "M",
    "Model",
    "Piecewise",
    "ThreeHalves",
    "VarianceProcess",
    "WithJumps",
    "WithLeverage",
    "breaks_in",
    "in_force",
]
