"""What is priced. A contract knows no grid: it describes itself as a sum of claims."""

from .barriers import Barrier, NoTouch, OneTouch, Window
from .base import Instrument
from .custom import Contract, Payoff
from .forward_start import ForwardStart
from .vanilla import American, Bermudan, Digital, European

__all__ = [
    "American",
    "Barrier",
    "Bermudan",
    "Contract",
    "Digital",
    "European",
    "ForwardStart",
    "Instrument",
    "NoTouch",
    "OneTouch",
    "Payoff",
    "Window",
]
