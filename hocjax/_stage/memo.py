"""A small cache for use within one solve, keyed by concrete numbers."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np
from jax.typing import ArrayLike

from .programs import is_inlining

T = TypeVar("T")

_ROUNDING = 1e-12  # keys that differ by less than this share are the same


class Memo(Generic[T]):
    """The `room` most recently used results. A key is a list of numbers and arrays.

    Nothing is cached while a program is being traced, since one loop body then serves every period.
    """

    def __init__(self, room: int) -> None:
        self._room = room
        self._kept: list[tuple[np.ndarray, T]] = []

    def find(self, key: Sequence[ArrayLike]) -> T | None:
        if not self._kept:
            return None
        numbers = np.hstack(key)
        for i, (other, result) in enumerate(self._kept):
            if (abs(numbers - other) <= _ROUNDING * abs(numbers)).all():
                self._kept.insert(0, self._kept.pop(i))
                return result
        return None

    def get(self, key: Sequence[ArrayLike], make: Callable[[], T]) -> T:
        if is_inlining():
            return make()
        if (result := self.find(key)) is None:
            del self._kept[self._room - 1 :]  # frees the oldest before the new one is made
            result = make()
            self._kept.insert(0, (np.hstack(key), result))
        return result
