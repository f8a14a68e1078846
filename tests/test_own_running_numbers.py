"""A user's `PathContract` with a placeholder for a start, or with few values that coincide."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from grids import FLAT
from scipy.stats import norm

import hocjax as hj

VOLATILITY, RATE, YIELD = 0.25, 0.03, 0.01
BLACK = hj.Heston(VOLATILITY**2, 1, VOLATILITY**2, 0, 0)
MARKET = hj.Market(100, RATE, YIELD)
DATES = np.arange(1, 7) / 6
DRIFT = RATE - YIELD - VOLATILITY**2 / 2


class Extreme(hj.PathContract):
    """A floating lookback call (sign 1) or put (-1) on the fixings from `first` to `last`."""

    dates: list[float]
    start: float
    sign: float = 1
    first: float = 0
    last: float = 5
    before: float = 0  # if not zero, this replaces the running number until the first fixing

    def update(self, index, spot, running):
        index = index.astype(spot.dtype)
        extreme = self.sign * jnp.minimum(self.sign * running, self.sign * spot)
        running = jnp.where((index < self.first) & (self.before != 0), self.before, running)
        return jnp.where((self.first <= index) & (index <= self.last), extreme, running)

    def payoff(self, spot, running):
        return self.sign * (spot - running)

    def moving_levels(self, index, running):
        return [running]


def lookback_by_spitzer(sign, first, last):
    """Spitzer's identity gives the mean of exp(extreme) of a random walk, by a recursion."""
    t = DATES[: last - first]
    mean, deviation = DRIFT * t, VOLATILITY * t**0.5
    below = np.exp(mean + deviation**2 / 2) * norm.cdf(-sign * (mean / deviation + deviation))
    terms, means = norm.cdf(sign * mean / deviation) + below, [1.0]
    for n in range(1, len(t) + 1):
        means.append(terms[:n] @ means[::-1] / n)
    forwards = 100 * np.exp((RATE - YIELD) * DATES)
    return sign * np.exp(-RATE) * (forwards[-1] - forwards[first] * means[-1])


@pytest.mark.parametrize(
    ("start", "first", "last"),
    [(1e9, 0, 5), (np.inf, 0, 5), (1e20, 2, 5), (-np.inf, 2, 5), (np.inf, 0, 3)],
)
def test_a_start_that_is_a_placeholder(start, first, last):
    sign = np.sign(start)
    found = hj.price(BLACK, MARKET, Extreme(DATES, start, sign, first, last), grid=FLAT)
    assert_allclose(found, lookback_by_spitzer(sign, first, last), atol=5e-3)


@pytest.mark.parametrize("placeholder", [1e9, np.inf])
def test_a_placeholder_other_than_the_start_is_refused(placeholder):
    with pytest.raises(ValueError, match=r"Extreme: update.* (must be finite|Only start may)"):
        hj.price(BLACK, MARKET, Extreme(DATES, 0, first=2, before=placeholder), grid=FLAT)


def test_an_infinite_start_that_is_paid_is_refused():
    with pytest.raises(ValueError, match="Extreme: payoff, for date 5, must be finite"):
        hj.price(BLACK, MARKET, Extreme(DATES, np.inf, first=6), grid=FLAT)


def paid(total, strike, step):
    return jnp.maximum(total - strike, 0) + jnp.where(total > strike, step, 0)


class Coupons(hj.PathContract):
    up: float
    down: float
    strike: float
    step: float
    dates: list[float]
    start: float = 0.0

    @property
    def levels(self):
        return [100.0]

    def update(self, index, spot, running):
        return running + jnp.where(spot > 100, self.up, self.down)

    def payoff(self, spot, running):
        return paid(running, self.strike, self.step)


def chances_of_each_count():
    """Of 0 to 6 fixings above 100, by the midpoint rule for the density of ln S."""
    h, deviation = 0.002, VOLATILITY * DATES[0] ** 0.5
    x = h * (np.arange(-800, 800) + 0.5)
    moves = h * norm.pdf(x[None] - x[:, None], DRIFT * DATES[0], deviation)
    density = np.zeros((7, len(x)))
    density[0] = h * norm.pdf(x, DRIFT * DATES[0], deviation)
    for date in range(6):
        density = density @ moves if date else density
        density = np.where(x > 0, np.roll(density, 1, axis=0), density)
    return density.sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [(2, 1, 0, 0), (2, 1, 8.5, 0), (1, 0, 2.5, 3), (1, 1, 0, 0), (1, 0.37, 4, 0)], ids=str
)
def test_the_gradient_by_the_terms_where_values_coincide(terms):
    chances, ups, note = chances_of_each_count(), np.arange(7.0), Coupons(*terms, DATES)

    def exact(note):
        totals = note.start + ups * note.up + (6 - ups) * note.down
        return np.exp(-RATE) * chances @ paid(totals, note.strike, note.step)

    price, found = jax.value_and_grad(lambda x: hj.price(BLACK, MARKET, x, grid=FLAT))(note)
    wanted = jax.grad(exact)(note)
    assert_allclose(price, exact(note), atol=1e-3)
    for name in ("up", "down", "start", "strike", "step"):
        assert_allclose(getattr(found, name), getattr(wanted, name), atol=1e-3)


@pytest.mark.slow
def test_a_second_derivative_by_a_term_where_values_coincide():
    class Squared(Coupons):
        def payoff(self, spot, running):
            return running**2

    def price(up):
        return hj.price(BLACK, MARKET, Squared(up, 1, 0, 0, DATES), grid=FLAT)

    def slope(up):
        return jax.jvp(price, (up,), (1.0,))[1]

    # The total is up × the count of fixings above 100, plus a part that does not depend on up.
    wanted = 2 * np.exp(-RATE) * chances_of_each_count() @ np.arange(7.0) ** 2
    assert_allclose(jax.jvp(slope, (2.0,), (1.0,))[1], wanted, rtol=1e-3)


@pytest.mark.slow
def test_the_gradient_of_a_count_by_the_model():
    def price(volatility):
        model = hj.Heston(volatility**2, 1, volatility**2, 0, 0)
        return hj.price(model, MARKET, Coupons(2, 1, 0, 0, DATES), grid=FLAT)

    def exact(volatility):
        d2 = (RATE - YIELD - volatility**2 / 2) * DATES**0.5 / volatility
        return np.exp(-RATE) * jax.scipy.stats.norm.cdf(d2).sum()

    assert_allclose(jax.grad(price)(VOLATILITY), jax.grad(exact)(VOLATILITY), atol=5e-3)


@pytest.mark.slow
def test_the_error_covers_a_count_under_a_strong_drift():
    class Count(hj.PathContract):
        dates: list[float]
        start = 0.0
        levels = (140.0,)

        def update(self, index, spot, running):
            return running + jnp.where(spot > 140, 1.0, 0.0)

        def payoff(self, spot, running):
            return running

    volatility, rate, dates = 0.02, 0.1, 5 * DATES
    d2 = (np.log(100 / 140) + (rate - volatility**2 / 2) * dates) / (volatility * dates**0.5)
    model = hj.Heston(volatility**2, 1, volatility**2, 0, 0)
    found = hj.solve(model, hj.Market(100, rate), Count(dates), grid=FLAT)
    assert abs(found.price - np.exp(-5 * rate) * norm.cdf(d2).sum()) < found.error < 1e-2
