"""Barrier and touch options: the claim of an option or of cash, with monitoring added."""

from .._claims.exercise import ExerciseAnyTime
from .._claims.lines import Line, Lines
from .._claims.states import Remainder
from .._contracts import American, Barrier, Contract, NoTouch, OneTouch
from .._market import Market
from .._noun import Number
from .._pde.claim import Claim
from .base import Leg, Resolution, explain_failure, legs_of, resolution_of, unscaled_claim
from .custom import observed_on
from .watch import Monitoring


@legs_of.register
def _barrier_legs(barrier: Barrier, market: Market, is_homogeneous: bool) -> list[Leg]:
    claim, rebate = unscaled_claim(barrier.option), barrier.rebate
    monitoring = Monitoring(*barrier._watcher)
    if barrier.knock == "in" and claim.is_plain:
        # In-out parity: hold the option, and exchange it for the rebate at maturity if no barrier
        # has been touched.
        given_back = claim.replace(payoff=Remainder(claim.payoff, rebate))
        held = legs_of(barrier.option, market, is_homogeneous)
        return [*held, Leg(monitoring.knocked_out(given_back, 0.0))]
    if barrier.knock == "in":
        return [Leg(monitoring.knocked_in(claim, rebate, market.dividends))]
    if isinstance(claim.constraint, ExerciseAnyTime):
        right = claim.constraint.right
        return [Leg(monitoring.american_knocked_out(claim, right, rebate, market.dividends))]
    return [Leg(monitoring.knocked_out(claim, rebate))]


def _cash_until_touched(option: NoTouch | OneTouch, amount: float, rebate: Number) -> Claim:
    cash = Claim(option.maturity, Lines(1.0, Line(amount), Line(amount)))
    return Monitoring(*option._watcher).knocked_out(cash, rebate)


@legs_of.register
def _no_touch_legs(option: NoTouch, market: Market, is_homogeneous: bool) -> list[Leg]:
    return [Leg(_cash_until_touched(option, 1.0, 0.0))]


@legs_of.register
def _one_touch_legs(option: OneTouch, market: Market, is_homogeneous: bool) -> list[Leg]:
    if option.pay == "hit":
        return [Leg(_cash_until_touched(option, 0.0, 1.0))]
    return [Leg(_cash_until_touched(option, -1.0, 0.0).replace(bond=1.0))]  # a bond less a no-touch


@resolution_of.register
def _of_the_watch(option: NoTouch | OneTouch | Barrier) -> Resolution:
    monitoring = Monitoring(*option._watcher)
    inner = option.option if isinstance(option, Barrier) else None
    if isinstance(inner, American):
        return resolution_of(inner).with_dates(monitoring.date_count)
    if monitoring.is_on_dates:
        resolution = observed_on(monitoring.date_count)
    else:
        resolution = Resolution(161, 41, 6 if monitoring.watch is None else 12, space_order=2)
    return resolution.with_observations(inner._count_dates() if isinstance(inner, Contract) else 0)


@explain_failure.register
def _explain(barrier: Barrier, market: Market) -> None:
    explain_failure(barrier.option, market)
