"""Contracts written on the public base."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose
from scipy.special import ndtr

import hocjax as hj

MODEL, MARKET = reference.plain(0.25), hj.Market(100, 0.04)


class Chooser(hj.Contract):
    strike: float
    choice: float
    maturity: float

    @property
    def dates(self):
        return [self.choice]

    @property
    def levels(self):
        return [self.strike]

    def payoff(self, spot):
        return jnp.maximum(spot - self.strike, 0), jnp.maximum(self.strike - spot, 0)

    def on_date(self, index, spot, values):
        call, put = values
        return jnp.maximum(call, put), put


def rubinstein(strike, spot=100.0):
    """A call, and a put that expires on the day of the choice."""
    call = oracles.black_scholes("call", spot, strike, 1, 0.04, 0.25)
    return call + oracles.black_scholes("put", spot, strike * np.exp(-0.04 * 0.6), 0.4, 0.04, 0.25)


def test_a_chooser_against_its_closed_form():
    strikes = np.array([90.0, 100.0, 115.0])
    solution = hj.solve(MODEL, MARKET, Chooser(strikes, 0.4, 1))
    assert_allclose(solution.price, rubinstein(strikes), atol=2e-4)
    assert np.all(np.abs(solution.price - rubinstein(strikes)) <= solution.error)


@pytest.mark.slow
def test_its_greeks_and_its_own_terms_derivatives():
    slope = jax.grad(lambda option: hj.price(MODEL, MARKET, option))(Chooser(100, 0.4, 1))
    assert_allclose(slope.strike, (rubinstein(100.01) - rubinstein(99.99)) / 0.02, atol=1e-3)
    delta = jax.grad(lambda spot: hj.price(MODEL, hj.Market(spot, 0.04), Chooser(100, 0.4, 1)))(
        100.0
    )
    assert_allclose(delta, (rubinstein(100, 100.01) - rubinstein(100, 99.99)) / 0.02, atol=1e-4)


class Typo(Chooser):
    @property
    def levels(self):
        return [self.stirke]


class OneStateShort(Chooser):
    def on_date(self, index, spot, values):
        return values[0]


class Undefined(Chooser):
    def on_date(self, index, spot, values):
        return jnp.log(spot - 100), values[1]


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Typo(100, 0.4, 1), AttributeError, "'stirke'"),
        (lambda: OneStateShort(100, 0.4, 1), ValueError, "a value for each of the 2 states"),
        (lambda: Undefined(100, 0.4, 1), ValueError, "on_date, for date 0, must be finite"),
        (lambda: Chooser(100, 1.4, 1), ValueError, "dates must be no later than the maturity"),
    ],
)
def test_mistakes_are_reported_as_themselves(build, error, message):
    with pytest.raises(error, match=message):
        hj.price(MODEL, MARKET, build())


def test_a_typo_in_a_models_property_is_reported_as_itself():
    class Mine(hj.Heston):
        @property
        def speed(self):
            return self.kapa

        def drift(self, v):
            return self.speed * (self.theta - v)

    with pytest.raises(AttributeError, match="'kapa'"):
        hj.price(Mine(0.04, 1, 0.04, 0.3, 0), MARKET, hj.European("put", 100, 1))


class Coupons(hj.Contract):
    """Pays a coupon on each date if the spot is above that date's barrier."""

    dates: list[float]
    coupons: list[float]
    barriers: list[float]

    schedules = ("coupons", "barriers")
    maturity = 1.0

    @property
    def levels(self):
        return [self.barriers]

    def payoff(self, spot):
        return 0 * spot

    def on_date(self, index, spot, value):
        return value + jnp.where(spot > self.barriers[index], self.coupons[index], 0)


class Guarded(Coupons):
    def on_date(self, index, spot, value):
        return jnp.where(index < len(self.coupons), super().on_date(index, spot, value), value)


class Inline(Coupons):
    def on_date(self, index, spot, value):
        return value + jnp.array([1.0, 2.0])[jnp.array([0, index])].sum()


class PythonIf(Coupons):
    def on_date(self, index, spot, value):
        return value + (1 if index == 0 else 2)


class PythonList(Coupons):
    def on_date(self, index, spot, value):
        return value + [1, 2, 3][index]


class Unlisted(Chooser):
    fees: list[float]

    def on_date(self, index, spot, values):
        return values[0] - self.fees[index], values[1]


DATES = [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (Coupons(DATES, [1, 2], [90] * 3), "past the end.* 3 dates, and coupons has 2 entries"),
        (Coupons(DATES, [1, 2, 3], [90, 95]), "past the end.*barriers has 2 entries"),
        (Inline(DATES, [1], [90]), "past the end of a list"),
        (PythonIf(DATES, [1], [90]), r"on_date cannot use Python's if.*jnp.where.*in on_date"),
        (PythonList(DATES, [1], [90]), r"jnp.asarray\(coupons\)\[index\]"),
        (Unlisted(100, 0.4, 1, [1, 2]), r'schedules = \("fees",\)'),
    ],
    ids=["amounts", "barriers", "inline", "if", "list", "unlisted"],
)
def test_a_mistake_with_the_index_is_refused_with_its_remedy(option, message):
    with pytest.raises(ValueError, match=message):
        hj.price(MODEL, MARKET, option)


def test_a_read_past_the_end_that_is_discarded_is_no_mistake():
    def digital(level, time):
        d = (np.log(100 / level) + (0.04 - 0.25**2 / 2) * time) / (0.25 * time**0.5)
        return np.exp(-0.04 * time) * ndtr(d)

    found = hj.price(MODEL, MARKET, Guarded(DATES, [1, 2], [90, 95]))
    assert_allclose(found, digital(90, 0.25) + 2 * digital(95, 0.5), atol=1e-4)


def test_dates_with_a_misspelt_on_date_are_warned_of():
    class Misspelt(hj.Contract):
        dates: list[float]
        maturity: float

        def payoff(self, spot):
            return spot

        def on_dates(self, index, spot, value):
            return value + 1

    with pytest.warns(UserWarning, match="nothing happens on them. Should on_dates be on_date?"):
        Misspelt([0.5], 1)
