"""Every term that a contract may have: how its text is read, and its line of help."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._time.calendars import ROLLS
from .booking import business_days, by_asset, calendar, correlation, fx_volatility, rate, spread
from .times import time, times, window
from .values import bound, bounds, number, numbers


class Term(NamedTuple):
    """With neither `read` nor `choices` it is a switch, which is either given or not."""

    help: str
    read: Callable[[str], Any] | None = None
    choices: tuple[str, ...] = ()

    @property
    def is_time(self) -> bool:
        return self.read in (time, times, window)

    @property
    def is_text(self) -> bool:
        """Whether it is read as it is written, whatever a file's decimal mark."""
        return self.read in (str, calendar, business_days)

    @property
    def is_by_asset(self) -> bool:
        return self.read is by_asset

    @property
    def is_list_of_numbers(self) -> bool:
        return self.read in (numbers, bounds)


# In the groups in which `hocjax price --help` shows them.
GROUPS = {
    "contract": {
        "kind": Term("(default put)", choices=("call", "put")),
        "strike": Term("(default 80% to 120% of the spot)", numbers),
        "maturity": Term("(default 0.5)", times),
        "exercise_times": Term("of a bermudan", times),
        "start": Term("when a forward-start's strike is set. For any other, its trade date", time),
        "moneyness": Term("its strike over the spot then", numbers),
    },
    "barrier": {
        "lower": Term("barrier below the spot", numbers),
        "upper": Term("barrier above the spot", numbers),
        "knock": Term("what touching a barrier does (default out)", choices=("out", "in")),
        "rebate": Term("paid if knocked out, or never in", number),
        "pay": Term("when a one-touch pays (default hit)", choices=("hit", "maturity")),
        "watch": Term("only at these times", times),
        "window": Term("only between these", window),
    },
    "autocallable": {
        "times": Term("its dates, as in 3m:2y:3m", times),
        "trigger": Term("it ends above this: one, or each time's, with inf for no call", bounds),
        "coupon": Term("one for all times, or each time's", numbers),
        "coupon_barrier": Term("a coupon is paid above this", numbers),
        "protection": Term("it is knocked in below this", number),
        "notional": Term("(default 100)", number),
        "memory": Term("missed coupons are paid with the next"),
        "knocked_in": Term("it has been knocked in already"),
        "missed": Term("coupons that memory owes today", number),
    },
    "contracts with a running number": {
        "fixed": Term("the spots of past fixings", numbers),
        "average": Term("(default arithmetic)", choices=("arithmetic", "geometric")),
        "expiry": Term("an asian's, if it is after its last fixing", times),
        "floating": Term("an asian's mean is its strike"),
        "local_floor": Term("on each return of a cliquet", bound),
        "local_cap": Term("on each return of a cliquet", bound),
        "floor": Term("on the sum of a cliquet's returns", bound),
        "cap": Term("on the sum of a cliquet's returns", bound),
        "years": Term("from the first fixing to the last", number),
        "target": Term("the gains that end a target-forward", number),
        "gearing": Term("the factor on its losses (default 1)", number),
        "last": Term("of its last gain is paid (default part)", choices=("part", "full", "none")),
    },
    "trade": {
        "settlement": Term("business days from a fixing to its payment (default 0)", business_days),
        "calendar": Term("a market such as NYSE or TARGET, or a list of holidays", calendar),
        "roll": Term("of a range's dates (default following)", choices=tuple(ROLLS)),
        "spread": Term("over the rate, for discounting (default 0)", spread),
    },
    "quanto": {
        "quanto_rate": Term("the interest rate of the currency that it pays in", rate),
        "fx_volatility": Term("of that currency's price for the asset's", fx_volatility),
        "fx_correlation": Term("of that exchange rate with the spot", correlation),
        "variance_correlation": Term("with the variance (default rho x the last)", correlation),
    },
}
# A book may have these too.
BASKET = {
    "initial": Term("each asset's initial level", by_asset),
    "of": Term("(default worst)", choices=("worst", "best", "sum")),
    "weights": Term("of a sum", by_asset),
}
# These are not the contract's own.
BOOKING = ("underlying", "start", *GROUPS["trade"], *GROUPS["quanto"], *BASKET)
TERMS = {name: term for group in GROUPS.values() for name, term in group.items()}
LEVELS = ("strike", "lower", "upper", "trigger", "coupon_barrier", "protection", "fixed")
