"""`Book`: trades by name, each a quantity of one contract."""

from collections.abc import Iterator, Mapping
from typing import Self, TypeAlias

import jax
import numpy as np

from .._display.tables import on_one_line
from .._noun import Noun, Number, as_number, broadcast_shape, is_traced, show
from .._types import Numbers
from .base import Instrument

Holding: TypeAlias = tuple[Number, Instrument]
_SHOWN = 10  # the most trades that a book's repr lists


def _trade(name: object, given: object) -> Holding:
    if not isinstance(name, str):
        raise ValueError(f"Book: a trade's name must be a string, got {name!r}")
    quantity: Number = 1.0
    contract = given
    if isinstance(given, tuple | list) and len(given) == 2:
        quantity, contract = given
    where = f"Book: trade {name!r}"
    if not isinstance(contract, Instrument):
        got = type(given).__name__ if isinstance(given, Noun) else show(given)
        raise ValueError(f"{where} must be a contract or (quantity, contract), got {got}")
    quantity = as_number(f"{where}: its quantity", quantity)
    if np.ndim(quantity) or not (is_traced(quantity) or np.isfinite(quantity)):
        raise ValueError(f"{where}: its quantity must be one finite number, got {show(quantity)}")
    if shape := broadcast_shape(**contract._arrays()):
        raise ValueError(
            f"{where} must be one option, but its terms are arrays of shape {shape}. "
            "Give each option a name of its own"
        )
    return quantity, contract


@jax.tree_util.register_pytree_with_keys_class
class Book(Mapping[str, Holding]):
    """Trades by name. It is an immutable mapping, and a pytree.

    `price`, `solve` and `greeks` take it in place of a contract, and give an entry for each trade,
    times its quantity. `book[name]` is `(quantity, contract)`, and `book | other` joins two books.

    Args:
        trades: Maps each name to a contract, or to `(quantity, contract)`. A contract is one
            option here, not an array of them. A negative quantity is a short position.

    Examples:
        >>> import hocjax as hj
        >>> call, put = hj.European("call", 110, 1), hj.American("put", 90, 1)
        >>> book = hj.Book({"call": call, "put": (-2, put)})
        >>> book["put"]
        (-2.0, American(kind='put', strike=90, maturity=1))
    """

    __slots__ = ("_notes", "_trades")

    def __init__(self, trades: Mapping[str, Instrument | tuple[Numbers, Instrument]]) -> None:
        if not isinstance(trades, Mapping):
            raise ValueError(
                'Book: trades must map names to trades, as in {"a": (10, European(...))}, '
                f"got a {type(trades).__name__}"
            )
        self._trades = {name: _trade(name, given) for name, given in trades.items()}
        self._notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Holding:
        return self._trades[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._trades)

    def __len__(self) -> int:
        return len(self._trades)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __or__(self, other: Mapping[str, Instrument | tuple[Numbers, Instrument]]) -> "Book":
        more = Book(other)
        if both := [name for name in more if name in self]:
            raise ValueError(f"both books have a trade named {both[0]!r}. Rename one")
        return Book({**self, **more})

    def __repr__(self) -> str:
        shown = [
            f"{name!r}: ({show(quantity)}, {contract!r})"
            for name, (quantity, contract) in list(self.items())[:_SHOWN]
        ]
        shown += [f"... {len(self) - _SHOWN:,} more"] * (len(self) > _SHOWN)
        return f"Book({{{', '.join(shown)}}})"

    def _noted(self, notes: list[str]) -> Self:
        """Keep what `read_book` assumed and passed over. That is no part of the book's value."""
        self._notes = tuple(notes)
        return self

    def summary(self) -> str:
        """Each trade's quantity and terms, and what was assumed or passed over in reading them."""
        rows = [("name", "quantity", "contract")]
        for name, (quantity, contract) in self.items():
            size = f"{quantity:,.12g}" if isinstance(quantity, float) else show(quantity)
            rows.append((on_one_line(name), size, repr(contract)))
        widths = [max(len(row[i]) for row in rows) for i in range(2)]
        lines = [f"{name:<{widths[0]}}  {size:>{widths[1]}}  {terms}" for name, size, terms in rows]
        notes = getattr(self, "_notes", ())  # JAX and old pickles make books without them
        return "\n".join([*lines, *[""] * bool(notes), *map(on_one_line, notes)])

    __str__ = summary

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, Holding]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(name), x) for name, x in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], trades: list[Holding]) -> Self:
        book = object.__new__(cls)
        book._trades = dict(zip(names, trades, strict=True))
        return book

    def _after(self, time: float) -> "Book":
        trades = {}
        for name, (quantity, contract) in self.items():
            try:
                trades[name] = quantity, contract._after(time)
            except ValueError as error:
                raise ValueError(f"trade {name!r}: {error}") from None
        return Book(trades)
