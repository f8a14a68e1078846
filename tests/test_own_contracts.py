"""Contracts written on the public base."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose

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
