"""The engine's own immutable records."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(default: object = dataclasses.MISSING) -> Any:
    """Marks a field that is a constant of the compiled program, and not an array."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Record:
    """Subclasses become frozen dataclasses and pytrees."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Shared(NamedTuple):
    """Arrays that all the options of a call have in common, such as a list of dates.

    Any other array in a claim has an entry for each option.
    """

    value: Any


def _is_shared(node: object) -> bool:
    return isinstance(node, Shared)


def arrays_in(tree: object) -> list[Any]:
    """The leaves that can differ from option to option: arrays that are not `Shared`."""
    return [x for x in jax.tree.leaves(tree, _is_shared) if not _is_shared(x) and x.ndim]


def map_arrays(change: Callable[[Any], Any], tree: T) -> T:
    return jax.tree.map(
        lambda x: x if _is_shared(x) or not x.ndim else change(x), tree, is_leaf=_is_shared
    )
