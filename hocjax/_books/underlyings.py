"""The fits that a book is priced under, and which of them each trade needs."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

from .._by_name import listed, named
from .._calibration import Fit
from .._contracts import Book, Instrument
from .._contracts.basket import Basket, basket_of, without_basket
from .._history import seasoned_book
from .._history.baskets import market_of_level
from .._history.seasoning import as_trade
from .._lowering import has_two_running_numbers
from .._market import Market
from .._models import Correlated
from .._noun import is_traced
from .._pricing.legs import has_homogeneous_prices
from .._simulation.problem import ONLY
from .simulated import Simulated

Fits = Fit | Mapping[str, Fit]
WrittenOn = str | Basket  # an underlying's name, or the basket of one trade


class Part(NamedTuple):
    """Trades that are written on one spot. A basket's level counts as one."""

    on: WrittenOn
    book: Book  # without any `Basket` around its contracts

    def market(self, markets: Mapping[str, Market]) -> Market:
        return markets[self.on] if isinstance(self.on, str) else market_of_level(markets, self.on)


class Divided(NamedTuple):
    """A book, by how its trades are priced."""

    solved: dict[str, Book]  # by the PDE, for each underlying
    simulated: list[Simulated]

    @property
    def underlyings(self) -> list[str]:
        """Those that some trade is written on."""
        return [*dict.fromkeys([*self.solved, *(x for each in self.simulated for x in each.fits)])]


def _checked_fits(what: str, given: object) -> Mapping[str, Fit]:
    is_several = isinstance(given, Mapping) and not isinstance(given, Book)
    fits: dict[str, Any] = dict(named(what, given, "fits")) if is_several else {ONLY: given}
    if is_several and ONLY in fits:
        raise ValueError(f"{what}: an underlying's name must not be empty")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise ValueError(
                f"{what}{f'[{name!r}]' * is_several} must be a Fit, as calibrate or load_fit "
                f"returns, got a {type(fit).__name__}"
            )
    if len({fit.quotes.as_of for fit in fits.values()}) > 1:
        dates = ", ".join(f"{name!r} has {fit.quotes.as_of}" for name, fit in fits.items())
        raise ValueError(f"{what}: the fits must have the same date, but {dates}")
    return fits


def _checked_fixings(fits: Mapping[str, Fit], given: Any) -> Mapping[str, Any]:
    if given is None:
        return {}
    if next(iter(fits.values())).market.as_of is None:
        raise ValueError("fixings need today's date, and the fit has none. Give its quotes as_of")
    if ONLY in fits:
        return {ONLY: given}
    fixings = dict(given.items()) if hasattr(given, "items") else {given: None}
    if unknown := [name for name in fixings if name not in fits]:
        raise ValueError(
            f"with several fits, fixings must map some of their names, {listed(fits)}, to closes. "
            f"Got {unknown[0]!r}"
        )
    return fixings


@dataclasses.dataclass(frozen=True)
class Underlyings:
    """One `Fit` that the user gave alone has the name `ONLY`."""

    fits: Mapping[str, Fit]
    markets: Mapping[str, Market]  # the fits' own, with their fixings
    correlated: Correlated | None

    @classmethod
    def of(cls, what: str, given: object, correlation: Any, fixings: Any) -> Self:
        """`what` names the argument in an error."""
        fits = _checked_fits(what, given)
        closes = _checked_fixings(fits, fixings)
        markets = {k: dataclasses.replace(x.market, fixings=closes.get(k)) for k, x in fits.items()}
        if correlation is None:
            return cls(fits, markets, None)
        if ONLY in fits:
            raise ValueError(f"{what} must map underlyings' names to fits, to have a correlation")
        if is_traced(correlation):
            raise ValueError("correlation must be concrete numbers, outside jit, vmap and grad")
        return cls(fits, markets, Correlated({k: x.model for k, x in fits.items()}, correlation))

    @property
    def are_named(self) -> bool:
        return ONLY not in self.fits

    def _written_on(self, option: Instrument) -> WrittenOn:
        basket, underlying = basket_of(option), as_trade(option).underlying
        if not self.are_named:
            if basket:
                raise ValueError("a Basket needs a fit for each asset. Map their names to fits")
            return ONLY
        if not basket and underlying is None:
            if len(self.fits) > 1:
                raise ValueError(
                    f"say which of {listed(self.fits)} it is written on, in a column underlying or "
                    "with Trade(..., underlying=name)"
                )
            underlying = next(iter(self.fits))
        names: list = list(basket.initial) if basket else [underlying]
        if missing := [name for name in names if name not in self.fits]:
            raise ValueError(f"there is no fit for {listed(missing)}, only for {listed(self.fits)}")
        if len(names) > 1 and self.correlated is None:
            raise ValueError("a Basket needs its assets' correlation, as in correlation=0.6")
        return basket or names[0]

    def parts(self, book: Book) -> Iterator[Part]:
        on_one: dict[str, dict] = {}
        for name, (quantity, option) in book.items():
            try:
                on = self._written_on(option)
                own = {name: (quantity, option if isinstance(on, str) else without_basket(option))}
            except ValueError as error:
                raise ValueError(f"trade {name!r}: {error}") from None
            if isinstance(on, str):
                on_one.setdefault(on, {}).update(own)
            else:
                yield Part(on, _book_of(own))
        yield from (Part(on, _book_of(trades)) for on, trades in on_one.items())

    def as_it_stands(self, book: Book) -> Divided:
        """In years from the fits' date, with each trade's past replayed over the fixings."""
        return self.divided(
            [Part(x.on, seasoned_book(x.market(self.markets), x.book)[1]) for x in self.parts(book)]
        )

    def divided(self, parts: list[Part]) -> Divided:
        """The parts must be in years. The PDE prices whatever it can."""
        found = Divided({}, [])
        for on, book in parts:
            solved = {}
            for name, trade in book.items():
                if isinstance(on, str) and self._suits_the_pde(on, trade[1]):
                    solved[name] = trade
                else:
                    found.simulated.append(
                        Simulated.of(name, *trade, on, self.fits, self.correlated)
                    )
            if solved and isinstance(on, str):
                found.solved[on] = _book_of(solved)
        return found

    def _suits_the_pde(self, name: str, option: Instrument) -> bool:
        fit = self.fits[name]
        return not has_two_running_numbers(option) or has_homogeneous_prices(fit.model, fit.market)


def _book_of(trades: dict) -> Book:
    """Of trades that a `Book` has checked already."""
    return Book.tree_unflatten(tuple(trades), [*trades.values()])
