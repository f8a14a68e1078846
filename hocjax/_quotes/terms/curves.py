"""Rate curves and forwards in NumPy, and their smoothing across noisy expiries."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # whose parts load only when they are used

from ..._market import Curve, Dividends, Market


@dataclass(frozen=True)
class ZeroRates:
    """`Curve` in NumPy: log-linear in the discount factor, with the last forward rate held."""

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def flat(cls, value: float) -> Self:
        return cls(np.ones(1), np.full(1, value))

    @classmethod
    def of(cls, rate: float | Curve) -> Self:
        if not isinstance(rate, Curve):
            return cls.flat(rate)
        return cls(rate.times[rate.times > 0], rate.zero_rates[rate.times > 0])

    def integral(self, time: np.ndarray | float) -> np.ndarray:
        nodes, sums = np.r_[0, self.times], np.r_[0, self.times * self.values]
        last = (sums[-1] - sums[-2]) / (nodes[-1] - nodes[-2])
        return np.interp(time, nodes, sums) + last * np.maximum(time - nodes[-1], 0)

    def curve(self) -> Curve:
        """A flat curve gets one node, as every further node is a break for the pricer."""
        keep = slice(-1, None) if np.ptp(self.values) < 1e-12 else slice(None)
        return Curve(self.times[keep], self.values[keep])


def dividends_value(
    time: np.ndarray | float,
    dividends: Dividends | None,
    rate: ZeroRates,
    dividend_yield: ZeroRates | None = None,
) -> np.ndarray | float:
    """The value today of the cash dividends up to and on `time`, discounted at the carry r − q."""
    if dividends is None:
        return 0.0
    times = dividends.times
    carry = rate.integral(times) - (dividend_yield.integral(times) if dividend_yield else 0)
    sums = np.r_[0, np.cumsum(dividends.amounts * np.exp(-carry))]
    return sums[np.searchsorted(times, time, side="right")]


@dataclass(frozen=True)
class MarketTerms:
    """`Market` in NumPy. The yield is on top of the cash dividends."""

    spot: float
    rate: ZeroRates
    dividend_yield: ZeroRates
    dividends: Dividends | None = None

    @classmethod
    def through(
        cls,
        times: np.ndarray,
        forwards: np.ndarray,
        rate: ZeroRates,
        spot: float | None,
        dividend_yield: ZeroRates | None = None,
        dividends: Dividends | None = None,
    ) -> Self:
        """The terms that reproduce these forwards. An unknown spot is implied by the first."""
        prepaid = forwards * np.exp(-rate.integral(times))
        if spot is None:
            paid = dividend_yield.integral(times[0]) if dividend_yield else 0.0
            cash = dividends_value(times[0], dividends, rate, dividend_yield)
            spot = float(prepaid[0] * np.exp(paid) + cash)
        if dividend_yield is not None:
            return cls(spot, rate, dividend_yield, dividends)
        # The cash dividends' value depends slightly on the yield, so iterate to a fixed point.
        terms = cls(spot, rate, ZeroRates.flat(0.0), dividends)
        for _ in range(1 if dividends is None else 20):
            yields = np.log(terms.net_spot(times) / prepaid) / times
            # Extrapolate with the average yield, since the last period may contain a dividend.
            curve = ZeroRates(np.r_[times, 2 * times[-1]], np.r_[yields, yields[-1]])
            terms = cls(spot, rate, curve, dividends)
        return terms

    def discount(self, time: np.ndarray) -> np.ndarray:
        return np.exp(-self.rate.integral(time))

    def net_spot(self, time: np.ndarray) -> np.ndarray:
        net = self.spot - dividends_value(time, self.dividends, self.rate, self.dividend_yield)
        if np.any(net <= 0):
            fault = f"the dividends are worth more than the spot of {self.spot:g}"
            raise ValueError(f"{fault}. Give dividends=... for one share, in the spot's currency")
        return np.asarray(net)

    def forward(self, time: np.ndarray) -> np.ndarray:
        carry = self.rate.integral(time) - self.dividend_yield.integral(time)
        return self.net_spot(time) * np.exp(carry)

    def market(self) -> Market:
        return Market(self.spot, self.rate.curve(), self.dividend_yield.curve(), self.dividends)


def _penalised(
    values: np.ndarray, errors: np.ndarray, penalty: "scipy.sparse.sparray"
) -> np.ndarray:
    """The x that minimises |(x − values) / errors|² + |penalty · x|²."""
    scaled = penalty @ scipy.sparse.diags_array(errors)
    system = scipy.sparse.eye_array(len(values)) + scaled.T @ scaled
    pull = scipy.sparse.linalg.spsolve(system.tocsc(), scaled.T @ (penalty @ values))
    return values - errors * pull


def _differences(size: int) -> "scipy.sparse.sparray":
    return scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))


def smooth_rates(times: np.ndarray, integrals: np.ndarray, errors: np.ndarray) -> ZeroRates:
    """Rates from noisy values of −ln(discount), each trusted as far as its error allows.

    The prior is a forward rate within about 10% of zero that wanders by one point in a year.
    A short or thin expiry therefore takes its rate from its neighbours.
    """
    gaps = np.diff(times, prepend=0)
    steps = _differences(len(times) + 1).tocsc()[:, 1:]
    changes = steps @ (scipy.sparse.diags_array(1 / gaps) @ steps)  # of the forward rate
    expected = np.r_[0.1, 0.01 * np.sqrt((gaps[1:] + gaps[:-1]) / 2)]
    penalty = scipy.sparse.diags_array(1 / expected) @ changes
    return ZeroRates(times, _penalised(integrals, errors, penalty) / times)


def smooth_forwards(times: np.ndarray, forwards: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Shrink noisy forwards towards their neighbours. Those with small errors hardly move.

    The prior is that ln(forward) wanders from its trend by 1% in a year, as cash dividends make it.
    """
    if len(times) < 3 or not np.all(forwards > 0):
        return forwards
    # The median growth from one forward to the next skips over cash dividends.
    trend = np.median(np.diff(np.log(forwards)) / np.diff(times)) * times
    penalty = scipy.sparse.diags_array(100 / np.sqrt(np.diff(times))) @ _differences(len(times))
    return np.exp(trend + _penalised(np.log(forwards) - trend, errors / forwards, penalty))
