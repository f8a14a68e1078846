"""Reading a `Book` from a file, and its risk under a fit."""

from .reading import read_book
from .report import Risk, risk
from .scenarios import Ladder, ladder

__all__ = ["Ladder", "Risk", "ladder", "read_book", "risk"]
