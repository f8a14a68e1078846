"""Pictures of smiles, Greeks, convergence and fits. Each call returns a matplotlib `Figure`."""

from ._convergence import convergence
from ._fit import fit
from ._greeks import greeks
from ._volatility import smile, surface

__all__ = ["convergence", "fit", "greeks", "smile", "surface"]
