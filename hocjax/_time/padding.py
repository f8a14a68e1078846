"""Lists of dates that keep their length as dates pass, so that a new fixing compiles nothing.

Such a list is padded by repeating its last date. A user's list has no repeats, so it counts as one
with no padding.
"""

import numpy as np

from .._noun import AnyArray, Number, is_traced, numpy_for


def padded(entries: AnyArray, length: int) -> AnyArray:
    return numpy_for(entries).pad(entries, (0, length - len(entries)), mode="edge")


def last_index(dates: AnyArray) -> int | AnyArray:
    """The index of the last date that is not padding."""
    found = numpy_for(dates).sum(dates < dates[-1], dtype=np.int32)
    return found if is_traced(found) else int(found)


def date_count(dates: AnyArray) -> Number:
    """The number of dates that are not padding, as a float."""
    count = last_index(dates) + 1
    return float(count) if isinstance(count, int) else count.astype(dates.dtype)


def is_real(dates: AnyArray) -> AnyArray:
    """Which entries are not padding."""
    return np.arange(len(dates), dtype=np.int32) <= last_index(dates)
