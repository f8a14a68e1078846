"""One error message for the trades of a book that were refused, or that failed."""

from collections.abc import Sequence

_NAMED = 8  # the most trades that it lists


def of_trades(faults: Sequence[tuple[str, Exception]]) -> str:
    """A line for each fault, which is a trade's name as it is to be shown, and its error."""
    lines = [f"trade {name}: {error}" for name, error in faults[:_NAMED]]
    more = [f"and {len(faults) - _NAMED:,} more"] * (len(faults) > _NAMED)
    return "\n".join(lines + more)
