"""The types that a user's type checker sees."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

T = TypeVar("T")


class SupportsArray(Protocol):
    """A NumPy or JAX array or scalar, or a pandas column."""

    def __array__(self) -> object: ...


_Entry: TypeAlias = float | SupportsArray
Numbers: TypeAlias = _Entry | Sequence[_Entry | Sequence[_Entry]]
Day: TypeAlias = datetime.date | str | SupportsArray
_Time: TypeAlias = float | Day
Times: TypeAlias = _Time | Sequence[_Time | Sequence[_Time]]  # in years, or dates


class Field(Generic[T]):
    """Annotates a field whose constructor argument is a T.

    The noun converts numbers to a float or an array, so reading the field has a different type.
    """

    if TYPE_CHECKING:

        def __get__(self, noun: object, owner: object = None) -> Any: ...
        def __set__(self, noun: object, value: T) -> None: ...


def default(value: object) -> Any:
    """Mark a `Field`'s default, which a type checker would otherwise reject as not a `Field`."""
    return value
