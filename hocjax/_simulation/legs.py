"""From one option as it is written to the legs that are simulated."""

from typing import NamedTuple

import numpy as np

from .._by_name import listed
from .._contracts import Instrument
from .._contracts.basket import Basket, basket_of
from .._contracts.linear import Cash
from .._contracts.sheet import where
from .._history import seasoned
from .._history.baskets import seasoned_basket
from .._history.seasoning import as_position, as_trade
from .._market import Curve, integral
from .._noun import AnyArray, Number, as_arrays, numpy_for
from .._stage import on_host, untraced
from .control import control_for
from .group import Group, rules_of
from .levels import Underlying
from .paths import World
from .payments import Deal
from .problem import ONLY, Entry, Setting
from .rules import Rule, sheet_of
from .validity import one_if_valid
from .watching import Watch


class Leg(NamedTuple):
    """A contract whose payments are still open, times its weight."""

    group: Group
    deal: Deal  # without its discounts, which depend on the steps
    rate: Number | Curve  # at which cash is discounted from the date on which it is fixed
    size: Number  # the factor on that discounted value
    weight: Number  # 1, unless traced terms leave it open which leg applies
    scale: Number  # the magnitude of its payments

    @property
    def has_bias(self) -> bool:
        watch = self.deal.watch
        return not self.group.is_exact or bool(watch and watch.is_continuous)

    @property
    def times(self) -> list[AnyArray]:
        """Its maturity, and then the lists of its other times."""
        dates, watch = self.deal.dates, self.deal.watch
        return [dates[-1], dates[:-1], *([watch.times] if watch else [])]

    def deal_in(self, world: World) -> Deal:
        rate, size = as_arrays((self.rate, self.size))
        return self.deal.replace(discounts=_discounts(rate, size, world.ends))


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
    underlying = as_trade(option).underlying
    wanted = list(basket.initial) if basket else [] if underlying is None else [underlying]
    if not wanted:
        raise ValueError(
            f"{kind}: say which of {listed(setting.models)} it is written on, with Basket(...) or "
            "Trade(..., underlying=name)"
        )
    if missing := [name for name in wanted if name not in setting.models]:
        raise ValueError(
            f"{kind}: there is no model for {listed(missing)}, only for {listed(setting.models)}"
        )
    return [name for name in setting.models if name in wanted]


def parts_of(entry: Entry) -> Parts:
    setting, option, quantity, _ = entry
    basket = basket_of(option)
    names = _names(setting, option, basket)
    spots = {name: setting.markets[name].spot for name in names}
    if basket:
        standing = seasoned_basket(setting.markets, basket, option)
        today, of = basket._points(spots), basket.of
    else:
        standing = seasoned(setting.markets[names[0]], option)[1]
        today, of = [*spots.values()], "worst"
    position = as_position(standing)
    group = Group.of(setting, names, position.quanto)
    nouns = [*setting.nouns(), standing, *filter(None, [basket])]
    validity = one_if_valid(nouns, rules_of(setting, names, position.quanto))

    underlying = Underlying(numpy_for(today).stack(as_arrays(today)), of)
    home = setting.home._undated()._with(spot=untraced(underlying).magnitude)
    discounting, parts = position._discounting(home), Parts([], [], validity)
    since_now = 1 / _discounts(*as_arrays((position._at_spread(home).rate, 1.0, setting.now)))
    for part in position._parts():
        contract = part.option
        growth = where(untraced(contract.maturity) > 0, since_now, 1.0)
        size = quantity * growth * position._size(part, home, discounting)
        if type(contract) is Cash:
            amount, time = contract.amount, contract.maturity
            value = _discounts(*as_arrays((discounting.rate, size * amount, time)))
            parts.owed.append(Owed(time, quantity * part.weight * amount, value))
            continue
        sheet, control = sheet_of(contract), None
        if not (basket or position.quanto):
            control = control_for(group.models[0], group.markets[0], contract)
        dates = as_arrays(sheet.times)
        watch = Watch.of(sheet.knock, dates[-1]) if sheet.knock else None
        deal = Deal(Rule.of(contract, len(dates)), dates, watch, underlying, control, np.ones(0))
        scale = untraced(contract._scale(home))
        parts.legs.append(Leg(group, deal, discounting.rate, size, part.weight, scale))
    return parts
