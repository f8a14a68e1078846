"""From one option as it is written to the jobs that simulate it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._by_name import listed
from .._contracts import Instrument, Quanto
from .._contracts.basket import Basket, basket_of
from .._contracts.linear import Cash
from .._history import seasoned
from .._history.baskets import seasoned_basket
from .._history.seasoning import as_position, as_trade
from .._market import Curve, Market, integral
from .._models import Model, Piecewise
from .._noun import AnyArray, Number, Rule, as_arrays, is_traced, numpy_for
from .._stage import on_host, untraced
from .assets import Shift, asset_of, dates_of
from .chunks import Job
from .levels import Underlying
from .noise import key_of
from .paths import MOST_JUMPS_EXPECTED, World
from .payments import Deal
from .problem import ONLY, Entry, Setting
from .rules import Rule as ContractRule
from .rules import sheet_of
from .timeline import timeline
from .validity import one_if_valid
from .watching import Watch


class Assets(NamedTuple):
    """Those that one contract needs, in years and as arrays."""

    models: list[Model]
    markets: list[Market]
    shifts: list[Shift | None]
    correlation: AnyArray

    @classmethod
    def of(cls, setting: Setting, names: list[str], quanto: Quanto | None = None) -> "Assets":
        models = [setting.models[name] for name in names]
        markets = [setting.markets[name]._undated() for name in names]
        shifts = [quanto and _shift(_for_asset(quanto, name)) for name in names]
        return as_arrays(cls(models, markets, shifts, setting.correlation_of(names)))

    @property
    def is_exact(self) -> bool:
        """Whether a step of any length gives the spots their true distribution."""
        each = (model._dynamics() for model in self.models)
        return all(x.factors == 1 and not x.leverages for x in each)

    def world(self, maturity: Number, dates: list[Number], steps: int, seed: int) -> World:
        own = [x for pair in zip(self.models, self.markets, strict=True) for x in dates_of(*pair)]
        ends = timeline(max(steps, self._steps_for_jumps(maturity)), maturity, [*dates, *own])
        each = zip(self.models, self.markets, self.shifts, strict=True)
        return World(tuple(asset_of(*x, ends) for x in each), self.correlation, ends, key_of(seed))

    def _steps_for_jumps(self, maturity: Number) -> int:
        """Under `jit` that may not be known. Too few steps then give NaN."""
        given = (x.intensity for model in self.models for x in model._dynamics().jumps)
        maturity, *rates = untraced([maturity, *map(_values, given)])
        if is_traced((maturity, rates)):
            return 0
        expected = float(maturity) * max(map(np.max, rates), default=0)
        return math.ceil(2 * expected / MOST_JUMPS_EXPECTED) if expected < 1e4 else 0


def _values(parameter: Number | Piecewise) -> Number:
    return parameter.values if isinstance(parameter, Piecewise) else parameter


def _for_asset(quanto: Quanto, name: str) -> Quanto:
    terms = {}
    for term, given in quanto._by_asset():
        if isinstance(given, Mapping) and name not in given:
            lack = f"has no entry for {name!r}" if name else "must be a number for a single asset"
            raise ValueError(f"Quanto: {term} {lack}, got entries for {listed(given)}")
        terms[term] = given[name] if isinstance(given, Mapping) else given
    return quanto._with(**terms)


def _shift(quanto: Quanto) -> Shift:
    of_variance = quanto.variance_correlation
    of_spot, size = quanto.correlation, quanto.fx_volatility
    return Shift(of_spot * size, None if of_variance is None else of_variance * size)


class Leg(NamedTuple):
    """A contract whose payments are still open, times its weight."""

    assets: Assets
    underlying: Underlying
    rule: ContractRule
    dates: AnyArray
    watch: Watch | None
    rate: Number | Curve  # at which cash is discounted from the date on which it is fixed
    size: Number  # the factor on that discounted value
    weight: Number  # 1, unless traced terms leave it open which leg applies
    scale: Number  # the magnitude of its payments

    @property
    def has_bias(self) -> bool:
        return not self.assets.is_exact or bool(self.watch and self.watch.is_continuous)

    def job(self, steps: int, seed: int) -> Job:
        dates = [self.dates[:-1], *([self.watch.times] if self.watch else [])]
        world = self.assets.world(self.dates[-1], dates, steps, seed)
        discounts = _discounts(*as_arrays((self.rate, self.size)), world.ends)
        deal = Deal(self.rule, self.dates, self.watch, self.underlying, discounts)
        return Job(world, deal, np.zeros((), np.uint32), self.has_bias)


@on_host
def _discounts(rate: Number | Curve, size: Number, times: AnyArray) -> AnyArray:
    return size * numpy_for(rate, times).exp(-integral(rate, times))


class Owed(NamedTuple):
    """A payment that is sure."""

    time: Number
    amount: Number
    value: Number


class Parts(NamedTuple):
    legs: list[Leg]
    owed: list[Owed]
    validity: AnyArray  # 1 or NaN


def _names(setting: Setting, option: Instrument, basket: Basket | None) -> list[str]:
    """The assets that the option is written on, in the order of the models."""
    kind = type(as_trade(option).contract).__name__
    if setting.correlated is None:
        if basket:
            raise ValueError(
                "a Basket needs a model and a market for each asset, as in "
                "simulate(Correlated({name: model, ...}, correlation), {name: market, ...}, basket)"
            )
        return [ONLY]
    wanted = list(basket.initial) if basket else [as_trade(option).underlying]
    if wanted == [None]:
        raise ValueError(
            f"{kind}: say which of {listed(setting.models)} it is written on, with Basket(...) or "
            "Trade(..., underlying=name)"
        )
    if missing := [name for name in wanted if name not in setting.models]:
        raise ValueError(
            f"{kind}: there is no model for {listed(missing)}, only for {listed(setting.models)}"
        )
    return [name for name in setting.models if name in wanted]


def _rules_of_quanto(setting: Setting, names: list[str], quanto: Quanto | None) -> list[Rule]:
    """Whether each asset's three correlations fit together. Concrete ones that do not raise."""
    rules = []
    for name in names if quanto else ():
        rho = _values(setting.models[name]._dynamics().variance.rho)
        rules.append(rule := _for_asset(quanto, name)._fit_with(rho))
        if rule.is_known_to_fail():
            whose = f" of {name!r}" * bool(name)
            raise ValueError(f"Quanto: {rule.name}{whose} must be {rule.allowed}")
    return rules


def parts_of(entry: Entry) -> Parts:
    setting, option, quantity, _ = entry
    basket = basket_of(option)
    names = _names(setting, option, basket)
    markets = [setting.markets[name] for name in names]
    if basket:
        standing = seasoned_basket(setting.markets, basket, option)
        units, of = [basket._units()[name] for name in names], basket.of
    else:
        standing, units, of = seasoned(markets[0], option)[1], [1.0], "worst"
    position = as_position(standing)
    assets = Assets.of(setting, names, position.quanto)
    nouns = [*setting.nouns(), standing, *filter(None, [basket])]
    validity = one_if_valid(nouns, _rules_of_quanto(setting, names, position.quanto))

    underlying = Underlying(numpy_for(units).stack(as_arrays(units)), of)
    gross = untraced(sum(abs(unit) * x.spot for unit, x in zip(units, markets, strict=True)))
    home = setting.home._undated()._with(spot=gross / (1 if of == "sum" else len(names)))
    discounting, parts = position._discounting(home), Parts([], [], validity)
    for part in position._parts():
        contract, size = part.option, quantity * position._size(part, home, discounting)
        if type(contract) is Cash:
            value = _discounts(
                *as_arrays((discounting.rate, size * contract.amount, contract.maturity))
            )
            parts.owed.append(
                Owed(contract.maturity, quantity * part.weight * contract.amount, value)
            )
            continue
        sheet = sheet_of(contract)
        dates = as_arrays(sheet.times)
        rule, watch = (
            ContractRule.of(contract, len(dates)),
            sheet.knock and Watch.of(sheet.knock, dates[-1]),
        )
        scale = untraced(contract._scale(home))
        parts.legs.append(
            Leg(assets, underlying, rule, dates, watch, discounting.rate, size, part.weight, scale)
        )
    return parts
