"""`ByName`: something for each asset, in the order in which the user gave them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Self, TypeVar

import jax

from ._noun import Noun, show

T = TypeVar("T")


@jax.tree_util.register_pytree_with_keys_class
class ByName(Mapping[str, T]):
    """An immutable mapping that keeps its order through JAX, which would sort a dict's keys."""

    def __init__(self, entries: Iterable[tuple[str, T]]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"{{{', '.join(f'{name!r}: {show(x)}' for name, x in self.items())}}}"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, T]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(name), x) for name, x in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[T]) -> Self:
        return cls(zip(names, values, strict=True))


def named(what: str, given: object, values: str) -> ByName:
    """A user's mapping, or pandas Series, with one or more names as its keys."""
    if not hasattr(given, "items") or hasattr(given, "columns") or not (pairs := [*given.items()]):
        got = f"a {type(given).__name__}" if isinstance(given, Noun) else show(given)
        raise ValueError(f"{what} must map one or more assets' names to {values}, got {got}")
    names = [name for name, _ in pairs]
    for name in names:
        if not isinstance(name, str):
            raise ValueError(f"{what}: an asset's name must be a string, got {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"{what} names {name!r} twice")
    return ByName((str(name), value) for name, value in pairs)


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
