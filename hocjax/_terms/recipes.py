"""Every contract that has a name in commands and books: its terms, and how it is built."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from .. import _contracts as contracts
from .._contracts import Instrument
from .table import Term

Terms = dict[str, Any]
Spelt = Callable[[str], str]  # a term's name as a message gives it: as a flag, or as a column

_WATCH = ("watch", "window")
_BARRIER = ("lower", "upper", "knock", "rebate", *_WATCH)
_OPTION = ("kind", "strike", "maturity")
NOTE = ("times", "trigger", "coupon", "coupon_barrier", "protection")
_EITHER = (("watch", "window"), ("strike", "floating"))  # pairs that exclude each other


class Recipe(NamedTuple):
    make: Callable[..., Instrument]  # takes the terms as keywords
    needs: tuple[str, ...]
    may_have: tuple[str, ...] = ()
    across: tuple[str, ...] = ("strike",)  # a list for one of these means several options
    own: Mapping[str, Term] = {}  # a user's class has terms that are not in the table

    @property
    def takes(self) -> tuple[str, ...]:
        return self.needs + self.may_have

    def check(self, name: str, given: Collection[str], spelt: Spelt) -> None:
        """Refuse terms that do not apply to this contract, called `name`, or are incomplete."""
        contract = f"{spelt('contract')} {name}"
        for term in given:
            if term not in self.takes:
                takes = ", ".join(map(spelt, self.takes)) or "no terms"
                raise ValueError(f"{spelt(term)} does not apply to {contract}, which takes {takes}")
            if self.may_have is _BARRIER and term in _BARRIER and not {"lower", "upper"} & {*given}:
                ends = f"{spelt('lower')}, {spelt('upper')}"
                raise ValueError(f"{spelt(term)} needs a barrier: give {ends} or both")
        for one, other in _EITHER:
            if one in given and other in given:
                raise ValueError(f"give {spelt(one)} or {spelt(other)}, not both")
        stated = {*given, "strike"} if "floating" in given else given
        if missing := [spelt(term) for term in self.needs if term not in stated]:
            raise ValueError(f"{contract} needs {', '.join(missing)}")


def _by_date(cls: Callable[..., Instrument], *args: object, **terms: Any) -> Instrument:
    """Build a contract that is watched, and whose levels are one number or one for each date."""
    for name in terms.keys() & {"lower", "upper", "coupon", "coupon_barrier"}:
        terms[name] = terms[name][0] if len(terms[name]) == 1 else contracts.ByDate(terms[name])
    if "window" in terms:
        terms["watch"] = contracts.Window(*terms.pop("window"))
    return cls(*args, **terms)


def _option(cls: Callable[..., Instrument]) -> Recipe:
    def make(kind: str, strike: Any, maturity: Any, **barrier: Any) -> Instrument:
        option = cls(kind, strike, maturity)
        return _by_date(contracts.Barrier, option, **barrier) if barrier else option

    return Recipe(make, _OPTION, _BARRIER, ("strike", "maturity"))


def _touch(cls: Callable[..., Instrument], *more: str) -> Recipe:
    may_have = ("lower", "upper", *more, *_WATCH)
    return Recipe(functools.partial(_by_date, cls), ("maturity",), may_have, ("maturity",))


def _note(trigger: list[float], **terms: Any) -> Instrument:
    levels = trigger[0] if len(trigger) == 1 else trigger
    return _by_date(contracts.Autocallable, trigger=levels, **terms)


def _asian(strike: Any = None, floating: bool = False, **terms: Any) -> Instrument:
    if len(expiry := terms.pop("expiry", [None])) > 1:
        raise ValueError(f"an asian has one expiry, got {len(expiry)}")
    return contracts.Asian(strike=strike, expiry=expiry[0], **terms)


def _cliquet(**terms: Any) -> Instrument:
    return contracts.Cliquet(**{"local_floor": -math.inf, "local_cap": math.inf} | terms)


RUNNING = {
    "asian": Recipe(
        _asian, ("kind", "strike", "times"), ("fixed", "average", "floating", "expiry")
    ),
    "lookback": Recipe(contracts.Lookback, ("kind", "times"), ("strike", "fixed")),
    "cliquet": Recipe(_cliquet, ("times",), ("local_floor", "local_cap", "floor", "cap", "fixed")),
    "variance-swap": Recipe(contracts.VarianceSwap, ("strike", "times"), ("fixed", "years")),
    "variance-option": Recipe(
        contracts.VarianceOption, ("kind", "strike", "times"), ("fixed", "years")
    ),
    "target-forward": Recipe(
        contracts.TargetForward, ("kind", "strike", "times", "target"), ("gearing", "last", "fixed")
    ),
}
RECIPES = {
    "european": _option(contracts.European),
    "american": _option(contracts.American),
    "bermudan": Recipe(contracts.Bermudan, ("kind", "strike", "exercise_times")),
    "digital": _option(contracts.Digital),
    "no-touch": _touch(contracts.NoTouch),
    "one-touch": _touch(contracts.OneTouch, "pay"),
    "forward-start": Recipe(
        contracts.ForwardStart,
        ("kind", "moneyness", "start", "maturity"),
        across=("moneyness", "maturity"),
    ),
    "autocallable": Recipe(
        _note, (*NOTE, "strike"), ("notional", "memory", "knocked_in", "missed", *_WATCH)
    ),
    **RUNNING,
    "forward": Recipe(contracts.Forward, ("strike", "maturity"), across=("strike", "maturity")),
    "share": Recipe(contracts.Share, ()),
}
