"""Models with no closed form, a user's own, and parameters and rates that change with time."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
import QuantLib as ql
from checks import assert_allclose
from grids import TINY
from reference import fitted_order, market_of, model_of, table

import hocjax as hj

MARKET = hj.Market(100.0, 0.03, 0.01)
PUTS = hj.European("put", np.linspace(80, 120, 41), 1.0)


@pytest.mark.slow
def test_published_prices():
    for row in table("other_models"):
        option = hj.European(row["kind"], row["strike"], row["maturity"])
        error = abs(hj.price(model_of(row), market_of(row), option) - row["price"])
        assert error < 2e-3 * row["spot"] / 100 + row["trust"], row


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [hj.Garch(0.04, 1.5, 0.06, 2, -0.6), hj.ThreeHalves(0.06, 22, 0.2, 8, -0.6)], ids=repr
)
def test_fourth_order(model):
    grids = [hj.Grid(spots=48 * i + 1, variances=14 * i + 1, steps=4) for i in (1, 2, 4)]
    changes = np.diff([hj.price(model, MARKET, PUTS, grid=grid) for grid in grids], axis=0)
    assert fitted_order([1, 2], np.abs(changes).max(axis=1)) >= 3.7


@pytest.mark.parametrize("maturity", [0.1, 2])
@pytest.mark.parametrize("parameters", [(0.156, 0.49, 16, 15.4, -0.577), (0.06, 20, 0.09, 4, -0.6)])
def test_three_halves_against_its_closed_form(parameters, maturity):
    model, puts = hj.ThreeHalves(*parameters), dataclasses.replace(PUTS, maturity=maturity)
    exact = oracles.three_halves_puts(model, puts.strike, maturity)
    assert_allclose(hj.price(model, hj.Market(100), puts), exact, rtol=0, atol=2e-3)


def test_three_halves_with_no_noise_follows_the_logistic_curve():
    model = hj.ThreeHalves(v0=0.02, kappa=45, theta=0.2, xi=0, rho=0)
    variance = np.log1p(model.v0 / model.theta * np.expm1(model.kappa * model.theta)) / model.kappa
    exact = [oracles.black_scholes("put", 100, k, 1, 0.03, variance**0.5) for k in PUTS.strike]
    assert_allclose(hj.price(model, hj.Market(100, 0.03), PUTS), exact, atol=1e-3)


class Power(hj.Model):
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    power: float

    def drift(self, v):
        return self.kappa * (self.theta - v)

    def volatility(self, v):
        return self.xi * v**self.power


@pytest.mark.slow
def test_a_users_heston_is_heston_and_its_own_parameter_is_differentiable():
    heston = hj.Heston(0.04, 1.5, 0.05, 0.6, -0.7)

    def value(power):
        return hj.price(Power(**vars(heston), power=power), MARKET, PUTS, grid=TINY)

    assert_allclose(value(0.5), hj.price(heston, MARKET, PUTS, grid=TINY), atol=1e-9)
    slope = jax.jvp(value, (0.7,), (1.0,))[1]
    assert_allclose(slope, (value(0.70001) - value(0.69999)) / 2e-5, atol=1e-6)


@pytest.mark.parametrize(("kappa", "power"), [(1.5, -30.0), (-1.5, 0.5), (1.5, 0.0)])
def test_a_model_function_that_is_unusable_is_named(kappa, power):
    with pytest.raises(ValueError, match=r"drift\(v\) and volatility\(v\) must be finite"):
        hj.price(Power(0.04, kappa, 0.05, 0.6, -0.7, power), MARKET, PUTS, grid=TINY)


def test_a_model_function_that_returns_nan_is_named():
    class Broken(Power):
        def drift(self, v):
            return jnp.log(self.theta - v)

    with pytest.raises(ValueError, match="not NaN"):
        hj.price(Broken(0.04, 1.5, 0.05, 0.6, -0.7, 0.5), MARKET, PUTS, grid=TINY)


BREAKS = [0.25, 0.6]
PIECES = {
    "theta": [0.03, 0.09, 0.05],
    "kappa": [3.0, 1.0, 2.0],
    "xi": [0.9, 0.3, 0.6],
    "rho": [-0.8, -0.3, -0.6],
}
STEPPED = hj.Heston(v0=0.04, **{name: hj.Piecewise(BREAKS, v) for name, v in PIECES.items()})


@pytest.mark.parametrize("maturity", [0.1, 0.25, 0.5, 1.0, 3.0])
def test_piecewise_against_quantlib(maturity):
    parameters = [ql.PiecewiseConstantParameter(BREAKS, ql.NoConstraint()) for _ in PIECES]
    for parameter, values in zip(parameters, PIECES.values(), strict=True):
        for i, value in enumerate(values):
            parameter.setParam(i, value)
    rates = oracles.curve(MARKET.rate), oracles.curve(MARKET.dividend_yield)
    model = ql.PiecewiseTimeDependentHestonModel(
        *rates, ql.makeQuoteHandle(100), 0.04, *parameters, ql.TimeGrid([*BREAKS, 5.0])
    )
    prices = hj.price(STEPPED, MARKET, dataclasses.replace(PUTS, maturity=maturity))
    for strike, price in zip(PUTS.strike[::10], prices[::10], strict=True):
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike),
            ql.EuropeanExercise(oracles.date(maturity)),
        )
        put.setPricingEngine(ql.AnalyticPTDHestonEngine(model))
        assert abs(price - put.NPV()) < 1e-3


@pytest.mark.slow
def test_sensitivities_to_every_piece_and_every_node():
    market = hj.Market(100.0, hj.Curve([0.5, 2], [0.01, 0.04]), hj.Curve([0.3, 0.8], [0.02, 0.01]))
    put = hj.European("put", 105, 1)
    ours, exact = (
        jax.jit(jax.value_and_grad(pricer, (0, 1)))(STEPPED, market, put)
        for pricer in (hj.price, hj.fourier_price)
    )
    for found, wanted in zip(jax.tree.leaves(ours), jax.tree.leaves(exact), strict=True):
        assert_allclose(found, wanted, rtol=1e-3, atol=1e-3)
