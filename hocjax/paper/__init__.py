"""Düring and Fournié's paper (2012), rerun on the engine that prices everything else.

The paper's σ is our variance, and its v is our `xi`. Its mesh is uniform in x = ln(S/K) and
y = variance / xi, with the same step h in both, and its time step is k.
"""

from ._scheme import risk_neutral, stencils, step_stencils
from ._setup import Setup
from ._solve import solve
from ._stability import amplification, max_amplification
from ._study import study

__all__ = [
    "Setup",
    "amplification",
    "max_amplification",
    "risk_neutral",
    "solve",
    "stencils",
    "step_stencils",
    "study",
]
