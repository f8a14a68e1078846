"""Calls, puts and digitals. Where prices are homogeneous, one solve serves every strike."""

from .._claims.exercise import ExerciseAnyTime, ExerciseDates, Right
from .._claims.lines import Line, Lines
from .._contracts import American, Bermudan, Digital, European
from .._contracts.kinds import by_kind
from .._market import Market
from .._noun import Number, numpy_for
from .._pde.claim import Claim
from .._pde.pytree import Shared
from .._time.padding import is_real
from .base import Leg, Resolution, dates_to_resolve, legs_of, resolution_of, unscaled_claim


def option_payoff(kind: str | Number, strike: Number) -> Lines:
    below, above = Line(shares=by_kind(kind, 0.0, -1.0)), Line(shares=by_kind(kind, 1.0, 0.0))
    return Lines(strike, below, above)


def _struck_at(option: European | Digital | American, strike: Number) -> Claim:
    kind = option._kind
    if isinstance(option, Digital):
        below, above = Line(by_kind(kind, 0.0, 1.0)), Line(by_kind(kind, 1.0, 0.0))
        return Claim(option.maturity, Lines(strike, below, above))
    claim = Claim(option.maturity, option_payoff(kind, strike))
    if isinstance(option, American):
        return claim.replace(constraint=ExerciseAnyTime(Right(option._sign, strike)))
    return claim


@unscaled_claim.register
def _in_money(option: European | Digital | American) -> Claim:
    return _struck_at(option, option.strike).replace(anchor=1.0)


@legs_of.register
def _legs(option: European | Digital, market: Market, is_homogeneous: bool) -> list[Leg]:
    if not is_homogeneous:
        return [Leg(_in_money(option).replace(anchor=market._reference_level()))]
    size = 1.0 if isinstance(option, Digital) else option.strike
    return [Leg(_struck_at(option, 1.0), option.strike, size)]


@legs_of.register
def american_legs(option: American, market: Market, is_homogeneous: bool) -> list[Leg]:
    return [Leg(_struck_at(option, 1.0), option.strike, option.strike)]


@legs_of.register
def _bermudan_legs(option: Bermudan, market: Market, is_homogeneous: bool) -> list[Leg]:
    times = option.exercise_times
    # The payoff stands for the last date. The engine ignores any date that lies beyond it.
    early = numpy_for(times).where(is_real(times)[1:], times[:-1], times[-1] + 1)
    dates = ExerciseDates(Right(option._sign, 1.0), Shared(early))
    claim = Claim(option.maturity, option_payoff(option._kind, 1.0), events=(dates,))
    return [Leg(claim, option.strike, option.strike)]


@resolution_of.register
def _of_european(option: European) -> Resolution:
    return Resolution(97, 33, 4)


@resolution_of.register
def _of_digital(option: Digital) -> Resolution:
    return Resolution(129, 33, 6)


@resolution_of.register
def _of_american(option: American) -> Resolution:
    return Resolution(161, 41, 64, steps_per_date=8, space_order=2, time_order=1.5)


@resolution_of.register
def _of_bermudan(option: Bermudan) -> Resolution:
    return Resolution(145, 33, 4, space_order=2.5).with_dates(
        dates_to_resolve(option.exercise_times)
    )
