"""`ByDate`: a term that changes from one of a contract's dates to the next."""

import numpy as np

from .._noun import AnyArray, Noun, Number, Rule, numpy_for, require_sequence, schedule, show
from .._types import Field, Numbers


class ByDate(Noun):
    """A term with one value for each of a contract's dates.

    A plain list would mean several options instead. Use it for an `Autocallable`'s `coupon` or
    `coupon_barrier`, and for the `lower` or `upper` of a barrier that is watched on dates.

    Args:
        values: One list, as long as the contract's `times` or `watch`.

    >>> ByDate([2, 2.5, 3])
    ByDate(values=[2, 2.5, 3])
    """

    values: Field[Numbers]

    def _check_structure(self) -> None:
        require_sequence("ByDate: values", self.values)
        if np.ndim(self.values) > 1:
            raise ValueError(f"ByDate: values must be one list, got shape {self.values.shape}")


def require_one_each(name: str, term: ByDate | Number, dates: str, count: int) -> None:
    if isinstance(term, ByDate) and term.values.shape[-1] != count:
        raise ValueError(
            f"{name} must have an entry for each of the {count} {dates}, got {show(term)}"
        )


def all_of(term: ByDate | Number) -> Number:
    """The values of a `ByDate`, or any other term unchanged."""
    return term.values if isinstance(term, ByDate) else term


def on(term: ByDate | Number, index: AnyArray) -> Number:
    """The term's value on the date with this index."""
    return numpy_for(term, index).asarray(term.values)[index] if isinstance(term, ByDate) else term


def without_first(term: ByDate | Number | None, count: int) -> ByDate | Number | None:
    return ByDate(term.values[count:]) if isinstance(term, ByDate) else term


def rule_for(rule: Rule, term: ByDate | Number) -> Rule:
    """Adapt a check on `all_of(term)`: one bad entry of a `ByDate` invalidates every option."""
    return schedule(rule) if isinstance(term, ByDate) else rule
