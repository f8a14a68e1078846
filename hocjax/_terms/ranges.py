"""FIRST:LAST:STEP. A range never misses its end silently."""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from decimal import Decimal

MOST_ENTRIES = 100_000
_ROUNDING = Decimal("1e-6")  # of a step. A range that ends this near to LAST has reached it


def _print_warning(message: str) -> None:
    print(f"hocjax: warning: {message}", file=sys.stderr)


# Who is told of a range that stops short. `read_book` listens too, to add the cell's place.
listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_print_warning)


def require_order(text: str, holds: bool) -> None:
    if not holds:
        raise ValueError(f"FIRST:LAST:STEP needs FIRST <= LAST and STEP > 0, got {text!r}")


def evenly(text: str, first: float, last: float, step: float) -> list[float]:
    """The entries up to `last`. If the steps reach it, the final entry equals it exactly."""
    require_order(text, step > 0 and first <= last)
    # In decimal arithmetic 0.1:0.4:0.1 passes through 0.3 exactly.
    start, end, size = (Decimal(repr(value)) for value in (first, last, step))
    if end - start >= MOST_ENTRIES * size:
        raise ValueError(f"a range may have at most {MOST_ENTRIES:,} entries, got {text!r}")
    steps = (end - start) / size
    entries = [float(start + k * size) for k in range(int(steps + _ROUNDING) + 1)]
    return [*entries[:-1], last] if steps - (len(entries) - 1) <= _ROUNDING else entries


def stops_short(text: str, reached: str, *, refuse: bool = False) -> None:
    """Report a range whose steps miss LAST. `reached` is the entry that it ends on."""
    fault = f"the steps of {text!r} miss its end, and stop at {reached}"
    remedy = f"End the range at {reached}, and list any later entry after it"
    if refuse:
        raise ValueError(f"{fault}. {remedy}")
    listener.get()(f"{fault}. {remedy}")
