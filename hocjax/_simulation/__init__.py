"""Monte Carlo prices: the contracts' term sheets, replayed over simulated paths."""

from .result import Simulation
from .sampling import sample_paths
from .verb import simulate

__all__ = ["Simulation", "sample_paths", "simulate"]
