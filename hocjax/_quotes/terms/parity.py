"""Put–call parity: call − put = discount × (forward − strike), less any early-exercise premium."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._market import Dividends
from ..black import black_deviation
from ..raw import RawQuotes
from .curves import MarketTerms, ZeroRates, dividends_value, smooth_forwards, smooth_rates
from .premium import exercise_premium

_AMERICAN_PAIRS = 800  # in all, as each costs two trees for every trial rate
_PREMIUM_ERROR = 0.25  # relative error of the tree's early-exercise premium: it has no smile
_SHORTEST_FOR_RATE = 25 / 365
_LOWEST_RATE = -0.015  # a lower implied rate is really an unknown cash dividend
_ERROR_FACTOR = 2  # widens standard errors, as neighbouring strikes' errors are correlated


@dataclass(frozen=True)
class Pairs:
    """Calls and puts with the same strike and expiry, sorted by expiry and then strike."""

    times: np.ndarray  # the distinct maturities
    expiry: np.ndarray  # each pair's index in `times`
    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    noise: np.ndarray  # the likely size of the error in call − put, up to a common factor
    american: bool
    dividends: Dividends | None

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.expiry, values, len(self.times))

    def counts(self) -> np.ndarray:
        return np.bincount(self.expiry)

    def starts(self) -> np.ndarray:
        return np.cumsum(self.counts()) - self.counts()

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.total(weights * values) / self.total(weights)

    def median(self, values: np.ndarray) -> np.ndarray:
        ordered = values[np.lexsort((values, self.expiry))]
        starts, counts = self.starts(), self.counts()
        return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2


def find_pairs(raw: RawQuotes) -> Pairs | None:
    if raw.implied_volatility is not None:
        return None
    usable = np.flatnonzero(raw.kept)
    keys = np.c_[raw.maturity, raw.strike, raw.series]
    order = usable[np.lexsort((raw.side[usable], *keys[usable].T[::-1]))]
    put, call = order[:-1], order[1:]
    paired = (keys[put] == keys[call]).all(axis=1) & (raw.side[put] < raw.side[call])
    put, call, mid = put[paired], call[paired], raw.mid()
    if not put.size:
        return None
    noise, spread = 0.01 * (mid[call] + mid[put]), raw.spreads()
    if raw.bid is not None:
        noise = np.hypot(spread[call], spread[put]) / 2 + 0.02 * noise
    times, expiry = np.unique(raw.maturity[put], return_inverse=True)
    american = raw.exercise == "american"
    keep = _thinned(expiry, max(_AMERICAN_PAIRS // len(times), 4), noise) if american else ...
    arrays = (expiry, raw.strike[put], mid[call], mid[put], noise)
    expiry, strike, calls, puts, noise = (array[keep] for array in arrays)
    return Pairs(times, expiry, strike, calls, puts, noise, american, raw.dividends)


def _thinned(expiry: np.ndarray, most: int, noise: np.ndarray) -> np.ndarray:
    """Split each expiry's strikes into `most` groups, and index the least noisy pair of each."""
    counts = np.bincount(expiry)
    place = np.arange(len(expiry)) - (np.cumsum(counts) - counts)[expiry]
    run = expiry * most + place * most // counts[expiry]
    order = np.lexsort((noise, run))
    return order[np.unique(run[order], return_index=True)[1]]


def _weights(pairs: Pairs, residual: np.ndarray, noise: np.ndarray, fitted: int) -> np.ndarray:
    """Robust weights: inverse variances scaled to the observed scatter, and small for outliers."""
    size = np.abs(residual) / noise
    spare = pairs.counts() > fitted + 1  # with fewer pairs, an expiry's own scatter says little
    pooled = 1.5 * np.median(size[spare[pairs.expiry]]) if spare.any() else 0.5
    scale = np.maximum(np.maximum(pooled, 1.5 * pairs.median(size)), 1e-9)[pairs.expiry]
    return 1 / (noise**2 * (scale**2 + (size / 3) ** 2))


def _level(pairs: Pairs, values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each expiry's robust mean, and the weights behind it."""
    level = pairs.median(values)
    for _ in range(6):
        weights = _weights(pairs, values - level[pairs.expiry], noise, fitted=1)
        level = pairs.mean(values, weights)
    return level, weights


def _premium(pairs: Pairs, terms: MarketTerms, previous: np.ndarray) -> np.ndarray:
    """The early-exercise premia of the calls and the puts, refined from the `previous` estimate."""
    maturity = pairs.times[pairs.expiry]
    forward, discount = terms.forward(maturity), terms.discount(maturity)
    is_call = pairs.strike >= forward
    price = np.where(is_call, pairs.call - previous[0], pairs.put - previous[1]) / discount
    deviation = black_deviation(np.where(is_call, 1, -1), forward, pairs.strike, price)
    deviation = np.where(np.isnan(deviation), 0.2 * np.sqrt(maturity), deviation)
    return exercise_premium(pairs.strike, maturity, deviation, terms)


def implied_forwards(
    pairs: Pairs, rate: ZeroRates, spot: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each expiry's forward from parity, and each pair's residual forward and weight."""
    growth = np.exp(rate.integral(pairs.times))[pairs.expiry]
    # Known cash dividends are added back before smoothing, which would otherwise blur the drops.
    cash = dividends_value(pairs.times, pairs.dividends, rate) * np.exp(rate.integral(pairs.times))
    premium, net = np.zeros((2, len(growth))), np.zeros(len(growth))
    for remaining in reversed(range(4 if pairs.american else 1)):
        values = pairs.strike + growth * (pairs.call - pairs.put) + net
        level, weights = _level(pairs, values, np.hypot(growth * pairs.noise, _PREMIUM_ERROR * net))
        forward = smooth_forwards(pairs.times, level + cash, pairs.total(weights) ** -0.5) - cash
        if not remaining or not np.all(forward > 0):
            break
        terms = MarketTerms.through(pairs.times, forward, rate, spot, dividends=pairs.dividends)
        premium = _premium(pairs, terms, premium)
        net = growth * (premium[1] - premium[0])
    return forward, values - level[pairs.expiry], weights


def misfit(pairs: Pairs, terms: MarketTerms) -> float:
    """The median relative difference between the pairs' implied forwards and those of `terms`."""
    forward, residual, _ = implied_forwards(pairs, terms.rate, terms.spot)
    theirs = terms.forward(pairs.times)[pairs.expiry]
    return float(np.median(abs((forward[pairs.expiry] + residual) / theirs - 1)))


class RateEstimate(NamedTuple):
    rate: ZeroRates
    error: float  # the standard error of the rates' general level


def rate_from_forwards(pairs: Pairs, spot: float, dividend_yield: ZeroRates) -> RateEstimate | None:
    """With the spot and the yield known, even one pair gives its expiry's discount factor."""
    rate = ZeroRates.flat(0.0)
    for _ in range(5):
        terms = MarketTerms(spot, rate, dividend_yield, pairs.dividends)
        prepaid = terms.forward(pairs.times) * terms.discount(pairs.times)
        forward, _, weights = implied_forwards(pairs, rate, spot)
        strike = pairs.mean(pairs.strike, weights)
        discount = (prepaid - (forward - strike) * np.exp(-rate.integral(pairs.times))) / strike
        if not np.all((forward > 0) & (discount > 0)):
            return None
        errors = _ERROR_FACTOR * pairs.total(weights) ** -0.5 / strike
        rate = smooth_rates(pairs.times, -np.log(discount), errors)
    return RateEstimate(rate, float(1 / np.linalg.norm(pairs.times / errors)))


def _median_slopes(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Each expiry's median slope of put − call between distant strikes, and whether it has any."""
    strike, gap, expiry = pairs.strike, pairs.put - pairs.call, pairs.expiry
    starts, counts = pairs.starts()[expiry], pairs.counts()[expiry]
    far = starts + (np.arange(len(expiry)) - starts + counts // 2) % counts
    run = strike[far] - strike
    slope = pairs.median(np.divide(gap[far] - gap, run, out=np.ones(len(run)), where=run != 0))
    return slope, pairs.total(run != 0) > 0


class ParityLine(NamedTuple):
    """call − put = intercept − slope × strike, as a typical expiry has it."""

    time: float
    slope: float
    intercept: float
    strays: float  # the share of pairs too far off for rates, spreads or early exercise

    @property
    def is_in_coins(self) -> bool:
        return 0.8 < self.intercept < 1.2


def typical_line(raw: RawQuotes) -> ParityLine | None:
    """The median parity line of the expiries with 3 pairs or more. It needs no spot or rate."""
    pairs = find_pairs(raw)
    if pairs is None:
        return None
    slope, sloped = _median_slopes(pairs)
    known = sloped & (pairs.counts() >= 3)
    if not known.any():
        return None
    gap, expiry = pairs.call - pairs.put, pairs.expiry
    intercept = pairs.median(gap + slope[expiry] * pairs.strike)
    forward = pairs.median(gap + pairs.strike)[expiry]
    allowed = (0.04 + 0.12 * pairs.times[expiry]) * np.maximum(forward, pairs.strike)
    strays = abs(gap + pairs.strike - forward) > allowed + 3 * pairs.noise
    time, fall, level = (float(np.median(each[known])) for each in (pairs.times, slope, intercept))
    return ParityLine(time, fall, level, float(np.mean(strays[known[expiry]])))


def european_rate(pairs: Pairs) -> RateEstimate | None:
    """Rates by robust regression of put − call on the strike: the slope is the discount factor."""
    strike, gap, expiry = pairs.strike, pairs.put - pairs.call, pairs.expiry
    slope, sloped = _median_slopes(pairs)
    residual = gap - slope[expiry] * strike
    residual -= pairs.median(residual)[expiry]
    for _ in range(8):
        weights = _weights(pairs, residual, pairs.noise, fitted=2)
        x, y = (values - pairs.mean(values, weights)[expiry] for values in (strike, gap))
        precision = np.where(sloped, pairs.total(weights * x * x), 1.0)
        slope = pairs.total(weights * x * y) / precision
        residual = y - slope[expiry] * x
    known = sloped & (slope > 0)
    if not known.any():
        return None
    times, errors = pairs.times[known], _ERROR_FACTOR / np.sqrt(precision[known]) / slope[known]
    rate = smooth_rates(times, -np.log(slope[known]), errors)
    return RateEstimate(rate, float(1 / np.linalg.norm(times / errors)))


def american_rate(pairs: Pairs, spot: float | None) -> RateEstimate | None:
    """The one rate at which an expiry's strikes agree best on its forward, by Gauss–Newton.

    Early exercise of the puts hides much of the discounting, so the slope of call − put alone
    would put the rate near zero. Cash dividends on unknown dates still pull it down, and can
    swamp it in a single expiry, while in short ones it is lost in the spread.
    """
    if len(pairs.times) < 2 or pairs.times[-1] < _SHORTEST_FOR_RATE:
        return None
    rate, bump, reach, step = 0.04, 0.002, 0.04, 0.0
    for _ in range(20):
        forward, residual, weights = implied_forwards(pairs, ZeroRates.flat(rate), spot)
        slope = (implied_forwards(pairs, ZeroRates.flat(rate + bump), spot)[1] - residual) / bump
        slope -= pairs.mean(slope, weights)[pairs.expiry]
        precision = np.sum(weights * slope**2)
        if not (np.all(forward > 0) and precision > 0):
            return None
        wanted = -np.sum(weights * slope * residual) / precision
        if wanted * step < 0:  # the weights move with the rate, which can make the steps cycle
            reach = abs(step) / 2
        step = float(np.clip(wanted, -reach, reach))
        rate += step
        if abs(step) < 1e-4 and rate > _LOWEST_RATE:
            return RateEstimate(ZeroRates.flat(rate), float(_ERROR_FACTOR / np.sqrt(precision)))
    return None
