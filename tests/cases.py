"""A pricing problem as plain numbers, from which both hocjax's objects and a reference are made.

The references read only a `Case`, so they share nothing with the engine. Only hocjax's public
names are used, so that an earlier release can be put to the same test.
"""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

import hocjax as hj


class Coupons(hj.Contract):
    """A user's contract: a call or put, and 1 on each date when the spot is above the strike."""

    sign: float
    strike: float
    maturity: float
    dates: list[float]

    @property
    def levels(self):
        return [self.strike]

    def payoff(self, spot):
        return jnp.maximum(self.sign * (spot - self.strike), 0)

    def on_date(self, index, spot, values):
        return values + jnp.where(spot > self.strike, 1.0, 0.0)


def _call_or_put(case, spots, cell=0.0):
    return np.maximum(case.sign * (spots - case.strike), 0)


def _above(case, spots, cell):
    """The share of a cell of that width in ln S, around each spot, that is above the strike."""
    if not cell:
        return 1.0 * (spots > case.strike)
    return np.clip(0.5 + np.log(spots / case.strike) / cell, 0, 1)


class Style(NamedTuple):
    """A kind of contract, without its barriers. The functions all take the `Case` first.

    A contract that depends on its fixings, such as an Asian, needs only `option` and `on_path`.
    """

    option: Callable  # hocjax's
    payoff: Callable = _call_or_put  # of the spots, and the width of their cells
    on_date: Callable | None = None  # of those and the values just after one of its dates
    on_path: Callable | None = None  # in place of `payoff`: of the spots on its dates, by rows
    notional: float = 1.0  # 100 for a contract on returns, so that all are per 100 of spot


STYLES = {
    "european": Style(lambda case: hj.European(case.kind, case.strike, case.maturity)),
    "digital": Style(
        lambda case: hj.Digital(case.kind, case.strike, case.maturity),
        payoff=lambda case, spots, cell: 0.5 + case.sign * (_above(case, spots, cell) - 0.5),
    ),
    "american": Style(lambda case: hj.American(case.kind, case.strike, case.maturity)),
    "bermudan": Style(lambda case: hj.Bermudan(case.kind, case.strike, case.dates)),
    "coupons": Style(
        lambda case: Coupons(case.sign, case.strike, case.maturity, case.dates),
        on_date=lambda case, spots, cell, values: values + _above(case, spots, cell),
    ),
    "forward start": Style(
        lambda case: hj.ForwardStart(case.kind, case.strike / 100, case.dates[-2], case.maturity),
        on_path=lambda case, spots: np.maximum(
            case.sign * (spots[-1] - case.strike / 100 * spots[-2]), 0
        ),
    ),
}


def _with_past(case, spots):
    return np.vstack([np.outer(case.fixed, np.ones(spots.shape[1])), spots])


def _asian(average, has_strike):
    def on_path(case, spots):
        fixings = _with_past(case, spots)
        mean = np.exp(np.log(fixings).mean(0)) if average == "geometric" else fixings.mean(0)
        return np.maximum(case.sign * (mean - case.strike if has_strike else spots[-1] - mean), 0)

    def option(case):
        strike = case.strike if has_strike else None
        return hj.Asian(case.kind, strike, case.dates, average=average, fixed=case.fixed)

    return Style(option, on_path=on_path)


def _lookback(has_strike):
    def on_path(case, spots):
        low, high = (extreme(_with_past(case, spots), axis=0) for extreme in (np.min, np.max))
        if has_strike:
            return _call_or_put(case, high if case.kind == "call" else low)
        return spots[-1] - low if case.kind == "call" else high - spots[-1]

    def option(case):
        strike = case.strike if has_strike else None
        return hj.Lookback(case.kind, case.dates, strike=strike, fixed=case.fixed)

    return Style(option, on_path=on_path)


def _log_returns(case, spots):
    return np.diff(np.log(_with_past(case, spots)), axis=0)


def _cliquet(floor, cap):
    """By default its local bounds are −3%, and a quarter of the strike's percent above 60."""

    def local(case):
        return case.local_bounds or (-0.03, max(case.strike - 60, 0) / 400)

    def outer(case):
        return case.sum_bounds or (floor, cap)

    def on_path(case, spots):
        returns = np.clip(np.expm1(_log_returns(case, spots)), *local(case))
        return np.clip(returns.sum(axis=0), *outer(case))

    def option(case):
        names = "local_floor", "local_cap", "floor", "cap"
        bounds = dict(zip(names, (*local(case), *outer(case)), strict=True))
        return hj.Cliquet(case.dates, **bounds, fixed=case.fixed)

    return Style(option, on_path=on_path, notional=100.0)


def _variance_terms(case):
    strike = case.theta * case.strike / 100
    return {"strike": strike, "times": case.dates, "fixed": case.fixed, "years": case.maturity}


def _excess_variance(case, spots):
    realised = np.sum(_log_returns(case, spots) ** 2, axis=0) / case.maturity
    return realised - _variance_terms(case)["strike"]


def _target(case):
    return case.target or 150 * case.deviation


def _target_forward(last):
    def on_path(case, spots):
        gains = np.zeros(spots.shape[1]) + sum(_call_or_put(case, x) for x in case.fixed)
        paid = 0.0
        for time, profit in zip(case.dates, case.exercise_value(spots), strict=True):
            room = _target(case) - gains
            final = {"part": room, "full": profit, "none": 0}[last]
            cash = np.where(profit < 0, 2 * profit, np.where(profit >= room, final, profit))
            paid += (room > 0) * cash * case.discount(time) / case.discount(case.maturity)
            gains += np.maximum(profit, 0)
        return paid

    def option(case):
        terms = {"target": _target(case), "gearing": 2, "last": last, "fixed": case.fixed}
        return hj.TargetForward(case.kind, case.strike, case.dates, **terms)

    return Style(option, on_path=on_path)


# The contracts with a running number.
RUNNING = {
    "asian": _asian("arithmetic", has_strike=True),
    "asian, geometric": _asian("geometric", has_strike=True),
    "asian, floating": _asian("arithmetic", has_strike=False),
    "asian, geometric and floating": _asian("geometric", has_strike=False),
    "lookback": _lookback(has_strike=True),
    "lookback, floating": _lookback(has_strike=False),
    "cliquet": _cliquet(-np.inf, np.inf),
    "cliquet, bounded": _cliquet(0.0, 0.15),
    "variance swap": Style(
        lambda case: hj.VarianceSwap(**_variance_terms(case)),
        on_path=_excess_variance,
        notional=100.0,
    ),
    "variance option": Style(
        lambda case: hj.VarianceOption(case.kind, **_variance_terms(case)),
        on_path=lambda case, spots: np.maximum(case.sign * _excess_variance(case, spots), 0),
        notional=100.0,
    ),
    **{f"target forward, {last}": _target_forward(last) for last in ("part", "full", "none")},
}
STYLES |= RUNNING


@dataclasses.dataclass(frozen=True)
class Case:
    spot: float = 100.0
    # The contract
    style: str = "european"
    kind: str = "put"
    strike: float = 100.0
    maturity: float = 1.0
    dates: tuple = ()  # its own, such as a Bermudan's or an Asian's. The last is the maturity
    fixed: tuple = ()  # the spots of past fixings
    local_bounds: tuple | None = None  # a cliquet's, on each return
    sum_bounds: tuple | None = None  # and on their sum
    target: float | None = None  # a target forward's
    # Its barriers
    lower: float | None = None
    upper: float | None = None
    knock: str = "out"
    rebate: float = 0.0
    window: tuple | None = None  # (start, end)
    watch_dates: tuple | None = None  # with neither, the barriers are watched all the time
    # The model: Heston's, with jumps and a leverage
    volatility: float = 0.2  # today's
    long_volatility: float | None = None  # the root of theta. None is today's
    xi: float = 0.0
    rho: float = 0.0
    jumps: tuple = (0.0, 0.0, 0.0)  # intensity, mean, volatility
    skews: tuple | None = None  # the leverage's strength before and after `change`
    # If so it is `BlackScholes`, with today's volatility until `change` and then the long one.
    one_axis: bool = False
    quanto: tuple | None = None  # its rate, fx_volatility, correlation and variance_correlation
    # The market
    rate: float = 0.05
    dividend_yield: float = 0.0
    later_rates: tuple | None = None  # the forward rate and yield after `change`
    change: float = 0.5
    dividends: tuple = ()  # of (time, amount)
    rounding: int = 0  # hocjax gets each dividend's time off by this many rounding errors

    kappa: ClassVar[float] = 2.0

    def replace(self, **changes):
        return dataclasses.replace(self, **changes)

    def __repr__(self):
        changed = (x.name for x in dataclasses.fields(self) if getattr(self, x.name) != x.default)
        return f"Case({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    # What the references ask

    @property
    def sign(self):
        return 1.0 if self.kind == "call" else -1.0

    @property
    def theta(self):
        return (self.long_volatility or self.volatility) ** 2

    @property
    def deviation(self):
        """Roughly, of ln S at maturity, from the diffusion alone."""
        return (self.variance_at(self.maturity / 2) * self.maturity) ** 0.5

    @property
    def has_barrier(self):
        return self.lower is not None or self.upper is not None

    @property
    def calendar(self):
        """Today, the maturity, and every time between them at which something happens."""
        times = {0.0, self.maturity, *self.dates, *dict(self.dividends)}
        times |= {*(self.window or ()), *(self.watch_dates or ())}
        times |= {self.change} if self.skews or self.later_rates or self.one_axis else set()
        return sorted(time for time in times if time <= self.maturity)

    def variance_at(self, time):
        """Its mean."""
        if self.one_axis:
            return self.theta if time > self.change else self.volatility**2
        return self.theta + (self.volatility**2 - self.theta) * np.exp(-self.kappa * time)

    def integrated_variance(self, time):
        """The integral of `variance_at` from today."""
        memory = -np.expm1(-self.kappa * time) / self.kappa
        memory = min(time, self.change) if self.one_axis else memory
        return self.theta * time + (self.volatility**2 - self.theta) * memory

    def rates_at(self, time):
        now = self.rate, self.dividend_yield
        return (self.later_rates or now) if time > self.change else now

    def _integrals(self, time):
        """Of the rate and of the yield."""
        early = min(time, self.change)
        return early * np.array(self.rates_at(0)) + (time - early) * np.array(self.rates_at(time))

    def discount(self, time):
        return np.exp(-(self.quanto[0] * time if self.quanto else self._integrals(time)[0]))

    @property
    def covariances(self):
        """The falls in the spot's and the variance's drifts, for each unit of their volatility."""
        return self.quanto[1] * np.array(self.quanto[2:]) if self.quanto else (0.0, 0.0)

    def growth(self, time):
        return -np.diff(self._integrals(time))[0]

    def _leverage_table(self):
        """It is level at its ends, which are so far out that nothing beyond them matters."""
        logs = np.log(100) + self.deviation * np.linspace(-12, 12, 17)
        shape = -np.tanh((logs - np.log(100)) / (2 * self.deviation))
        return logs, np.outer(self.skews, shape)

    @property
    def largest_leverage(self):
        return np.exp(np.max(np.abs(self.skews or 0)))

    def leverage_at(self, spots, time):
        if self.skews is None:
            return np.ones_like(spots)
        logs, rows = self._leverage_table()
        spline = CubicSpline(logs, rows[int(time > self.change)], bc_type="natural")
        return np.exp(spline(np.clip(np.log(spots), logs[0], logs[-1])))

    def is_watched(self, time):
        if self.watch_dates is not None:
            return time in self.watch_dates
        start, end = self.window or (0, self.maturity)
        return self.has_barrier and start <= time <= end

    def is_touched(self, spots):
        return (spots <= (self.lower or -np.inf)) | (spots >= (self.upper or np.inf))

    def can_exercise(self, time):
        """After the dividend and the watch of that time, that is."""
        return self.style == "american" or (self.style == "bermudan" and time in self.dates)

    def exercise_value(self, spots):
        return self.sign * (spots - self.strike)

    def payoff(self, spots, cell=0.0):
        return STYLES[self.style].payoff(self, spots, cell)

    def on_date(self, time, spots, values, cell=0.0):
        """The contract's values just before a time, from those just after it. Exercise is apart."""
        rule = STYLES[self.style].on_date
        return rule(self, spots, cell, values) if rule and time in self.dates else values

    # The same in hocjax's terms

    def model(self):
        model = hj.Heston(self.volatility**2, self.kappa, self.theta, self.xi, self.rho)
        if self.one_axis:
            model = hj.BlackScholes(hj.Piecewise([self.change], [self.volatility, self.theta**0.5]))
        if any(self.jumps):
            model = hj.WithJumps(model, *self.jumps)
        if self.skews is not None:
            logs, rows = self._leverage_table()
            model = hj.WithLeverage(model, hj.Leverage([self.change], np.exp(logs), np.exp(rows)))
        return model

    def market(self):
        rates = self.rate, self.dividend_yield
        if self.later_rates is not None:
            times = [self.change, self.change + 1]
            zero_rates = np.transpose([self._integrals(time) / time for time in times])
            rates = [hj.Curve(times, each) for each in zero_rates]
        cash = None
        if self.dividends:
            times, amounts = np.transpose(self.dividends)
            cash = hj.Dividends(times + self.rounding * np.spacing(times), amounts)
        return hj.Market(self.spot, *rates, cash)

    def option(self):
        option = STYLES[self.style].option(self)
        if self.has_barrier:
            watch = self.watch_dates if self.window is None else hj.Window(*self.window)
            option = hj.Barrier(option, self.lower, self.upper, self.knock, self.rebate, watch)
        if self.quanto:
            names = "rate", "fx_volatility", "correlation", "variance_correlation"
            option = hj.Quanto(option, **dict(zip(names, self.quanto, strict=True)))
        return option

    def problem(self):
        return self.model(), self.market(), self.option()
