from functools import partial

import jax
import numpy as np
import pytest
from checks import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import hocjax as hj
from hocjax._analytic.black import black_deviation, black_price, black_vega

MARKET = hj.Market(100, 0.03, 0.01)


def time_value(forward, strike, s):
    """The integral of vega over the deviation, in which nothing cancels."""
    k = np.log(strike / forward)

    def vega(x):
        return forward * np.exp(-((x / 2 - k / x) ** 2) / 2) / np.sqrt(2 * np.pi)

    return quad(vega, 0, s, epsabs=0, epsrel=1e-13)[0]


def black(kind, forward, strike, s):
    sign, d1 = (1 if kind == "call" else -1), np.log(forward / strike) / s + s / 2
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - s)))


@pytest.fixture(scope="module")
def wings():
    """Deviations from 1e-4 to 8, and distances from the money of up to ten of them."""
    s, distance = np.meshgrid(np.geomspace(1e-4, 8, 25), [0, 1e-3, 0.1, 0.5, 1, 2, 4, 6, 7, 10])
    return s.ravel(), (s * distance).ravel()


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_round_trip_out_of_the_money(wings, kind, sign):
    s, k = wings
    forward = 100 * np.exp(0.04)
    strikes = forward * np.exp(sign * k)
    prices = np.exp(-0.06) * np.vectorize(time_value)(forward, strikes, s)
    assert prices.min() < 1e-20
    found = hj.implied_volatility(prices, MARKET, hj.European(kind, strikes, 2))
    assert_allclose(found, s / np.sqrt(2), rtol=1e-10)


def test_the_helpers_agree_with_the_integral_of_vega(wings):
    s, k = wings
    prices = jax.jit(black_price)(1.0, np.exp(k), s, True)
    assert_allclose(prices, np.vectorize(time_value)(1.0, np.exp(k), s), rtol=1e-9)
    slopes = jax.jit(jax.grad(lambda s: black_price(1.0, np.exp(k), s, True).sum()))(s)
    assert_allclose(slopes, jax.jit(black_vega)(1.0, np.exp(k), s), rtol=1e-9)
    assert jax.jit(black_price)(100.0, 110.0, 0.0, False) == 10


def test_tiny_variance_at_the_money_keeps_its_digits():
    found = hj.implied_volatility(1e-10, hj.Market(100), hj.European("call", 100, 1))
    assert found == pytest.approx(1e-12 * np.sqrt(2 * np.pi), rel=1e-13, abs=0)


@pytest.mark.parametrize(("kind", "strike"), [("call", 60.0), ("put", 170.0)])
def test_in_the_money(kind, strike):
    for volatility in (0.15, 1.0, 7.0):
        price = np.exp(-0.03) * black(kind, 100 * np.exp(0.02), strike, volatility)
        found = hj.implied_volatility(price, MARKET, hj.European(kind, strike, 1))
        assert found == pytest.approx(volatility, abs=1e-10)


def test_float32(wings):
    s, k = (x[(wings[0] > 0.01) & (wings[0] < 3) & (wings[1] < 7 * wings[0])] for x in wings)
    strikes = np.exp(k).astype(np.float32).astype(float)
    prices = np.vectorize(time_value)(1.0, strikes, s)
    with jax.enable_x64(False):
        found = hj.implied_volatility(prices, hj.Market(1), hj.European("call", strikes, 1))
    assert found.dtype == np.float32
    assert_allclose(found, s, rtol=1e-5)


def test_curves_and_cash_dividends_set_the_forward():
    dividends = hj.Dividends([0.5, 1.0, 1.5], [2.0, 3.0, 400.0])
    market = hj.Market(100, hj.Curve([0.5, 1], [0.02, 0.04]), 0.01, dividends)
    forward = (100 - 2 * np.exp(-0.005)) * np.exp(0.03) - 3
    price = np.exp(-0.04) * black("put", forward, 95, 0.25)
    found, bankrupt = hj.implied_volatility(price, market, hj.European("put", 95, [1, 2]))
    assert found == pytest.approx(0.25, abs=1e-12) and np.isnan(bankrupt)


def of_vector(x):
    price, spot, rate, strike, maturity = x
    return hj.implied_volatility(price, hj.Market(spot, rate), hj.European("put", strike, maturity))


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def derivatives(x):
    return of_vector(x), jax.grad(of_vector)(x), jax.hessian(of_vector)(x)


@pytest.mark.parametrize("strike", [80.0, 100.0, 105.0])
def test_derivatives_agree_with_differences(strike):
    x = np.array([8.0, 100.0, 0.0, strike, 1.5])
    volatility, gradient, hessian = derivatives(x)
    s = float(volatility) * np.sqrt(1.5)
    vega = 100 * norm.pdf(np.log(100 / strike) / s + s / 2) * np.sqrt(1.5)
    assert gradient[0] == pytest.approx(1 / vega, rel=1e-12)
    for i, step in enumerate(1e-5 * np.eye(5)):
        up, down = derivatives(x + step), derivatives(x - step)
        assert gradient[i] == pytest.approx(float(up[0] - down[0]) / 2e-5, rel=1e-6)
        assert_allclose(hessian[i], (up[1] - down[1]) / 2e-5, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("price", "maturity"), [(9.9, 1), (-1, 1), (110, 1), (np.inf, 1), (np.nan, 1), (12, 0), (10, 0)]
)
def test_nan_where_none_exists(price, maturity):
    assert np.isnan(hj.implied_volatility(price, hj.Market(100), hj.European("put", 110, maturity)))
    x = np.array([price, 100.0, 0.0, 110.0, maturity])
    assert all(np.isnan(part).all() for part in derivatives(x))


def test_no_time_value_is_no_volatility():
    assert hj.implied_volatility(10, hj.Market(100), hj.European("put", 110, 1)) == 0
    assert jax.jit(black_deviation)(0.0, 100.0, 110.0, True) == 0


def test_a_traced_bad_value_spoils_its_member_alone():
    x = np.array([[8.0, 100.0, 0.0, 100.0, 1.0], [-8.0, -100.0, 0.0, -100.0, 1.0]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(of_vector)))(x)
    assert_allclose(gradients[0], derivatives(x[0])[1], rtol=1e-12)
    assert np.isfinite(values[0]) and np.isnan(values[1]) and np.isnan(gradients[1]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5.0, MARKET, hj.Bermudan("put", 100, [1])), "a European or an American, got Bermudan"),
        ((5.0, MARKET, hj.Digital("put", 100, 1)), "got Digital"),
        ((5.0, 100, hj.European("put", 100, 1)), "market must be a Market"),
        (("5", MARKET, hj.European("put", 100, 1)), "price must be a real number"),
        (([5, 6], MARKET, hj.European("put", [1, 2, 3], 1)), r"price has shape \(2,\)"),
        ((5.0, jax.tree.map(lambda x: -x, MARKET), hj.European("put", 1, 1)), "spot must be"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        hj.implied_volatility(*arguments)
