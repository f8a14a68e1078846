"""The checked arguments of a simulation, as one option at a time."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from .._by_name import listed, named
from .._contracts import Book, Instrument
from .._market import Market
from .._models import Correlated, Model
from .._noun import AnyArray, Noun, Number, as_arrays, broadcast_shape, numpy_for, show
from .._time.timed import Dates
from .noise import MOST_PATHS

MOST_STEPS = 2**16
ONLY = ""  # the name of the asset, if the model is not `Correlated`


class Setting(NamedTuple):
    """The assets by name. Cash is discounted in the first one's market."""

    models: dict[str, Model]  # with their functions traced
    markets: dict[str, Market]
    correlated: Correlated | None
    now: Number = 0.0  # always zero. The derivative by it is theta

    @property
    def home(self) -> Market:
        return next(iter(self.markets.values()))

    def correlation_of(self, names: list[str]) -> AnyArray:
        if self.correlated is None:
            return as_arrays(np.ones((1, 1)))
        places = np.array([list(self.models).index(name) for name in names])
        return as_arrays(self.correlated._matrix()[places[:, None], places[None]])

    def spots(self) -> dict[str, Number]:
        return {f"the spot of {k!r}" if k else "spot": x.spot for k, x in self.markets.items()}

    def nouns(self) -> list[Noun]:
        markets = [market._undated() for market in self.markets.values()]
        return [*self.models.values(), *markets, *filter(None, [self.correlated])]


def _what(value: object) -> str:
    return f"a {type(value).__name__}" if isinstance(value, Noun | Mapping) else show(value)


def setting_of(model: object, market: object) -> Setting:
    if isinstance(model, Correlated):
        models, given = dict(model.models), named("market, for a Correlated,", market, "markets")
        if missing := [name for name in models if name not in given]:
            raise ValueError(f"market has no entry for {listed(missing)}, only for {listed(given)}")
        markets = {name: given[name] for name in models}
    elif isinstance(model, Model):
        models, markets = {ONLY: model}, {ONLY: market}
    else:
        raise ValueError(
            "model must be a model such as Heston(...), or for several assets a Correlated(...), "
            f"got {_what(model)}"
        )
    for name, each in markets.items():
        if not isinstance(each, Market):
            whose = f"the market of {name!r}" if name else "market, for one model,"
            raise ValueError(f"{whose} must be a Market(...), got {_what(each)}")
        each._require_single()
        models[name]._require_single()
    if len({each.as_of for each in markets.values()}) > 1:
        dates = ", ".join(f"{name!r} has {each.as_of}" for name, each in markets.items())
        raise ValueError(f"the markets must have the same as_of, but {dates}")
    traced = {name: each._with_functions_traced() for name, each in models.items()}
    return Setting(traced, markets, model if isinstance(model, Correlated) else None)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """A float such as 1e6 counts, if it is whole."""
    value = value[()] if isinstance(value, np.ndarray) else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == int(value)):
        got = "a traced number" if isinstance(value, jax.core.Tracer) else repr(value)
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {got}")
    return int(value)


def counts(paths: object, steps: object, seed: object) -> tuple[int | None, int | None, int]:
    return (
        None if paths is None else whole_number("paths", paths, 1, MOST_PATHS),
        None if steps is None else whole_number("steps", steps, 1, MOST_STEPS),
        whole_number("seed", seed, 0, 2**64 - 1),
    )


class Entry(NamedTuple):
    """One entry of the result: a single option, at a single spot for each asset."""

    setting: Setting
    option: Instrument
    quantity: Number
    name: str | None  # in a book


def entries_of(setting: Setting, option: object) -> tuple[tuple[int, ...], Iterator[Entry]]:
    """The shape of the result, and its entries in order."""
    if isinstance(option, Book):
        if not option:
            raise ValueError("the book has no trades")
        arrays: dict[str, Number] = {"book": np.empty(len(option))}
    elif isinstance(option, Instrument):
        option._require_single()
        # Copies, so that no two fields are the same object.
        option = jax.tree.map(_copy, option, is_leaf=_is_dates)
        arrays = option._arrays()  # type: ignore[attr-defined]
    else:
        advice = ". For several contracts, pass Book({name: contract, ...})"
        raise ValueError(
            f"option must be a contract such as European(...), got {_what(option)}"
            + advice * isinstance(option, list | tuple | dict)
        )
    shape = broadcast_shape(**setting.spots(), **arrays)
    names = list(option) if isinstance(option, Book) else []

    def entry(index: tuple[int, ...]) -> Entry:
        def one(array: Any) -> Any:
            if not np.ndim(array):
                return array
            own = zip(index[-array.ndim :], array.shape, strict=True)
            picked = array[tuple(min(i, size - 1) for i, size in own)]
            return float(picked) if isinstance(picked, np.floating) else picked

        def of_option(leaf: Any) -> Any:
            return one(leaf) if any(leaf is each for each in arrays.values()) else leaf

        markets = {name: x._with(spot=one(x.spot)) for name, x in setting.markets.items()}
        own = setting._replace(markets=markets)
        if isinstance(option, Book):
            name = names[min(index[-1], len(names) - 1)]
            return Entry(own, option[name][1], option[name][0], name)
        return Entry(own, jax.tree.map(of_option, option, is_leaf=_is_dates), 1.0, None)

    return shape, map(entry, np.ndindex(shape))


def _is_dates(node: object) -> bool:
    return isinstance(node, Dates)


def _copy(leaf: Any) -> Any:
    if isinstance(leaf, Dates):
        return Dates(np.asarray(leaf))
    return numpy_for(leaf).array(leaf) if np.ndim(leaf) else leaf
