"""The numerical settings of a solve."""

from typing import NamedTuple

from .grid import Grid
from .mesh.constants import Constants


class Method(NamedTuple):
    grid: Grid
    # The default grid's steps. Extra steps for a strong drift scale with grid.steps over this.
    usual_steps: int
    thinning: float = 1.0  # scales the number of steps in every period
    rarity_scale: float = 1.0  # scales −ln(the probability of leaving the domain)
    points: int = 4  # Gauss points in each cell, for smoothing a user's payoff or event
    order: int = 4  # 2 gives the standard central scheme, for comparison
    slopes: bool = False  # whether a transposed march also carries delta and gamma
    # Whether derivatives leave the nodes where they are. Only those by the model, the rates and
    # today's time are then valid.
    holds_mesh: bool = False
    constants: Constants = Constants()
