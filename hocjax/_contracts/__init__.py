"""What is priced. A contract knows no grid: it describes itself as a sum of claims."""

from .autocallable import Autocallable
from .barriers import Barrier, NoTouch, OneTouch
from .base import Instrument
from .book import Book
from .by_date import ByDate
from .custom import Contract, Payoff
from .forward_start import ForwardStart
from .vanilla import American, Bermudan, Digital, European
from .watch import Window

__all__ = [
    "American",
    "Autocallable",
    "Barrier",
    "Bermudan",
    "Book",
    "ByDate",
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
