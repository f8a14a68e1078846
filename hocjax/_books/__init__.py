"""Reading a `Book` from a file, its risk under a fit, and its change between two fits."""

from .attribution import Explanation, explain
from .measuring import risk
from .reading import read_book
from .report import Risk
from .scenarios import Ladder, ladder

__all__ = ["Explanation", "Ladder", "Risk", "explain", "ladder", "read_book", "risk"]
