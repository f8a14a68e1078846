"""Pictures of smiles, Greeks, convergence, fits and risk. Each is a matplotlib `Figure`."""

from ._books import ladder, risk
from ._convergence import convergence
from ._explain import explain
from ._explore import explore
from ._fit import fit
from ._greeks import greeks
from ._leverage import leverage, vegas
from ._volatility import smile, surface

__all__ = [
    "convergence",
    "explain",
    "explore",
    "fit",
    "greeks",
    "ladder",
    "leverage",
    "risk",
    "smile",
    "surface",
    "vegas",
]
