"""The engine's own immutable records."""

import dataclasses
from typing import Any, NamedTuple, Self, dataclass_transform

import jax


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
