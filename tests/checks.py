"""NumPy's assertions count NaN as equal to NaN. These fail on it, unless told `equal_nan=True`.

ruff bans NumPy's own in the rest of the project.
"""

import functools

import numpy as np


def _refusing_nan(compare):
    @functools.wraps(compare)
    def checked(actual, desired, *arguments, equal_nan=False, **options):
        __tracebackhide__ = True
        found = np.asarray(actual)
        assert equal_nan or found.dtype.kind not in "fc" or not np.isnan(found).any(), found
        compare(actual, desired, *arguments, **options)

    return checked


assert_allclose = _refusing_nan(np.testing.assert_allclose)  # noqa: TID251
assert_array_equal = _refusing_nan(np.testing.assert_array_equal)  # noqa: TID251
