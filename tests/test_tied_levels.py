"""Derivatives by a level that equals another, as a note's trigger equals its strike."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from scipy.stats import multivariate_normal, norm

import hocjax as hj

MODEL, MARKET, TIMES = hj.BlackScholes(0.2), hj.Market(90.0, 0.02), np.array([0.5, 1])


def below(level, time):
    return np.log(level / 90) / (0.2 * time**0.5)  # the rate is half the variance


def slopes(formula, point):
    return [(formula(point + h) - formula(point - h)) / 2e-3 for h in 1e-3 * np.eye(len(point))]


def test_a_notes_trigger_at_its_strike():
    """Until it is called it is worth 100 for sure, so the call only brings that forward."""
    terms = {"strike": 100, "coupon": 0, "coupon_barrier": 100, "protection": 0}
    note = hj.Autocallable(TIMES, trigger=100, **terms)

    def exact(triggers):
        return 100 * (np.exp(-0.02) - np.exp(-0.01)) * norm.cdf(below(triggers[0], 0.5))

    triggers = np.full(2, 100.0)
    found = jax.grad(lambda x: hj.price(MODEL, MARKET, dataclasses.replace(note, trigger=x)))
    assert_allclose(found(triggers), slopes(exact, triggers), atol=1e-5)


@pytest.mark.slow
def test_a_barrier_that_is_the_same_on_each_date():
    def exact(levels):
        law = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
        return np.exp(-0.02) * law.cdf(below(levels, TIMES))

    def price(levels):
        return hj.price(MODEL, MARKET, hj.NoTouch(1, upper=hj.ByDate(levels), watch=TIMES))

    levels = np.full(2, 100.0)
    assert_allclose(jax.grad(price)(levels), slopes(exact, levels), rtol=1e-3)


class Steps(hj.Contract):
    level: float
    first: float
    second: float
    maturity: float

    @property
    def levels(self):
        return [self.first * self.level, self.second * self.level]

    def payoff(self, spot):
        low, high = self.levels
        return jnp.where(spot > low, 1.0, 0) + jnp.where(spot > high, 3.0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 1e-10])
def test_a_users_levels_that_come_from_other_terms(gap):
    found = jax.grad(lambda x: hj.price(MODEL, MARKET, x))(Steps(100.0, 1.0, 1.0 + gap, 1.0))
    density = np.exp(-0.02) * norm.pdf(below(100, 1)) / 0.2
    assert_allclose([found.first, found.second], [-density, -3 * density], rtol=1e-3)
