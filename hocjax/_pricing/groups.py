"""A book's trades in groups that are priced as one contract, so that they share their solves."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._contracts import Book, Instrument, Window
from .._display.faults import of_trades
from .._noun import Noun, Number
from .._stage import is_traced, loops
from .._stage.blocks import padded

Result = TypeVar("Result")
Part = TypeVar("Part", bound=Noun)

# A group's arrays are padded to this length times a power of 2, so that few shapes are compiled.
_FEWEST = 8


def _same(value: object) -> Hashable:
    """A key that is equal only for equal values. Traced numbers are compared by identity."""
    leaves, structure = jax.tree.flatten(value)
    each = (id(x) if is_traced(x) else (np.shape(x), np.asarray(x).tobytes()) for x in leaves)
    return structure, *each


def _free_fields(part: Noun) -> list[str]:
    """The fields that may differ among the options of one call, or that hold such fields."""
    if isinstance(part, Window):
        return list(part._names())
    if not isinstance(part, Instrument) or part._needs_tracing():
        return []  # a user's contract shares a solve only with an identical one
    constant = {*part._static, *part._lists()} - {part._sometimes_a_leaf}
    fields = {name: vars(part)[name] for name in part._names()}
    return [
        name
        for name, value in fields.items()
        if isinstance(value, Window) or not (name in constant or value is None)
    ]


def _key(part: Noun) -> Hashable:
    """A key that is equal for contracts that `_joined` can make into one."""
    free = _free_fields(part)

    def of_field(name: str, value: object) -> Hashable:
        if name in free:
            return _key(value) if isinstance(value, Noun) else "free"
        return value if name in part._static else _same(value)

    return type(part), *(of_field(name, vars(part)[name]) for name in part._names())


def _joined(parts: Sequence[Part]) -> Part:
    """One contract for all of `parts`, with an array for each term in which they differ."""
    first, changes = parts[0], {}
    for name in _free_fields(first):
        values = [vars(each)[name] for each in parts]
        if isinstance(values[0], Noun):
            changes[name] = _joined(values)
        elif isinstance(values[0], str):
            if len(set(values)) > 1:
                changes[name] = np.where(np.array(values) == "call", 1.0, -1.0)
        elif len(set(map(_same, values))) > 1:
            changes[name] = jnp.stack(values) if is_traced(values) else np.array(values)
    return first._with(**changes)


class Group(NamedTuple):
    """Trades that differ only in terms that broadcast."""

    places: list[int]  # the trades' indices in the book
    names: list[str]
    quantities: list[Number]
    contracts: list[Instrument]

    def some(self, members: Sequence[int]) -> "Group":
        fields: list[list] = [*self]
        return Group._make([field[i] for i in members] for field in fields)

    @property
    def members(self) -> np.ndarray:
        """For each entry of `option`, the index of its trade in this group.

        The entries are padded by repeating trades, which adds no solve.
        """
        count = len(self.places)
        if count == 1 or is_traced(self.contracts):
            return np.arange(count)
        return padded(np.arange(count), max(_FEWEST, 1 << (count - 1).bit_length()))[0]

    @property
    def entries(self) -> np.ndarray:
        """For each entry of `option`, the index of its trade in the book."""
        return np.array(self.places)[self.members]

    @property
    def option(self) -> Instrument:
        """The trades as one contract. If they are all identical, it has no arrays."""
        return _joined([self.contracts[i] for i in self.members])


def groups_of(book: Book) -> list[Group]:
    """Group the trades. Maturities share no solve, so they are kept apart to run in parallel."""
    places: dict[Hashable, list[int]] = {}
    contracts = [contract for _, contract in book.values()]
    for place, contract in enumerate(contracts):
        maturity = None if is_traced(contract) else _same(contract.maturity)
        places.setdefault((_key(contract), maturity), []).append(place)
    quantities = [quantity for quantity, _ in book.values()]
    whole = Group([*range(len(book))], list(book), quantities, contracts)
    return [whole.some(each) for each in places.values()]


class _Failure(NamedTuple):
    name: str
    error: ValueError | RuntimeError


def _culprit(task: Callable[[Group], object], group: Group, error: Exception) -> _Failure:
    """Find by bisection the first trade that fails by itself."""
    count = len(group.places)
    halves = (range(count // 2), range(count // 2, count)) if count > 1 else ()
    for half in map(group.some, halves):
        try:
            task(half)
        except (ValueError, RuntimeError) as own:
            return _culprit(task, half, own)
    assert isinstance(error, ValueError | RuntimeError)
    others = f" and {count - 1:,} like it" * (count > 1)
    return _Failure(f"{group.names[0]!r}{others}", error)


def each_group(task: Callable[[Group], Result], groups: list[Group], *used: object) -> list[Result]:
    """Run `task` on each group, on all cores. One error names a trade of each group that failed.

    `used` is whatever else the task reads. If any of it is traced, no threads are used.
    """

    def attempt(number: int) -> Result | _Failure:
        try:
            return task(groups[number])
        except (ValueError, RuntimeError) as error:
            return _culprit(task, groups[number], error)

    results = loops.together(attempt, range(len(groups)), groups, *used)
    failures = [each for each in results if isinstance(each, _Failure)]
    if not failures:
        return [each for each in results if not isinstance(each, _Failure)]
    is_refused = any(isinstance(each.error, ValueError) for each in failures)
    raise (ValueError if is_refused else RuntimeError)(of_trades(failures)) from failures[0].error
