"""A trade that the PDE cannot price: its value and its gradient, by simulation."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from .._calibration import Fit
from .._calibration.response import with_fitted
from .._contracts import Instrument
from .._contracts.basket import Basket
from .._contracts.position import main_contract
from .._display.progress import progress_bar
from .._market import Market
from .._models import BlackScholes, Correlated, Model
from .._noun import Number, as_arrays
from .._simulation import Simulation
from .._simulation.levels import Underlying
from .._simulation.problem import Setting, setting_of
from .._simulation.search import DEFAULT_PATHS, DEFAULT_STEPS
from .._simulation.verb import simulation_of
from .curves import with_zero_rates, zero_rates
from .sized import allowed_error, named

SLACK = 100  # the multiple of `tol` that a simulated price is allowed


class Inputs(NamedTuple):
    """What a price is differentiated by. Its gradient has the same form, and so has a change."""

    spots: dict[str, Any]
    fitted: dict[str, Any]  # as in `Response`
    rates: dict[str, Any]  # zero rates
    yields: dict[str, Any]
    time: Any = 0.0
    correlation: Any = 0.0  # a shift of every pair's


class Counts(NamedTuple):
    paths: int
    steps: int

    def for_greeks(self) -> "Counts":
        """The same work in shorter steps, since their bias shows more in a vega than in a price."""
        if self.steps == 1 or self.steps >= DEFAULT_STEPS:  # one step is exact
            return self
        return Counts(max(self.paths * self.steps // DEFAULT_STEPS, DEFAULT_PATHS), DEFAULT_STEPS)


class Simulated(NamedTuple):
    name: str
    quantity: Number
    contract: Instrument  # in years, on one spot or on the basket's level
    basket: Basket | None
    fits: dict[str, Fit]  # of the assets that it is written on
    # These two also have the first underlying, since a basket's cash is discounted in its market.
    models: dict[str, Model]
    markets: dict[str, Market]
    correlation: np.ndarray

    @classmethod
    def of(
        cls,
        name: str,
        quantity: Number,
        contract: Instrument,
        on: str | Basket,
        fits: Mapping[str, Fit],
        correlated: Correlated | None,
    ) -> Self:
        basket, own = (None, [on]) if isinstance(on, str) else (on, list(on.initial))
        places = [i for i, each in enumerate(fits) if each in own or (basket and not i)]
        used = dict([*fits.items()][i] for i in places)
        matrix = np.asarray(correlated._matrix()) if correlated else np.eye(len(fits))
        return cls(
            name,
            quantity,
            contract,
            basket,
            {k: fit for k, fit in used.items() if k in own},
            {k: fit.model for k, fit in used.items()},
            {k: fit.market._undated() for k, fit in used.items()},
            matrix[np.ix_(places, places)],
        )

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, RuntimeError) as error:
            kind = ValueError if isinstance(error, ValueError) else RuntimeError
            raise kind(f"trade {self.name!r}: {error}") from None

    @property
    def spots(self) -> dict[str, float]:
        return {name: float(self.markets[name].spot) for name in self.fits}

    def _level(self, spots: Mapping[str, float]) -> float:
        return float(self.basket._level(spots) if self.basket else sum(spots.values()))

    def settled(self) -> Self:
        """A continuous barrier that today's spots touch stays touched when they move."""
        return self._replace(contract=self.contract._settled(self._level(self.spots)))

    def is_touched_at(self, spots: Mapping[str, float]) -> bool:
        contract = main_contract(self.contract)
        return contract._settled(self._level(spots)) is not contract

    def at(self, spots: Mapping[str, Number], models: Mapping[str, Model]) -> Self:
        markets = {name: self.markets[name]._with(spot=spot) for name, spot in spots.items()}
        return self._replace(markets=self.markets | markets, models={**self.models, **models})

    def _problem(self) -> tuple[Setting, Instrument]:
        if self.basket is None:
            return setting_of(*self.models.values(), *self.markets.values()), self.contract
        correlated = Correlated(self.models, 0.0)._with(correlation=self.correlation)
        return setting_of(correlated, self.markets), self.basket._with(option=self.contract)

    def run(self, counts: Counts) -> Simulation:
        return simulation_of(*self._problem(), None, *counts)

    def sized(self, tol: float) -> tuple[Simulation, Counts]:
        """One contract's simulation. `tol` is a share, as for the PDE."""
        points = self.basket._points(self.spots) if self.basket else [*self.spots.values()]
        of = self.basket.of if self.basket else "worst"
        typical = float(Underlying(np.array(points), of).magnitude)
        allowed = allowed_error(BlackScholes(0.2), Market(typical), self.contract, SLACK * tol)
        found = simulation_of(*self._problem(), allowed)
        counts = Counts(max(found.paths, DEFAULT_PATHS), max(found.steps, 1))
        return (self.run(counts) if found.paths < counts.paths else found), counts

    def inputs(self, fitted: Mapping[str, np.ndarray]) -> Inputs:
        """As they are today."""
        return Inputs(
            self.spots,
            {name: fitted[name] for name in self.fits},
            {name: zero_rates(market.rate) for name, market in self.markets.items()},
            {name: zero_rates(market.dividend_yield) for name, market in self.markets.items()},
        )

    def _price(self, inputs: Inputs, counts: Counts, seed: int) -> Any:
        models = {
            name: with_fitted(fit, as_arrays(fit.model), inputs.fitted[name])
            for name, fit in self.fits.items()
        }
        markets = {
            name: market._with(
                rate=with_zero_rates(market.rate, inputs.rates[name]),
                dividend_yield=with_zero_rates(market.dividend_yield, inputs.yields[name]),
            )
            for name, market in self.markets.items()
        }
        matrix = self.correlation + inputs.correlation * (1 - np.eye(len(self.correlation)))
        moved = self._replace(markets=markets, correlation=matrix).at(inputs.spots, models)
        setting, option = moved._problem()
        return simulation_of(setting._replace(now=inputs.time), option, None, *counts, seed).price

    def gradient(self, inputs: Inputs, counts: Counts, seed: int = 0) -> Inputs:
        """Of one contract's price, from one reverse pass."""
        found = jax.grad(self._price)(jax.device_put(as_arrays(inputs)), counts, seed)
        return jax.tree.map(np.asarray, found)

    def sides(self, moves: Mapping[str, float]) -> tuple[int, int]:
        """The multiples of these moves of the spots between which to take a difference of deltas.

        They are −1 and 1, but 0 on a side where a continuous barrier would be touched.
        """

        def side(sign: int) -> int:
            spots = {name: x + sign * moves.get(name, 0.0) for name, x in self.spots.items()}
            return 0 if self.is_touched_at(spots) else sign

        if (both := (side(-1), side(1))) == (0, 0):
            raise RuntimeError("it has a price, but its barriers are too close to give it a gamma")
        return both


def one_by_one(trades: Sequence[Simulated], progress: bool) -> Iterable[Simulated]:
    """The trades, with a progress bar. Each one's paths use all the cores."""
    return progress_bar(trades, wanted=progress and bool(trades), desc="simulating", unit="trade")


def note_on_simulation(names: Sequence[str]) -> list[str]:
    note = f"Simulated within {SLACK} times tol, where the PDE has no price: {named(names)}."
    return [note] * bool(names)
