"""Derivatives of `simulate`, above all where the payoff jumps, and its other transforms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from oracles import black_scholes, knock_out_formula
from scipy.stats import multivariate_normal, norm

import hocjax as hj

BLACK, HESTON = hj.BlackScholes(0.2), hj.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
MARKET, DIGITAL, PUT = hj.Market(100, 0.05), hj.Digital("call", 110, 1), hj.European("put", 100, 1)
NOTE = hj.Autocallable(
    np.arange(1, 5) / 4,
    strike=100,
    trigger=100,
    coupon=2.5,
    coupon_barrier=80,
    protection=70,
    memory=True,
)


def simulated(**counts):
    return lambda *problem: hj.simulate(*problem, **counts).price


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def slopes(formula, *numbers):
    moves = 1e-5 * np.eye(len(numbers))
    return [(formula(*(numbers + h)) - formula(*(numbers - h))) / 2e-5 for h in moves]


def digital(volatility, spot, rate, dividend_yield, strike, maturity):
    mean = np.log(spot / strike) + (rate - dividend_yield - volatility**2 / 2) * maturity
    return np.exp(-rate * maturity) * norm.cdf(mean / (volatility * maturity**0.5))


def test_a_digital_has_every_derivative():
    found = jax.grad(simulated(paths=2**18), (0, 1, 2))(BLACK, MARKET, DIGITAL)
    assert_allclose(flat(found), slopes(digital, 0.2, 100, 0.05, 0, 110, 1), rtol=0.01, atol=2e-3)
    assert_allclose([found[1].spot, found[2].strike], [0.01795, -0.01632], rtol=0.01)


def test_a_jump_that_no_comparison_shows_is_counted_and_so_is_a_number_that_is_closed_over():
    def price(spot, size):
        payoff = hj.Payoff(lambda x: jnp.minimum(jnp.floor(x / size), 1), 1)
        return hj.simulate(BLACK, hj.Market(spot, 0.05), payoff, paths=2**18).price

    exact = slopes(lambda spot, size: digital(0.2, spot, 0.05, 0, size, 1), 100, 110)
    assert_allclose(jax.grad(price, (0, 1))(100.0, 110.0), exact, rtol=0.01)


def test_a_continuous_barrier_has_every_derivative():
    def price(volatility, spot, strike, barrier, maturity):
        option = hj.Barrier(hj.European("call", strike, maturity), upper=barrier)
        return hj.simulate(
            hj.BlackScholes(volatility), hj.Market(spot, 0.05), option, paths=2**17, steps=4
        ).price

    def formula(volatility, spot, strike, barrier, maturity):
        return knock_out_formula("call", spot, strike, barrier, maturity, 0.05, 0, volatility)

    numbers = 0.2, 110.0, 100.0, 130.0, 1.0
    assert_allclose(jax.grad(price, range(5))(*numbers), slopes(formula, *numbers), rtol=0.03)


def test_a_barrier_on_dates_has_a_delta_and_a_derivative_by_its_level():
    def price(spot, level):
        option = hj.NoTouch(1, level, watch=[0.5, 1])
        return hj.simulate(BLACK, hj.Market(spot, 0, -0.02), option, paths=2**18).price

    def formula(spot, level):
        both = multivariate_normal(cov=0.04 * np.array([[0.5, 0.5], [0.5, 1]]), seed=0)
        return both.cdf(np.log([spot / level] * 2))

    assert_allclose(jax.grad(price, (0, 1))(100.0, 90.0), slopes(formula, 100, 90), rtol=0.015)


def test_a_worst_of_digital_has_a_derivative_by_the_correlation():
    """Both ln S have no drift, so the price is Sheppard's 1/4 + arcsin(correlation) / 2π."""
    markets = {"A": hj.Market(50, 0, -0.02), "B": hj.Market(200, 0, -0.045)}
    basket = hj.Basket(hj.Digital("call", 100, 1), {"A": 50, "B": 200})

    def price(correlation):
        model = hj.Correlated({"A": BLACK, "B": hj.BlackScholes(0.3)}, correlation)
        return hj.simulate(model, markets, basket, paths=2**18).price

    exact = 0.25 + np.arcsin(0.6) / (2 * np.pi), 1 / (2 * np.pi * 0.8)
    assert_allclose(jax.value_and_grad(price)(0.6), exact, rtol=0.02)
    assert np.isnan(jax.value_and_grad(price)(1.2)).all()


@pytest.mark.slow
def test_every_parameter_of_bates_has_the_formulas_derivative():
    model, option = hj.Bates(0.04, 1.5, 0.05, 0.6, -0.7, 1, -0.1, 0.15), hj.Digital("put", 85, 1)
    found = jax.grad(simulated(paths=2**19, steps=16))(model, MARKET, option)
    exact = jax.grad(hj.fourier_price)(model, MARKET, option)
    assert_allclose(flat(found), flat(exact), rtol=0.04, atol=0.004)


@pytest.mark.slow
def test_a_notes_derivatives_by_its_leverage_and_its_dividend_agree_with_the_pdes():
    def priced(verb, values, spot, dividend):
        model = hj.WithLeverage(HESTON, hj.Leverage([0.5], [70, 100, 130], values))
        return verb(model, hj.Market(spot, 0.03, dividends=hj.Dividends([0.25], dividend)), NOTE)

    numbers = np.array([[1.3, 1, 0.8], [1.2, 1, 0.9]]), 100.0, np.array([2.0])
    found, exact = (
        jax.grad(priced, (1, 2, 3))(x, *numbers)
        for x in (simulated(paths=2**17, steps=48), hj.price)
    )
    assert_allclose(found[0], exact[0], atol=0.12)
    assert_allclose(flat(found[1:]), flat(exact[1:]), atol=0.02)  # the noise is 0.008


@pytest.mark.slow
@pytest.mark.parametrize(
    "watch", [hj.Window(0, 1), np.arange(1, 25) / 24], ids=["always", "on dates"]
)
def test_a_watched_notes_derivatives_by_its_spot_and_its_terms_agree_with_the_pdes(watch):
    def priced(verb, spot, protection, trigger, coupon):
        note = dataclasses.replace(
            NOTE, protection=protection, trigger=trigger, coupon=coupon, watch=watch
        )
        return verb(BLACK, hj.Market(spot, 0.03), note)

    found, exact = (
        jax.grad(priced, (1, 2, 3, 4))(x, 85.0, 70.0, 100.0, 2.5)
        for x in (simulated(paths=2**17, steps=8), hj.price)
    )
    assert_allclose(found, exact, rtol=0.04, atol=0.01)


def test_a_tolerance_works_under_grad_and_is_refused_under_jit():
    def price(spot):
        return hj.simulate(BLACK, hj.Market(spot, 0.05), PUT, tol=0.02).price

    exact = slopes(lambda spot: black_scholes("put", spot, 100, 1, 0.05, 0.2), 100)
    assert_allclose(jax.value_and_grad(price)(100.0), [price(100.0), *exact], rtol=1e-3)
    with pytest.raises(ValueError, match="only outside jit and vmap"):
        jax.jit(price)(100.0)


def test_derivatives_that_it_does_not_have_are_never_numbers():
    def found(spot):
        return hj.simulate(BLACK, hj.Market(spot, 0.05), PUT, paths=256)

    with pytest.raises(ValueError, match="only first derivatives"):
        jax.grad(jax.grad(lambda spot: found(spot).price))(100.0)
    assert np.isnan(jax.grad(lambda spot: found(spot).expected_life)(100.0))

    def mean(intensity, size):
        model = hj.WithJumps(BLACK, intensity, size, 0.1)
        return jnp.log(hj.sample_paths(model, MARKET, [1], paths=4096).spots).mean()

    by_intensity, by_size = jax.grad(mean, (0, 1))(0.5, -0.3)
    assert np.isnan(by_intensity) and by_size == pytest.approx(0.5 * (1 - np.exp(-0.295)), abs=0.04)


def test_jit_and_vmap_give_the_same_prices_and_nan_for_bad_numbers():
    price = simulated(paths=8192, steps=8)
    options = NOTE, dataclasses.replace(NOTE, times=NOTE.times**2)
    batch = jax.tree.map(lambda *x: np.stack(x), *options, NOTE)
    volatilities = hj.BlackScholes(np.array([0.2, 0.2, -0.2]))
    found = jax.jit(jax.vmap(price, (0, None, 0)))(volatilities, MARKET, batch)
    plain = [price(BLACK, MARKET, option) for option in options]
    assert_allclose(found, [*plain, np.nan], rtol=1e-6, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "volatility"),
    [(hj.BlackScholes(0.002), 0.002), (hj.WithLeverage(hj.BlackScholes(1.0), lambda s: 0.1), 0.1)],
    ids=["calm", "levered"],
)
def test_a_strike_is_moved_by_as_much_as_the_spot_moves(model, volatility):
    def price(strike):
        return hj.simulate(model, hj.Market(100), hj.Digital("call", strike, 0.25), steps=2).price

    exact = -norm.pdf(volatility / 4) / (50 * volatility)
    assert_allclose(jax.grad(price)(100.0), exact, rtol=0.02)


@pytest.mark.slow
def test_a_spread_has_a_derivative_by_a_strike_near_zero():
    model, markets = hj.Correlated(dict.fromkeys("AB", BLACK), 0.5), dict.fromkeys("AB", MARKET)
    legs = {"initial": {"A": 100, "B": 100}, "of": "sum", "weights": {"A": 1, "B": -1}}

    def price(strike):
        return hj.simulate(model, markets, hj.Basket(hj.Digital("call", strike, 1), **legs)).price

    # Where the spots are equal, their log ratio has a density, and the mean of 1 / spot is known.
    mean_of_inverse = np.exp(-0.03 + 0.75 * 0.04 / 2) / 100
    assert_allclose(
        jax.grad(price)(1e-9), -np.exp(-0.05) * norm.pdf(0) / 0.2 * mean_of_inverse, 0.03
    )


@pytest.mark.slow
def test_a_correlations_derivative_with_unequal_volatilities_and_at_one():
    models = {"A": hj.BlackScholes(0.8), "B": hj.BlackScholes(0.05)}
    option = hj.Basket(hj.Digital("call", 100, 1), {"A": 100, "B": 100})

    def price(correlation):
        model = hj.Correlated(models, correlation)
        return hj.simulate(model, dict.fromkeys("AB", MARKET), option, paths=2**19).price

    point = [0.05 / x - x / 2 for x in (0.8, 0.05)]
    exact = np.exp(-0.05) * multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).pdf(point)
    assert_allclose(jax.grad(price)(0.5), exact, rtol=0.08)
    assert np.isnan(jax.grad(price)(1.0))
