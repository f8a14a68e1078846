"""Pictures of smiles, Greeks, convergence, fits and vegas. Each is a matplotlib `Figure`."""

from ._convergence import convergence
from ._fit import fit
from ._greeks import greeks
from ._leverage import leverage, vegas
from ._volatility import smile, surface

__all__ = ["convergence", "fit", "greeks", "leverage", "smile", "surface", "vegas"]
