"""Market quotes. Everything here runs on the host in float64, and compiles nothing.

`read.py` goes through the folders in this order. The first two know nothing of options.

    source   opens a file, an archive, a workbook or a data frame as a `Table`
    table    holds cells with their line numbers, and reads numbers and dates from them
    layout   finds what the columns and titles mean, and fills `RawQuotes` from them
    terms    finds the spot, the rates and the forwards: `MarketTerms`
    checks   tests that interpretation against the table's own numbers, and selects the `Quotes`

`fixings.py` reads a price history with the first two.
"""

from .fixings import read_fixings
from .quotes import Quotes
from .read import read_quotes

__all__ = ["Quotes", "read_fixings", "read_quotes"]
