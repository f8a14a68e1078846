"""JSON whose entries are checked as they are read, with errors that say where."""

import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from .._noun import Noun
from .._quotes.report import printable

T = TypeVar("T")
N = TypeVar("N", bound=Noun)

_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "an integer"}


class JsonObject:
    """A JSON object. `where` is its path in the document, such as "fit.bounds.", for errors."""

    def __init__(self, entries: dict[str, object], where: str = "") -> None:
        self.entries, self.where = entries, where

    def wrong(self, key: str, allowed: str) -> ValueError:
        """The error to raise for an entry that is not what is `allowed`."""
        got = reprlib.repr(self.entries[key])
        return ValueError(f"{self.where}{printable(key)} must be {allowed}, got {got}")

    def get(self, key: str, kind: type | None = None) -> Any:
        if key not in self.entries:
            raise ValueError(f"{self.where}{key} is missing")
        if kind and type(self.entries[key]) is not kind:
            raise self.wrong(key, _KINDS[kind])
        return self.entries[key]

    def child(self, key: str) -> "JsonObject":
        return JsonObject(self.get(key, dict), f"{self.where}{key}.")

    def each(self, key: str, kind: type[T]) -> dict[str, T]:
        """The entries of the object at `key`, all of which must be of this type."""
        child = self.child(key)
        return {name: child.get(name, kind) for name in child.entries}

    def among(self, key: str, allowed: list[str]) -> list[str]:
        """The list at `key`, all of whose items must be among `allowed`."""
        if not all(each in allowed for each in self.get(key, list)):
            raise self.wrong(key, f"a list of {', '.join(allowed)}")
        return self.get(key)

    def number(self, key: str) -> float:
        if not _is_number(self.get(key)):
            raise self.wrong(key, "a finite number")
        return float(self.get(key))

    def numbers(self, key: str, count: int | None = None, gaps: bool = False) -> np.ndarray:
        """A list of finite numbers. With `gaps`, null is allowed too, and becomes NaN."""
        values = self.get(key, list)
        if not all(_is_number(each) or (gaps and each is None) for each in values):
            raise self.wrong(key, "a list of finite numbers")
        if count not in (None, len(values)):
            raise self.wrong(key, f"{count} numbers long, not {len(values)}")
        return np.array(values, float)

    def table(self, key: str) -> np.ndarray:
        """A list of numbers, or rows of them."""
        rows = self.get(key, list)
        if not rows or not isinstance(rows[0], list):
            return self.numbers(key)
        each = (JsonObject({key: row}, self.where).numbers(key, len(rows[0])) for row in rows)
        return np.stack(list(each))

    def number_or(self, key: str, cls: type[N]) -> float | N:
        """A number, or an object with the fields of `cls`, such as a `Curve` or a `Piecewise`."""
        if not isinstance(self.get(key), dict):
            return self.number(key)
        self.child(key).require_only(cls._names())
        return cls(*map(self.child(key).numbers, cls._names()))

    def require_only(self, keys: Sequence[str]) -> None:
        """Require exactly these keys, where ignoring an unknown one could change the prices."""
        if sorted(self.entries) != sorted(keys):
            got = reprlib.repr(list(self.entries))
            raise ValueError(f"{self.where[:-1]} must hold {', '.join(keys)}; got {got}")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """An `object_pairs_hook` that refuses a repeated key, of which `json` would keep the last."""
    entries: dict[str, object] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} appears twice")
        entries[key] = value
    return entries
