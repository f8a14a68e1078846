"""The field `kind`, which may be an array of calls and puts. An array is stored as signs."""

from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from jax import Array

from .._noun import Noun, Number, is_traced, numpy_for
from .._types import SupportsArray

if TYPE_CHECKING:
    from collections.abc import Sequence

Kinds: TypeAlias = "str | SupportsArray | Sequence[str | Sequence[str]]"
SIGN = {"call": 1.0, "put": -1.0}


def as_kind(owner: str, kind: object) -> str | Number:
    """One kind stays a string. Several become an array of 1 for a call and −1 for a put."""
    if is_traced(kind):  # already signs, from a contract that was passed through a JAX transform
        return cast(Array, kind)
    words = np.asarray(kind, dtype=object)
    for index, word in np.ndenumerate(words):
        if not (isinstance(word, str) and word in SIGN):
            got = f"{word!r} at index {list(index)}" if index else repr(kind)
            raise ValueError(f'{owner}: kind must be "call" or "put", got {got}')
    if not words.ndim:
        return kind if isinstance(kind, str) else str(words.item())
    signs = np.where(words == "call", 1.0, -1.0)
    signs.flags.writeable = False
    return signs


def by_kind(kind: str | Number, for_a_call: Number, for_a_put: Number) -> Number:
    """Choose between two values by a `kind` from `as_kind`.

    Concrete inputs give a concrete result, even under `jit`.
    """
    if isinstance(kind, str):
        return for_a_call if kind == "call" else for_a_put
    xp = numpy_for(kind, for_a_call, for_a_put)
    return xp.where(*xp.broadcast_arrays(kind > 0, for_a_call, for_a_put))


class KindField:
    """The descriptor of `kind`. It stores an array as signs, and returns it as words."""

    def __get__(self, option: Noun | None, owner: type | None = None) -> str | Number:
        if option is None:
            raise AttributeError("kind")  # which tells `dataclass` that it has no default
        kind = vars(option)["kind"]
        are_signs = not is_traced(kind) and np.issubdtype(getattr(kind, "dtype", str), np.floating)
        return np.where(np.asarray(kind) > 0, "call", "put") if are_signs else kind

    def __set__(self, option: Noun, kind: Kinds) -> None:
        vars(option)["kind"] = as_kind(type(option).__name__, kind)
