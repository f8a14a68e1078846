"""A seeded simulation of any `cases.Case`, in NumPy alone.

The steps are Euler's, with a Brownian bridge for the barriers. Exercise follows Longstaff and
Schwartz's regression. Feller's condition should hold.
"""

from typing import NamedTuple

import numpy as np
import one_factor
from cases import STYLES

STEPS, PAIRS = 64, 12_000


class Step(NamedTuple):
    """In a step the spot diffuses, then jumps, and then pays any dividend."""

    start: float
    end: float
    first: np.ndarray  # the spots at its start
    diffused: np.ndarray
    jumped: np.ndarray
    last: np.ndarray
    spread: np.ndarray  # the variance of the diffusion of ln S over the step
    variance: np.ndarray  # at its end


def paths(case, pairs):
    """A list of steps that land on every date. The second half of the paths mirrors the first."""
    rng, (intensity, mean, volatility) = np.random.default_rng(3), case.jumps
    times = [0.0]
    for start, end in zip(case.calendar[:-1], case.calendar[1:], strict=True):
        times += [*np.linspace(start, end, 2 + int(STEPS * (end - start) / case.maturity))[1:]]
    spots, variance = (np.full(2 * pairs, each) for each in (case.spot, case.volatility**2))
    steps = []
    for start, end in zip(times[:-1], times[1:], strict=True):
        k, middle = end - start, (start + end) / 2
        own, other = np.hstack([noise := rng.standard_normal((2, pairs)), -noise])
        counts = np.tile(rng.poisson(intensity * k, pairs), 2)
        sizes = counts * mean + counts**0.5 * volatility * np.tile(rng.standard_normal(pairs), 2)

        expected = case.theta + (variance - case.theta) * np.exp(-case.kappa * k)
        expected -= case.covariances[1] * case.xi * np.sqrt(variance) * k
        if case.one_axis:
            variance = expected = np.full_like(variance, case.variance_at(middle))
        spread = case.leverage_at(spots, middle) ** 2 * (variance + expected) / 2 * k
        drift = case.growth(end) - case.growth(start) - case.covariances[0] * np.sqrt(spread * k)
        drift -= intensity * k * np.expm1(mean + volatility**2 / 2)
        diffused = spots * np.exp(drift - spread / 2 + np.sqrt(spread) * own)
        jumped = diffused * np.exp(sizes)
        last = np.maximum(jumped - dict(case.dividends).get(end, 0.0), 1e-9)
        shock = case.rho * own + (1 - case.rho**2) ** 0.5 * other
        variance = np.abs(expected + case.xi * np.sqrt(variance * k) * shock)
        steps.append(Step(start, end, spots, diffused, jumped, last, spread, variance))
        spots = last
    return steps


def _exercised(case, values, spots, variances, is_alive=True):
    """The paths' values, with exercise where it beats a regression of them on spot and variance."""
    paid = case.exercise_value(spots)
    some = np.flatnonzero((paid > 0) & is_alive)
    if len(some) < 200:
        return values
    knots = np.quantile(paid[some][:2000], [0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97])
    lines = np.vstack([np.ones(len(some)), np.maximum(paid[some] - knots[:, None], 0)])
    basis = np.vstack([lines, lines[:4] * variances[some] / case.theta])
    fit = np.linalg.lstsq(basis @ basis.T, basis @ values[some], rcond=1e-12)[0]
    values = values.copy()
    values[some] = np.where(paid[some] > fit @ basis, paid[some], values[some])
    return values


def _bridges(case, step):
    """Each barrier, with the chance that the diffusion touched it within the step."""
    for level, side in ((case.lower, 1), (case.upper, -1)):
        if level is not None:
            before, after = (
                np.maximum(side * np.log(spots / level), 0) for spots in (step.first, step.diffused)
            )
            yield level, np.exp(-2 * before * after / step.spread)


def values_on_paths(case, pairs):
    """What each path pays, discounted. The option without its barriers is valued alongside."""
    steps, on_path = paths(case, pairs), STYLES[case.style].on_path
    if on_path:
        fixings = {0.0: steps[0].first} | {step.end: step.last for step in steps}
        spots = np.array([fixings[time] for time in case.dates])
        return STYLES[case.style].notional * case.discount(case.maturity) * on_path(case, spots)

    knocks_in, is_american = case.knock == "in", case.style == "american"
    plain = case.payoff(steps[-1].last)
    barred = np.full_like(plain, case.rebate) if knocks_in else plain

    def foreseen(spots):
        return np.maximum(case.rebate, case.exercise_value(spots)) if is_american else case.rebate

    def own_event(values, step, is_alive=True):
        values = case.on_date(step.end, step.last, values)
        if step.end < case.maturity and case.can_exercise(step.end):
            return _exercised(case, values, step.last, step.variance, is_alive)
        return values

    for step in reversed(steps):
        throughout = case.watch_dates is None and case.is_watched((step.start + step.end) / 2)
        pays_dividend = step.end in dict(case.dividends)
        is_touched = case.is_watched(step.end) & case.is_touched(step.last)
        if knocks_in:
            plain = own_event(plain, step)
            barred = np.where(is_touched, plain, barred)
        else:
            paid = case.rebate if pays_dividend else foreseen(step.last)
            barred = np.where(is_touched, paid, own_event(barred, step, ~is_touched))
        is_out = throughout & case.is_touched(step.jumped)
        if is_american and pays_dividend and knocks_in:
            plain = _exercised(case, plain, step.jumped, step.variance)
        elif is_american and pays_dividend:
            barred = _exercised(case, barred, step.jumped, step.variance, ~is_out)
        barred = np.where(is_out, plain if knocks_in else case.rebate, barred)
        for level, chance in _bridges(case, step) if throughout else ():
            barred = barred + chance * ((plain if knocks_in else foreseen(level)) - barred)
        discount = case.discount(step.end) / case.discount(step.start)
        plain, barred = discount * plain, discount * barred

    is_touched = case.is_watched(0.0) and case.is_touched(case.spot)
    if knocks_in != is_touched:
        return barred if knocks_in else np.full_like(barred, case.rebate)
    values = case.on_date(0.0, case.spot, plain if knocks_in else barred)
    paid = case.exercise_value(case.spot)
    return np.full_like(values, paid) if case.can_exercise(0.0) and paid > values.mean() else values


def price(case):
    """The price, and four standard errors as its doubt.

    Where `one_factor` can price the same case with no noise in its variance, only the difference
    between the two is simulated. That cancels much of the noise, and of the bias of the steps.
    """
    if STYLES[case.style].on_path:
        known, doubt, values = 0.0, 0.0, values_on_paths(case, 3 * PAIRS)
    else:
        calm = case.replace(xi=0.0)
        known, doubt = one_factor.price(calm)
        values = values_on_paths(case, PAIRS) - values_on_paths(calm, PAIRS)
    pairs = values.reshape(2, -1).mean(axis=0)
    return known + pairs.mean(), doubt + 4 * pairs.std() / len(pairs) ** 0.5
