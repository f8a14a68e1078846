"""The contracts. Each states its terms, as a `TermSheet`, and knows no engine."""

from .asian import Asian
from .autocallable import Autocallable
from .barriers import Barrier, NoTouch, OneTouch
from .base import Instrument
from .basket import Basket
from .book import Book
from .by_date import ByDate
from .custom import Contract, Payoff
from .forward_start import ForwardStart
from .linear import Forward, Share
from .lookback import Lookback
from .path import PathContract
from .quanto import Quanto
from .returns import Cliquet, VarianceOption, VarianceSwap
from .target_forward import TargetForward
from .trade import Trade
from .vanilla import American, Bermudan, Digital, European
from .watch import Window

__all__ = [
    "American",
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bermudan",
    "Book",
    "ByDate",
    "Cliquet",
    "Contract",
    "Digital",
    "European",
    "ForwardStart",
    "Instrument",
    "Lookback",
    "NoTouch",
    "OneTouch",
    "PathContract",
    "Payoff",
    "Quanto",
    "TargetForward",
    "VarianceOption",
    "VarianceSwap",
    "Window",
    "Forward",
    "Share",
    "Trade",
]
