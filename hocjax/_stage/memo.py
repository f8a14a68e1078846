"""Reusing a result within one solve, where the numbers that decide it are known."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from .programs import is_inlining

T = TypeVar("T")

_ROUNDING = 1e-12  # keys that differ by less than this share are the same


class Memo(Generic[T]):
    """The last few results. A key is a list of numbers and arrays.

    While a program is being traced nothing is kept, since its loops run every turn alike.
    """

    def __init__(self, room: int) -> None:
        self._room = room
        self._kept: list[tuple[np.ndarray, T]] = []
        self.made = 0  # how many results it has kept, now or before

    def find(self, key: Sequence[Any]) -> T | None:
        if not self._kept:
            return None
        numbers = np.hstack(key)
        for i, (other, result) in enumerate(self._kept):
            if (abs(numbers - other) <= _ROUNDING * abs(numbers)).all():
                self._kept.insert(0, self._kept.pop(i))
                return result
        return None

    def get(self, key: Sequence[Any], make: Callable[[], T]) -> T:
        if is_inlining():
            return make()
        if (result := self.find(key)) is None:
            del self._kept[self._room - 1 :]  # frees the oldest before the new one is made
            result = make()
            self._kept.insert(0, (np.hstack(key), result))
            self.made += 1
        return result
