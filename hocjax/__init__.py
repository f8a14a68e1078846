"""Option prices under stochastic volatility, by fourth-order compact finite differences."""

from ._analytic.black import implied_volatility
from ._analytic.fourier import fourier_price
from ._contracts import American, Barrier, Bermudan, Digital, European, NoTouch
from ._market import Curve, Dividends, Market
from ._models import Garch, Heston, Model, Piecewise, ThreeHalves
from ._pde.grid import Grid
from ._pricing.greeks import greeks
from ._pricing.price import price
from ._pricing.solution import Solution, solve
from ._pricing.status import Status

__all__ = [
    "Grid",
    "Solution",
    "Status",
    "greeks",
    "price",
    "solve",
    "American",
    "Barrier",
    "Bermudan",
    "Curve",
    "Digital",
    "Dividends",
    "European",
    "Garch",
    "Heston",
    "Market",
    "Model",
    "NoTouch",
    "Piecewise",
    "ThreeHalves",
    "fourier_price",
    "implied_volatility",
]
