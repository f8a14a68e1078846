"""`calibrate_leverage`, fits with jumps, and `Fit.vegas`."""

import dataclasses
import importlib.resources
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj
from hocjax._cli import main

pytestmark = pytest.mark.slow

DATA = Path(__file__).parent / "data"
DAX_FILE = importlib.resources.files("hocjax") / "data/dax_2002.csv"
SSVI, DAX = hj.read_quotes(DATA / "ssvi.csv"), hj.read_quotes(DAX_FILE)
MILD, WILD = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Heston(0.04, 1, 0.04, 0.6, -0.7)
TIMES = np.unique(SSVI.maturity)
THREE = SSVI[np.isin(SSVI.maturity, TIMES[[2, 3, 5]])]
KNOCK_OUT = hj.Barrier(hj.European("call", 100, 0.9), upper=125)


def requoted(quotes, volatility, **terms):
    market = {name: getattr(quotes.market, name) for name in ("spot", "rate", "dividend_yield")}
    return hj.Quotes(
        strike=quotes.strike,
        maturity=quotes.maturity,
        implied_volatility=volatility,
        **market,
        **terms,
    )


def repriced(model, quotes):
    puts = hj.European("put", quotes.strike, quotes.maturity)
    return np.asarray(
        hj.implied_volatility(hj.price(model, quotes.market, puts), quotes.market, puts)
    )


@pytest.mark.parametrize(("model", "mixing"), [(MILD, 0), (MILD, 1), (WILD, 0.5), (WILD, 1)])
def test_a_smooth_surface_is_fitted_to_a_basis_point(model, mixing):
    fit = hj.calibrate_leverage(model, SSVI, mixing=mixing)
    misfits = repriced(fit.model, SSVI) - SSVI.implied_volatility
    assert "jumps" not in fit.message and "worse" not in fit.message
    assert fit.converged and fit.model.model.xi == mixing * model.xi
    assert np.sqrt(np.mean(misfits**2)) < 1e-4 and np.abs(misfits).max() < 4e-4
    assert_allclose(fit.residuals, misfits, atol=1e-8)


def test_a_model_fitted_to_its_own_prices_has_a_leverage_of_one():
    model = hj.WithJumps(MILD, 0.5, -0.1, 0.1)
    cash = hj.Dividends([0.1, TIMES[3]], [1, 2])  # the second is on an expiry
    volatility = repriced(model, requoted(THREE, THREE.implied_volatility, dividends=cash))
    fit = hj.calibrate_leverage(model, requoted(THREE, volatility, dividends=cash))
    assert fit.rmse < 2e-5
    assert_allclose(fit.model.leverage.values, 1, atol=0.01)


def test_american_quotes_are_repriced_as_americans():
    terms = {"spot": 100, "rate": 0.08, "exercise": "american", "kind": "put"}
    puts = hj.American("put", np.linspace(80, 102, 8), np.array([[0.5], [1]]))
    prices = hj.price(hj.Heston(0.05, 2, 0.06, 0.5, -0.5), hj.Market(100, 0.08), puts)
    quotes = hj.Quotes(strike=puts.strike, maturity=puts.maturity, price=prices, **terms)
    fit = hj.calibrate_leverage(MILD, quotes)
    found = hj.price(fit.model, fit.market, hj.American("put", puts.strike[[2, 6]], 1))
    assert fit.rmse < 2e-4
    assert_allclose(found, prices[1, np.array([2, 6])], atol=1.2e-2)  # 3 basis points


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda v: np.where(THREE.maturity == TIMES[3], 0.6 * v, v), " of 182 days, by "),
        (lambda v: v + 0.04 * (np.arange(45) == 22), ": the 101.98"),
    ],
    ids=["calendar", "butterfly"],
)
def test_arbitrage_gives_a_smooth_fit_and_names_the_quotes(change, named):
    fit = hj.calibrate_leverage(MILD, requoted(THREE, change(THREE.implied_volatility)))
    logs = np.log(fit.model.leverage.values)
    assert named in fit.message and "could not reach" in fit.message
    assert np.abs(np.diff(logs, 2)).max() < 0.2 and (
        np.abs(logs).max() < 2 or "wild" in fit.message
    )
    assert np.abs(fit.residuals[THREE.maturity == TIMES[5]]).max() < 1e-3


def test_a_steep_short_smile_stays_level_beyond_its_quotes_and_calls_for_jumps():
    truth, market = hj.WithJumps(MILD, 2, -0.03, 0.06), hj.Market(100)
    puts = hj.European("put", 100 + np.linspace(-3, 3, 13) * [[2.3], [6]], [[0.011], [0.1]])
    prices = hj.fourier_price(truth, market, puts)
    quotes = hj.Quotes(
        strike=puts.strike,
        maturity=puts.maturity,
        implied_volatility=hj.implied_volatility(prices, market, puts),
        spot=100,
        rate=0,
    )
    fit = hj.calibrate_leverage(MILD, quotes)
    table, everywhere = fit.model.leverage, []
    for time, strikes in zip((0, 0.05), puts.strike, strict=True):
        assert_allclose(table(strikes[0] * np.array([0.1, 0.99]), time), table(strikes[0], time))
        assert_allclose(table(strikes[-1] * np.array([1.01, 9]), time), table(strikes[-1], time))
        everywhere.append(table(np.geomspace(50, 200, 20_001), time))
    assert f"runs from {np.min(everywhere):.2f} to {np.max(everywhere):.2f}." in fit.message
    assert "call for jumps" in fit.message and "worse" not in fit.message

    assert "call for jumps" not in hj.calibrate_leverage(truth, quotes).message


def test_it_says_when_it_fits_worse_than_the_model_alone():
    model = hj.Heston(0.04, 1, 0.04, 1.5, -0.7)
    puts = hj.European("put", THREE.strike, THREE.maturity)
    prices = hj.fourier_price(model, THREE.market, puts)
    quotes = requoted(THREE, hj.implied_volatility(prices, THREE.market, puts))
    fit = hj.calibrate_leverage(model, quotes, mixing=0)
    assert f"without a leverage: the rmse is {100 * fit.rmse:.3f}" in fit.message
    assert "and was 0.00" in fit.message


def test_an_earlier_fit_is_a_start_and_keeps_its_model_as_mixed(tmp_path):
    some = SSVI[np.isin(SSVI.maturity, TIMES[1:6])]
    hj.calibrate_leverage(WILD, some, mixing=0.5).save(tmp_path / "fit.json")
    earlier = hj.load_fit(tmp_path / "fit.json")
    moved = hj.Quotes(
        strike=some.strike,
        maturity=some.maturity - 1 / 365,
        implied_volatility=some.implied_volatility + 0.003,
        spot=100.4,
        rate=some.market.rate,
        dividend_yield=some.market.dividend_yield,
    )
    warm, cold = (
        hj.calibrate_leverage(earlier, moved),
        hj.calibrate_leverage(WILD, moved, mixing=0.5),
    )
    assert warm.converged and warm.model.model == earlier.model.model == cold.model.model
    assert_allclose(warm.model.leverage.values, cold.model.leverage.values, rtol=0.01)
    found = repriced(warm.model, moved)
    assert np.sqrt(np.mean((found - moved.implied_volatility) ** 2)) < cold.rmse + 2e-5
    assert "estimates" in warm.message and "estimates" not in cold.message
    assert_allclose(warm.implied_volatility, found, atol=1e-4)
    with pytest.raises(ValueError, match="mixing must be left out"):
        hj.calibrate_leverage(earlier, moved, mixing=0.5)

    # An estimate that does not hold is not used.
    misled = dataclasses.replace(earlier, _mesh_ratio=1.002 * earlier._mesh_ratio)
    fit = hj.calibrate_leverage(misled, moved)
    assert fit.rmse < cold.rmse + 2e-5
    assert_allclose(fit.implied_volatility, repriced(fit.model, moved), atol=1e-4)


def test_a_fit_that_an_earlier_release_saved_is_a_start_for_other_expiries():
    quotes = SSVI[np.isin(SSVI.maturity, TIMES[[1, 3, 6]])]
    fit = hj.calibrate_leverage(hj.load_fit(DATA / "fit_v2_fitted_leverage.json"), quotes)
    assert fit.rmse < 1e-4 and fit.model.model == MILD
    assert_allclose(fit.implied_volatility, repriced(fit.model, quotes), atol=1e-8)


def test_one_expiry_of_three_strikes():
    fit = hj.calibrate_leverage(MILD, THREE[[32, 37, 42]])
    assert fit.rmse < 1e-4 and "one expiry" in fit.message and "fewer than five" in fit.message


@pytest.mark.parametrize(
    ("model", "mixing", "message"),
    [
        (hj.Heston, 1, "model must be a model with its values"),
        (MILD, 1.5, "mixing must be one number between 0 and 1"),
        (hj.WithLeverage(MILD, abs), 1, "leave mixing at 1, since its xi is mixed already"),
    ],
)
def test_bad_requests_are_named(model, mixing, message):
    with pytest.raises(ValueError, match=message):
        hj.calibrate_leverage(model, SSVI, mixing=mixing)


def test_bates_comes_back_from_its_own_surface():
    truth = hj.Bates(0.03, 2, 0.05, 0.5, -0.6, 0.6, -0.15, 0.12)
    some = SSVI[np.isin(SSVI.maturity, TIMES[[1, 3, 7]])]
    puts = hj.European("put", some.strike, some.maturity)
    volatility = hj.implied_volatility(
        hj.fourier_price(truth, some.market, puts), some.market, puts
    )
    fit = hj.calibrate(hj.Bates, requoted(some, volatility))
    assert fit.converged
    assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(truth), rtol=0.01)


@pytest.mark.parametrize(
    "refit",
    [
        lambda quotes: hj.calibrate(
            WILD, quotes, weights=np.linspace(1, 3, 45), bounds={"kappa": (4, 9)}
        ),
        lambda quotes: hj.calibrate_leverage(WILD, quotes, mixing=0.7),
    ],
    ids=["Heston, weighted and on a bound", "leverage"],
)
def test_vegas_against_bumping_and_fitting_again(refit, tmp_path):
    fit = refit(THREE)
    vegas = fit.vegas(KNOCK_OUT)
    assert vegas.shape == (45,) and fit.on_bound == ("kappa",) * bool(fit.bounds)
    for quote in (np.abs(vegas).argmax(), 20):
        bumps = (sign * 1e-3 * (np.arange(45) == quote) for sign in (1, -1))
        models = (refit(requoted(THREE, THREE.implied_volatility + bump)).model for bump in bumps)
        slope = np.subtract(*(hj.price(model, fit.market, KNOCK_OUT) for model in models)) / 2e-3
        assert abs(vegas[quote] - slope) < 0.03 * np.abs(vegas).max()
    fit.save(tmp_path / "fit.json")
    assert_allclose(hj.load_fit(tmp_path / "fit.json").vegas(KNOCK_OUT), vegas, atol=1e-8)


@pytest.mark.parametrize(
    "get_fit",
    [
        lambda: hj.calibrate_leverage(MILD, THREE),
        lambda: hj.load_fit(DATA / "fit_v2_fitted_leverage.json"),
    ],
    ids=["fitted now", "saved by release 97cc042"],
)
def test_the_vegas_of_quoted_options_add_up_to_blacks(get_fit):
    fit, some = get_fit(), THREE[[20, 38]]
    vegas = fit.vegas(hj.European("put", some.strike, some.maturity))
    low, high = (requoted(some, some.implied_volatility + h).price for h in (-1e-4, 1e-4))
    assert vegas.shape == (2, 45)
    assert_allclose(vegas.sum(axis=1), (high - low) / 2e-4, rtol=0.01)


def test_the_commands_fit_save_draw_and_price_a_leverage(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = ["--save", "fit.json", "--plot", "fit.png"]
    assert main(["calibrate", str(DAX_FILE), "--leverage", "--mixing", "0.6", *files]) == 0
    assert "A leverage on Heston" in capsys.readouterr().out
    fit = hj.load_fit("fit.json")
    assert fit.rmse < 25e-4 and json.loads(Path("fit.json").read_text())["version"] == 2

    flags = ["--model", "fit.json", "--strike", "4400", "--format", "json", "--plot", "vegas.png"]
    assert main(["price", *flags]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert_allclose(row["price"], hj.price(fit.model, fit.market, hj.European("put", 4400, 0.5)))
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("fit.png", "vegas.png"))
