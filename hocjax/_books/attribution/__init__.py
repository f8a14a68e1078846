"""Why a book's value changed between two fits.

`moves` says how the market moved, and `overnight` what happened to each trade. `terms` multiplies
the earlier day's Greeks by the moves, and `verb` sets them against the change in value.
"""

from .explanation import Explanation
from .verb import explain

__all__ = ["Explanation", "explain"]
