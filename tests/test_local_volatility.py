"""A leverage on `BlackScholes`: against Dupire's formula and Black's Greeks."""

import json
from pathlib import Path

import numpy as np
import oracles
import pytest
from checks import assert_allclose
from scipy.stats import norm

import hocjax as hj

DATA = Path(__file__).parent / "data"
SSVI = hj.read_quotes(DATA / "ssvi.csv")
TIMES = np.unique(SSVI.maturity)
FROZEN = DATA / "fit_v3.json"


def total_variance(k, t):
    """Of the SSVI surface, at k = ln(strike / forward)."""
    theta = 0.04 * t
    phi = (theta + 0.01) ** -0.5
    return theta / 2 * (1 - 0.6 * phi * k + np.sqrt((phi * k - 0.6) ** 2 + 1 - 0.6**2))


def dupire(spot, t, h=1e-4):
    k = np.log(spot / 100) - 0.02 * t
    below, w, above = (total_variance(k + x, t) for x in (-h, 0, h))
    slope, bend = (above - below) / (2 * h), (above - 2 * w + below) / h**2
    in_time = (total_variance(k, t + h) - total_variance(k, t - h)) / (2 * h)
    density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
    return np.sqrt(in_time / density)


@pytest.mark.slow
def test_it_reprices_the_surface_and_is_dupires():
    fit = hj.calibrate_leverage(hj.BlackScholes(0.2), SSVI)
    puts = hj.European("put", SSVI.strike, SSVI.maturity)
    repriced = hj.implied_volatility(hj.price(fit.model, SSVI.market, puts), SSVI.market, puts)
    assert fit.converged
    assert_allclose(repriced, SSVI.implied_volatility, atol=1e-4)
    k = np.linspace(-1, 1, 2001)
    for t in (TIMES + np.append(0, TIMES[:-1])) / 2:
        deviation = np.sqrt(total_variance(k, t))
        spots = 100 * np.exp(0.02 * t + k[abs(norm.cdf(deviation / 2 - k / deviation) - 0.5) < 0.4])
        assert_allclose(0.2 * fit.model.leverage(spots, t), dupire(spots, t), rtol=0.02)


def test_a_fit_of_version_3_opens_and_is_saved_as_it_was(tmp_path):
    fit = hj.load_fit(FROZEN)
    assert fit.model.model == hj.BlackScholes(0.2) and fit.grid.variances == 1
    fit.save(tmp_path / "again.json")
    saved = json.loads((tmp_path / "again.json").read_text())
    assert saved == json.loads(FROZEN.read_text()) and saved["version"] == 3


@pytest.mark.slow
def test_a_quoted_option_has_blacks_risk_and_a_quanto_less_delta():
    fit, i = hj.load_fit(FROZEN), 22
    quotes = fit.quotes
    strike, maturity, volatility = (
        quotes.strike[i],
        quotes.maturity[i],
        quotes.implied_volatility[i],
    )

    def black(spot=100.0, volatility=volatility):
        spot *= np.exp(-0.01 * maturity)
        return oracles.black_scholes("call", spot, strike, maturity, 0.03, volatility)

    call = hj.European("call", strike, maturity)
    # With no correlation, a quanto differs only by its discounting.
    quanto = hj.Quanto(call, rate=0.13, fx_volatility=0.1, correlation=0)
    risk = hj.risk(fit, hj.Book({"call": call, "quanto": quanto}), progress=False)
    factors = np.array([1, np.exp(-0.1 * maturity)])
    vega = (black(volatility=volatility + 1e-5) - black(volatility=volatility - 1e-5)) / 2e-5
    assert_allclose(risk.value, black() * factors, atol=1e-3)
    assert_allclose(risk.vega, vega * factors, rtol=0.01)
    assert_allclose(risk.sticky_delta, (black(100.01) - black(99.99)) / 0.02 * factors, rtol=0.01)


@pytest.mark.slow
def test_a_flat_surface_gives_its_volatility_back():
    some = SSVI[SSVI.maturity == TIMES[3]]
    flat = some.moved(volatilities=0.31 - some.implied_volatility)
    fit = hj.calibrate(hj.BlackScholes, flat, progress=False)
    assert fit.converged and abs(fit.model.volatility - 0.31) < 1e-5
