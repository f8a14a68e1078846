"""From trades as written to problems in years, by replaying their past over a market's fixings."""

from .ledger import Entry, Ledger, ledger
from .seasoning import as_one_option, seasoned, seasoned_book

__all__ = ["Entry", "Ledger", "as_one_option", "ledger", "seasoned", "seasoned_book"]
