"""Market quotes. Everything here runs on the host in float64, and compiles nothing.

A file goes through decode → table → layouts → reader (with numbers, dates, units and symbols) to
a `Chain`, and a chain through screen → terms (with parity) → select to `Quotes`.
"""

from .quotes import Quotes
from .read import read_quotes

__all__ = ["Quotes", "read_quotes"]
