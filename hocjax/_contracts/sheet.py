"""`TermSheet`: a contract's terms, as rules that run forward, in money, on the real spot.

The rules are elementwise, on NumPy or JAX arrays. So the same ones serve one history of fixings,
and many simulated paths at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._noun import AnyArray, Number, elementwise, numpy_for
from .watch import Watcher

# What a contract remembers of its past dates: a number, or a tuple of them.
State: TypeAlias = Any
Condition: TypeAlias = Number | np.bool


class Fixed(NamedTuple):
    """What one date does to a contract that is still alive."""

    state: State
    cash: Number = 0.0  # paid on the date
    ends: Condition = False  # whether it ends early. The last date ends it in any case


# Its arguments are the date's index, the spot, the state before the date, and whether the barrier
# has been touched, on this date or earlier.
DateRule: TypeAlias = Callable[[AnyArray, AnyArray, State, Condition], Fixed]


class Knock(NamedTuple):
    """A barrier. On a date of the contract's own, it is watched before that date's rule runs."""

    watcher: Watcher
    ends: bool = False  # whether a touch ends the contract. If not, the rule is told of it
    cash: Number = 0.0  # paid at a touch that ends it


class Exercise(NamedTuple):
    """The holder's right to end the contract early. A knock-in has it only after the touch."""

    times: AnyArray | None  # None is any time
    cash: Callable[[AnyArray], Number]  # as a function of the spot


class TermSheet(NamedTuple):
    """All that a contract promises.

    Attributes:
        times: The dates of `rule`, along the last axis. The last is the maturity.
        rule: None for a user's `Contract` with an `on_date`, which runs only backward.
        start: The state today, before any date at time 0.
        pays_early: Whether `rule` may pay, or end the contract, before its last date.
    """

    times: AnyArray
    rule: DateRule | None
    start: State = ()
    pays_early: bool = False
    knock: Knock | None = None
    exercise: Exercise | None = None


def paying_at(maturity: Number, payoff: Callable[[AnyArray, Condition], Number]) -> TermSheet:
    """A contract with one date. `payoff` takes the spot, and whether a barrier was touched."""

    def rule(index: AnyArray, spot: AnyArray, state: State, touched: Condition) -> Fixed:
        return Fixed(state, payoff(spot, touched))

    return TermSheet(listed(maturity), rule)


def listed(*times: Number) -> AnyArray:
    """The times, of one option or of many, along a new last axis."""
    xp = numpy_for(times)
    return xp.stack(xp.broadcast_arrays(*times), axis=-1)


def where(condition: Condition, chosen: Number, otherwise: Number) -> AnyArray:
    """`jnp.where`, except that concrete numbers stay in NumPy."""
    xp = numpy_for(condition, chosen, otherwise)
    if xp is np:
        return np.where(condition, chosen, otherwise)
    return xp.where(*xp.broadcast_arrays(condition, chosen, otherwise))


def positive_part(amount: Number) -> AnyArray:
    return elementwise("maximum", amount, 0.0)


def clipped(amount: Number, floor: Number | None, cap: Number | None) -> AnyArray:
    return numpy_for(amount, floor, cap).clip(amount, floor, cap)
