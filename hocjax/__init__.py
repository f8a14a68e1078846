"""Option prices under stochastic volatility, by fourth-order compact finite differences."""

import importlib
from typing import TYPE_CHECKING

from . import _source  # first, so that it sees the files as they are imported
from ._after import after
from ._analytic.fourier import fourier_price
from ._contracts import (
    American,
    Asian,
    Autocallable,
    Barrier,
    Basket,
    Bermudan,
    Book,
    ByDate,
    Cliquet,
    Contract,
    Digital,
    European,
    Forward,
    ForwardStart,
    Lookback,
    NoTouch,
    OneTouch,
    PathContract,
    Payoff,
    Quanto,
    Share,
    TargetForward,
    Trade,
    VarianceOption,
    VarianceSwap,
    Window,
)
from ._implied import implied_volatility
from ._market import Curve, Dividends, Market
from ._models import (
    Bates,
    BlackScholes,
    Correlated,
    Garch,
    Heston,
    Leverage,
    Model,
    Piecewise,
    ThreeHalves,
    WithJumps,
    WithLeverage,
)
from ._pde.grid import Grid
from ._pricing.solution import Solution
from ._pricing.status import Status
from ._pricing.verbs import greeks, grid_for, plan, price, solve
from ._stage.setup import setup
from ._time.schedules import schedule

__version__ = "0.4.0"

_source.note_definitions()

if TYPE_CHECKING:
    from . import paper, plot
    from ._books import Explanation, Risk, explain, ladder, read_book, risk
    from ._calibration import Fit, calibrate, calibrate_leverage, calibration_loss, load_fit
    from ._quotes import Quotes, read_fixings, read_quotes
    from ._simulation import Simulation, sample_paths, simulate
    from ._sweep.sweep import sweep

# These load on first use, so that a process that only prices starts quickly.
_MODULES = ("paper", "plot")
_HOMES = {
    "Explanation": "._books",
    "Risk": "._books",
    "explain": "._books",
    "ladder": "._books",
    "read_book": "._books",
    "risk": "._books",
    "Fit": "._calibration",
    "calibrate": "._calibration",
    "calibrate_leverage": "._calibration",
    "calibration_loss": "._calibration",
    "load_fit": "._calibration",
    "Quotes": "._quotes",
    "read_fixings": "._quotes",
    "read_quotes": "._quotes",
    "Simulation": "._simulation",
    "sample_paths": "._simulation",
    "simulate": "._simulation",
    "sweep": "._sweep.sweep",
}

__all__ = [
    "American",
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bates",
    "Bermudan",
    "BlackScholes",
    "Book",
    "ByDate",
    "Cliquet",
    "Contract",
    "Correlated",
    "Curve",
    "Digital",
    "Dividends",
    "European",
    "Explanation",
    "Fit",
    "Forward",
    "ForwardStart",
    "Garch",
    "Grid",
    "Heston",
    "Leverage",
    "Lookback",
    "Market",
    "Model",
    "NoTouch",
    "OneTouch",
    "PathContract",
    "Payoff",
    "Piecewise",
    "Quanto",
    "Quotes",
    "Risk",
    "Share",
    "Simulation",
    "Solution",
    "Status",
    "TargetForward",
    "ThreeHalves",
    "Trade",
    "VarianceOption",
    "VarianceSwap",
    "Window",
    "WithJumps",
    "WithLeverage",
    "after",
    "calibrate",
    "calibrate_leverage",
    "calibration_loss",
    "explain",
    "fourier_price",
    "greeks",
    "grid_for",
    "implied_volatility",
    "ladder",
    "load_fit",
    "paper",
    "plan",
    "plot",
    "price",
    "read_book",
    "read_fixings",
    "read_quotes",
    "risk",
    "sample_paths",
    "schedule",
    "setup",
    "simulate",
    "solve",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(importlib.import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
