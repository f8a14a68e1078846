"""Shifting times to a later today, for models, markets and contracts."""

import numpy as np

from .._noun import Number, elementwise, is_traced, show
from .same import ROUNDING


def concrete_times(what: str, times: Number) -> np.ndarray:
    """Refuse traced times: how many of them have passed decides the shape of the result."""
    if is_traced(times):
        raise ValueError(f"after needs {what} as concrete numbers, outside jit, vmap and grad")
    return np.asarray(times, float)


def count_passed(what: str, times: Number, time: float, today_too: bool = False) -> int:
    """How many of a sorted list of times lie before `time`, or with `today_too` also on it."""
    last = time + (ROUNDING if today_too else -ROUNDING)
    counts = np.unique(np.sum(concrete_times(what, times) < last, axis=-1))
    if len(counts) > 1:
        raise ValueError(f"after needs the same number of {what} to have passed in a whole batch")
    return int(counts.max(initial=0))


def moved_up(times: Number, time: float) -> Number:
    """The times as measured from the new today. Those on or before it become exactly 0."""
    if is_traced(times):
        return elementwise("maximum", times - time, 0.0)
    left = np.asarray(times, float) - time
    left = np.where(left > ROUNDING, left, 0.0)
    return left if left.ndim else float(left)


def require_unexpired(owner: str, maturity: Number, time: float) -> None:
    if not is_traced(maturity) and np.any(np.asarray(maturity) < time - ROUNDING):
        raise ValueError(
            f"{owner}: after {time:g} years it has expired, and what it paid depends on a past "
            f"spot. Its maturity is {show(maturity)}"
        )
