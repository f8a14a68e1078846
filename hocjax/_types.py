"""The types that a user's type checker sees."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

T = TypeVar("T")


class SupportsArray(Protocol):
    """A NumPy or JAX array or scalar, or a pandas column."""

    def __array__(self) -> Any: ...


_Entry: TypeAlias = float | SupportsArray
Numbers: TypeAlias = _Entry | Sequence[_Entry | Sequence[_Entry]]


class Field(Generic[T]):
    """Annotates a field that is given as a T, and kept as floats or as the noun that was given."""

    if TYPE_CHECKING:

        def __get__(self, noun: object, owner: object = None) -> Any: ...
        def __set__(self, noun: object, value: T) -> None: ...


def default(value: object) -> Any:
    """A `Field`'s default."""
    return value
