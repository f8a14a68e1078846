"""Pricing a `Book`: one call for each group of trades, with the results in the book's order."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Book, European
from .._display.frames import frame_of
from .._history import seasoned_book
from .._market import Market
from .._models import Model
from .._noun import AnyArray, Number, as_arrays, as_number, broadcast_shape, float_dtype, numpy_for
from .._pde.grid import finest
from .._stage import is_traced, known, untraced
from .._types import Numbers
from .greeks import Greeks
from .groups import Group, each_group, groups_of
from .problem import pose
from .solution import Solution
from .status import Status
from .tolerance import as_tolerance

if TYPE_CHECKING:
    import pandas

Result = TypeVar("Result")


def _own(array: Number, places: np.ndarray) -> Number:
    """A group's part of an array that broadcasts against the book's trades."""
    return array if np.shape(array)[-1:] in ((), (1,)) else cast(AnyArray, array)[..., places]


class BookOrder(NamedTuple):
    """Where the groups' entries belong in a result for the whole book."""

    places: list[np.ndarray]  # for each group, its entries' indices in the book, padding included
    quantities: AnyArray

    def gathered(self, parts: list[Array], axes: list[int] | None = None) -> Array:
        """Join the groups' results along the trades' axis, in the book's order and without padding.

        `axes` says how many leading axes of each part index the options. By default all do. Any
        later axes belong to a model parameter that is an array.
        """
        xp = numpy_for(parts)
        rows = []
        for part, places, count in zip(
            known(parts), self.places, axes or map(np.ndim, parts), strict=True
        ):
            shape, rest = part.shape[:count], part.shape[count:]
            rows.append(xp.broadcast_to(part, (*shape[:-1], len(places), *rest)))
        axis = max((axes or [np.ndim(parts[0])])[0] - 1, 0)
        firsts = np.unique(np.concatenate(self.places), return_index=True)[1]
        return xp.take(xp.concatenate(rows, axis), firsts, axis)

    def in_money(self, parts: list[Array], axes: list[int] | None = None) -> Array:
        """`gathered`, with each trade's entry multiplied by its quantity."""
        whole = self.gathered(parts, axes)
        own = np.ndim(parts[0]) - axes[0] if axes else 0
        shape = (1,) * (whole.ndim - own - 1) + (-1,) + (1,) * own
        return jnp.asarray(whole * self.quantities.reshape(shape))


class Called(NamedTuple, Generic[Result]):
    results: list[Result]  # one for each group
    layout: BookOrder


def called(
    verb: Callable[..., Result], model: Model, market: Market, book: Book, **options: Any
) -> Called[Result]:
    """Call `verb`, such as `price`, on each group of the book's trades.

    `tol` bounds the error of a price times its quantity, so each group's tolerance is divided by
    its largest quantity.
    """
    # Check the model, market and grid first, so that an error in them is not blamed on a trade.
    pose(model, market, European("put", 1.0, 1.0), options.get("grid"))
    broadcast_shape(spot=market.spot, book=np.empty(len(book)))
    if not book:
        raise ValueError("the book has no trades")
    if (tol := options.get("tol")) is not None:
        tol = as_tolerance(tol)
    market, book = seasoned_book(market, book)

    def call(group: Group) -> Result:
        own = options
        if tol is not None and not is_traced(sizes := untraced(group.quantities)):
            own = options | {"tol": tol / (float(np.abs(np.array(sizes)).max()) or 1.0)}
        return verb(model, market._with(spot=_own(market.spot, group.entries)), group.option, **own)

    groups, quantities = groups_of(book), as_arrays([quantity for quantity, _ in book.values()])
    stacked = jnp.stack(quantities) if is_traced(quantities) else np.array(quantities)
    layout = BookOrder([each.entries for each in groups], stacked)
    return Called(each_group(call, groups, model, market), layout)


def book_price(found: Called[Array]) -> Array:
    return found.layout.in_money(found.results)


def book_greeks(found: Called[Greeks]) -> Greeks:
    axes = [each.price.ndim for each in found.results]
    return jax.tree.map(lambda *parts: found.layout.in_money([*parts], axes), *found.results)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class BookSolution(Solution):
    """A `Solution` with an entry for each trade, times its quantity."""

    _parts: list[Solution]
    _quantities: Array
    _names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    _places: tuple[tuple[int, ...], ...] = dataclasses.field(metadata={"static": True})

    def value(self, spot: Numbers, variance: Numbers) -> Array:
        point = as_number("spot", spot), as_number("variance", variance)
        broadcast_shape(spot=point[0], variance=point[1], book=np.empty(len(self._names)))
        places = [np.array(each) for each in self._places]
        parts = [
            part.value(*(_own(each, own) for each in point))
            for part, own in zip(self._parts, places, strict=True)
        ]
        return BookOrder(places, self._quantities).in_money(parts)

    def exercise_region(self, variance: Numbers, time: Numbers) -> tuple[Array, Array]:
        raise ValueError("only an American has an exercise boundary, not a Book. Solve that trade")

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each trade: its name, quantity, price, error and status."""
        status = np.array([each.name for each in Status])[np.asarray(self.status)]
        terms = {"name": np.array(self._names, object), "quantity": self._quantities}
        if np.ndim(spot := self._problem.market.spot):
            terms["spot"] = spot
        return frame_of(terms | {"price": self.price, "error": self.error, "status": status})


def book_solution(found: Called[Solution], market: Market, book: Book) -> BookSolution:
    parts, layout = found
    error = jnp.abs(layout.in_money([each.error for each in parts]))
    return BookSolution(
        layout.in_money([each.price for each in parts]),
        untraced(error),
        jnp.asarray(layout.gathered([each.status for each in parts])),
        finest([each.grid for each in parts]),
        parts[0]._problem._replace(market=as_arrays(market)),
        parts[0]._results.replace(solved=[x for each in parts for x in each._results.solved]),
        parts,
        jnp.asarray(layout.quantities, float_dtype()),
        tuple(book),
        tuple(tuple(each.tolist()) for each in layout.places),
    )
