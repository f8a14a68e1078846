"""`Basket`: a contract that is written on several assets."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._by_name import ByName, listed, named
from .._noun import AnyArray, Noun, Number, Rule, as_number, finite, numpy_for, positive, show
from .._types import Numbers
from .base import Instrument
from .linear import Share
from .quanto import Quanto
from .sheet import TermSheet
from .trade import Trade


class Basket(Instrument):
    """A contract on the basket's level, in place of a spot. `simulate` prices it.

    An asset's performance is its spot over its initial level. The basket's level is 100 × the worst
    performance, the best, or their weighted sum.

    Args:
        option: Any contract. Its strikes and barriers are levels of the basket.
        initial: Maps each asset's name to its initial level.
        of: "worst", "best" or "sum".
        weights: For a sum: maps each name to a number, which may be negative. By default they are
            equal, and add up to 1.

    >>> import hocjax as hj
    >>> Basket(hj.European("put", 100, 1), {"DAX": 4468, "SPX": 989}).initial
    {'DAX': 4468, 'SPX': 989}
    """

    option: Instrument
    initial: Mapping[str, Numbers]
    _: dataclasses.KW_ONLY
    of: str = "worst"
    weights: Mapping[str, Numbers] | None = None

    _static = ("of",)
    _optional = ("weights",)
    _schedules = ("initial", "weights")

    @property
    def maturity(self) -> Number:
        return self.option.maturity

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,)

    def _store_field(self, name: str, value: object) -> None:
        if name == "initial" or (name == "weights" and value is not None):
            given = named(f"Basket: {name}", value, "numbers")
            value = ByName((k, as_number(f"Basket: {name}[{k!r}]", x)) for k, x in given.items())
        super()._store_field(name, value)

    def _validate(self) -> None:
        """The option has checked its own dates."""
        Noun._validate(self)

    def _check_structure(self) -> None:
        option = self.option
        if not isinstance(option, Instrument):
            got = f"a {type(option).__name__}" if isinstance(option, Noun) else show(option)
            raise ValueError(f"Basket: option must be a contract such as European(...), got {got}")
        if basket_of(option):
            raise ValueError("Basket: option must not be a Basket itself")
        if isinstance(getattr(option, "contract", option), Share):
            raise ValueError("Basket: option must not be a Share. Hold each asset's on its own")
        if not isinstance(self.of, str) or self.of not in ("worst", "best", "sum"):
            raise ValueError(f'Basket: of must be "worst", "best" or "sum", got {self.of!r}')
        if self.weights is not None and self.of != "sum":
            raise ValueError(f'Basket: weights go with of="sum", got of={self.of!r}')
        if self.weights is not None and set(self.weights) != set(self.initial):
            raise ValueError(
                f"Basket: weights must name the assets of initial ({listed(self.initial)}), "
                f"got {listed(self.weights)}"
            )
        for name, value in self._numbers():
            if np.ndim(value):
                raise ValueError(f"Basket: {name} must be one number, got {show(value)}")

    def _numbers(self) -> Iterator[tuple[str, Number]]:
        for field in ("initial", "weights"):
            yield from ((f"{field}[{k!r}]", x) for k, x in (getattr(self, field) or {}).items())

    def _rules(self) -> Iterator[Rule]:
        for name, value in self._numbers():
            yield (positive if name.startswith("initial") else finite)(name, value)

    def _require_single(self) -> None:
        self.option._require_single()

    def _points(self, spots: Mapping[str, Number]) -> list[Number]:
        """100 × each asset's performance at these spots, in their order, times any weight."""
        equal = 1 / len(self.initial) if self.of == "sum" else 1.0
        initial: Mapping = self.initial
        weights: Mapping = self.weights or dict.fromkeys(initial, equal)
        return [100 * (x / initial[name]) * weights[name] for name, x in spots.items()]

    def _level(self, spots: Mapping[str, Number]) -> Any:
        points = self._points(spots)
        return combined(self.of, numpy_for(points).array(points))

    def _term_sheet(self) -> TermSheet:
        """Its rules take the basket's level as their spot."""
        return self.option._term_sheet()

    def _after(self, time: float) -> Instrument:
        return self._with(option=self.option._after(time))


def combined(of: str, points: AnyArray) -> AnyArray:
    """The basket's level, from the assets' `_points` along the first axis."""
    xp = numpy_for(points)
    return {"worst": xp.min, "best": xp.max, "sum": xp.sum}[of](points, axis=0)


def _inner_field(option: Instrument) -> str | None:
    """The field in which a `Trade` or a `Quanto` holds its contract."""
    return (
        "contract"
        if isinstance(option, Trade)
        else "option"
        if isinstance(option, Quanto)
        else None
    )


def basket_of(option: Instrument) -> Basket | None:
    """The option's `Basket`, which may be inside a `Trade` or a `Quanto`."""
    if field := _inner_field(option):
        return basket_of(getattr(option, field))
    return option if isinstance(option, Basket) else None


def without_basket(option: Instrument) -> Instrument:
    """The same trade, as a contract on one spot."""
    if not (field := _inner_field(option)):
        return option.option if isinstance(option, Basket) else option
    plain = option._with(**{field: without_basket(getattr(option, field))})
    plain._check_structure()
    return plain
