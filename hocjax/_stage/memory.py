"""Returning the memory that compiling has freed to the operating system."""

import ctypes
import functools
import itertools
import platform
from collections.abc import Callable

_EVERY = 8  # programs
_count = itertools.count(1)


@functools.cache
def _trim() -> Callable[[int], int] | None:
    """glibc keeps freed memory that lies between blocks in use, until it is asked for it."""
    return ctypes.CDLL(None).malloc_trim if platform.libc_ver()[0] == "glibc" else None


def after_compiling() -> None:
    if next(_count) % _EVERY == 0 and (trim := _trim()):
        trim(0)
