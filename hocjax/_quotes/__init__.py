"""Market quotes. Everything here runs on the host in float64, and compiles nothing.

A source goes through sources → table (with blocks and matrix) → layouts → reader (with listing,
exercise and maturities) to a `Chain`. That goes through screen → denomination → terms (with
parity) → evidence → select to `Quotes`. How vendors spell things is data, in spellings.toml.
"""

from .quotes import Quotes
from .read import read_quotes

__all__ = ["Quotes", "read_quotes"]
