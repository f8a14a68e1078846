import dataclasses
import importlib.resources
import io
import sys

import jax
import numpy as np
import pytest
from checks import assert_allclose
from grids import NARROW, with_steps
from scipy.optimize import curve_fit

import hocjax as hj
from hocjax._calibration import pricer, search

DAX = hj.read_quotes(importlib.resources.files("hocjax") / "data/dax_2002.csv")
# QuantLib's analytic engine gives this fit, with squared errors of 181.515 points.
DAX_FIT = hj.Heston(0.191222, 15.5619, 0.074587, 3.29523, -0.512017)
COARSE = hj.Grid(spots=41, variances=13, steps=2)  # the search's own, so it is compiled once
TRUTH = hj.Heston(0.03, 1.8, 0.06, 0.6, -0.65)
START = hj.Heston(0.1, 1.0, 0.1, 0.3, -0.2)
MARKET = hj.Market(100, rate=0.03, dividend_yield=0.01)
TERMS = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
MATURITY = np.repeat([0.1, 0.5, 1.5], 7)
STRIKE = 100 * np.exp(0.2 * np.sqrt(MATURITY) * np.tile(np.linspace(-1.8, 1.2, 7), 3))


def numbers(model):
    return np.hstack(jax.tree.leaves(model))


def closed_form_volatility(model):
    puts = hj.European("put", STRIKE, MATURITY)
    return np.asarray(hj.implied_volatility(hj.fourier_price(model, MARKET, puts), MARKET, puts))


def surface(volatility):
    return hj.Quotes(strike=STRIKE, maturity=MATURITY, implied_volatility=volatility, **TERMS)


@pytest.fixture(scope="module")
def exact():
    return surface(closed_form_volatility(TRUTH))


@pytest.fixture(scope="module")
def noisy():
    return surface(closed_form_volatility(TRUTH) + np.random.default_rng(0).normal(0, 0.003, 21))


@pytest.mark.parametrize("start", [hj.Heston, hj.Heston(0, 0, 0, 0, 1), hj.Heston(9, 90, 9, 9, -1)])
@pytest.mark.slow
def test_dax_matches_quantlib_from_any_start(start):
    fit = hj.calibrate(start, DAX)
    assert fit.converged and not fit.on_bound and not fit.unidentified
    assert np.sum((100 * fit.residuals) ** 2) == pytest.approx(181.515, rel=1e-3)
    assert_allclose(numbers(fit.model), numbers(DAX_FIT), rtol=0.01)
    assert "misled" not in fit.message


@pytest.mark.slow
def test_residuals_are_those_of_the_default_price(noisy):
    fit = hj.calibrate(START, noisy)
    calls = hj.European("call", STRIKE, MATURITY)
    volatility = hj.implied_volatility(hj.price(fit.model, fit.market, calls), fit.market, calls)
    assert_allclose(fit.implied_volatility, volatility, atol=1e-8)
    assert_allclose(fit.residuals, volatility - noisy.implied_volatility, atol=1e-8)
    assert fit.rmse**2 == pytest.approx(float(hj.calibration_loss(fit.model, noisy)), rel=1e-8)


@pytest.mark.parametrize(("method", "tolerance"), [("pde", 2e-3), ("fourier", 1e-4)])
def test_recovers_the_parameters(exact, method, tolerance):
    fit = hj.calibrate(START, exact, method=method)
    assert fit.converged and (fit.grid is None) == (method == "fourier")
    assert_allclose(numbers(fit.model), numbers(TRUTH), rtol=tolerance)


def test_weights_and_standard_errors_match_curve_fit(noisy):
    weights = np.linspace(1, 9, 21)
    best, covariance = curve_fit(
        lambda _, *values: closed_form_volatility(hj.Heston(*values)),
        STRIKE,
        noisy.implied_volatility,
        numbers(TRUTH),
        sigma=weights**-0.5,
    )
    fit = hj.calibrate(START, noisy, weights=weights)
    errors = np.sqrt(np.diag(covariance))
    assert np.all(abs(numbers(fit.model) - best) < 0.05 * errors)
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.03)


def test_a_quote_with_no_weight_has_no_say(exact):
    wrong = np.arange(21) == 10
    fit = hj.calibrate(START, surface(exact.implied_volatility + 0.1 * wrong), weights=1.0 - wrong)
    assert_allclose(numbers(fit.model), numbers(TRUTH), rtol=2e-3)
    assert fit.residuals[10] == pytest.approx(-0.1, abs=1e-4)


def test_spread_weights_are_inverse_squared_widths_in_volatility(noisy):
    puts, half = hj.European("put", STRIKE, MATURITY), np.linspace(1e-4, 5e-4, 21)
    bid, ask = (surface(noisy.implied_volatility + side * half) for side in (-1, 1))
    quotes = hj.Quotes(
        strike=puts.strike, maturity=MATURITY, bid=bid.price, ask=ask.price, kind=bid.kind, **TERMS
    )
    squares = (closed_form_volatility(START) - quotes.implied_volatility) ** 2
    loss = hj.calibration_loss(START, quotes, weights="spread", method="fourier")
    assert loss == pytest.approx(np.average(squares, weights=half**-2), rel=1e-4)


def test_fixed_parameters_and_bounds(exact):
    fit = hj.calibrate(START, exact, fixed={"kappa": 2.5}, bounds={"xi": (0, 0.4)}, grid=COARSE)
    assert fit.converged and fit.model.kappa == 2.5 and fit.on_bound == ("xi",)
    assert 0.399 < fit.model.xi <= 0.4 and "xi at 0.4" in fit.message
    assert list(fit.bounds) == list(fit.standard_errors) == ["v0", "theta", "xi", "rho"]
    assert hj.calibrate(START, exact, fixed="rho", grid=COARSE).model.rho == START.rho


def test_feller_penalty(exact):
    gap = 0.6**2 - 2 * 1.8 * 0.06
    loss = hj.calibration_loss(TRUTH, exact, feller=3.0, method="fourier")
    assert loss == pytest.approx(3 * gap**2)
    fit = hj.calibrate(START, exact, feller=10.0, grid=COARSE)
    assert fit.converged
    assert fit.model.xi**2 - 2 * fit.model.kappa * fit.model.theta == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_the_fit_is_a_minimum_of_the_public_loss(noisy):
    options = {"weights": np.linspace(1, 2, 21), "feller": 1e-3, "method": "fourier"}
    fit = hj.calibrate(START, noisy, **options)
    loss = jax.jit(jax.value_and_grad(lambda model: hj.calibration_loss(model, noisy, **options)))
    (least, slope), (value, steep) = loss(fit.model), loss(START)
    assert np.max(abs(numbers(slope) * numbers(fit.model))) < 0.05 * least
    moved = loss(dataclasses.replace(START, xi=START.xi + 1e-6))[0]
    assert steep.xi == pytest.approx(float(moved - value) / 1e-6, rel=1e-3)
    assert np.isnan(loss(jax.tree.map(lambda x: -x, START))[0])
    through_the_pde = jax.grad(lambda model: hj.calibration_loss(model, noisy, grid=COARSE))
    assert isinstance(jax.eval_shape(through_the_pde, START), hj.Heston)


def test_a_flat_surface_leaves_the_dynamics_unidentified():
    fit = hj.calibrate(START, surface(0.2))
    assert fit.converged and fit.rmse < 5e-5
    assert "kappa" in fit.unidentified and "v0" not in fit.unidentified
    assert fit.model.v0 == pytest.approx(0.04, rel=1e-3) and fit.model.kappa < 20


def test_a_single_expiry_says_what_it_cannot_determine():
    fit = hj.calibrate(hj.Heston, DAX[DAX.maturity == 165 / 365])
    assert fit.converged and fit.rmse < 0.003
    assert {"kappa", "theta"} <= set(fit.unidentified) and "add expiries" in fit.message
    assert not np.isnan(list(fit.standard_errors.values())).any()


def test_wings_below_the_grids_error_do_not_move_the_fit(exact):
    quotes = hj.Quotes(
        strike=[*STRIKE, 160, 300, 20],
        maturity=[*MATURITY, 0.1, 0.1, 0.1],
        implied_volatility=[*exact.implied_volatility, 0.2, 0.2, 0.4],
        **TERMS,
    )
    fit = hj.calibrate(hj.Heston(1e-4, 1, 1e-4, 0.01, 0), quotes)
    assert fit.converged and "For 3 of the quotes" in fit.message
    assert_allclose(numbers(fit.model), numbers(TRUTH), rtol=0.01)


class Cev(hj.Model):
    v0: float
    speed: float
    level: float
    noise: float
    rho: float
    power: float

    def drift(self, v):
        return self.speed * (self.level - v)

    def volatility(self, v):
        return self.noise * v**self.power


@pytest.mark.slow
def test_a_users_piecewise_model():
    levels = hj.Piecewise([0.5, 2.0], [0.04, 0.09, 0.05])
    quotes = surface(closed_form_volatility(dataclasses.replace(TRUTH, theta=levels)))
    start = Cev(0.05, 1.0, hj.Piecewise([0.5, 2.0], [0.05] * 3), 0.4, -0.4, 0.5)
    fit = hj.calibrate(
        start, quotes, fixed=["power"], grid=hj.Grid(spots=41, variances=13, steps=4)
    )
    assert fit.converged and fit.unidentified == ("level[2]",)  # it starts after the last expiry
    assert fit.standard_errors["level[2]"] == np.inf and fit.bounds["noise"] == (0.004, 40)
    expected = Cev(0.03, 1.8, levels, 0.6, -0.65, 0.5)
    assert_allclose(numbers(fit.model), numbers(expected), rtol=0.02)


@pytest.mark.slow
def test_american_quotes_are_priced_as_american():
    grid, market = with_steps(NARROW, 24), hj.Market(100, rate=0.08)
    puts = hj.American("put", STRIKE[STRIKE < 100], MATURITY[STRIKE < 100])
    terms = {"strike": puts.strike, "maturity": puts.maturity, "spot": 100, "rate": 0.08}
    terms |= {"price": hj.price(TRUTH, market, puts, grid=grid), "kind": "put"}
    quotes = hj.Quotes(**terms, dividend_yield=0, exercise="american")
    fit = hj.calibrate(START, quotes, grid=grid)
    assert fit.converged and "misled" not in fit.message
    assert_allclose(numbers(fit.model), numbers(TRUTH), rtol=0.01)
    assert hj.calibration_loss(TRUTH, quotes, grid=grid) < 1e-20
    assert hj.calibration_loss(TRUTH, hj.Quotes(**terms), method="fourier") > 0.002**2

    calls = hj.American("call", [95.0, 110.0], 0.5)
    prices = hj.price(TRUTH, hj.Market(100, 0.0, 0.08), calls, grid=grid)
    terms |= {"strike": calls.strike, "maturity": 0.5, "price": prices, "kind": "call", "rate": 0}
    quotes = hj.Quotes(**terms, dividend_yield=0.08, exercise="american", in_the_money=True)
    assert len(quotes) == 2 and hj.calibration_loss(TRUTH, quotes, grid=grid) < 1e-20


def test_running_out_of_steps_is_reported(exact, monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    fit = hj.calibrate(START, exact, grid=COARSE)
    assert not fit.converged and "still falling" in fit.message and "NOT converged" in repr(fit)


@pytest.mark.slow
def test_failed_solves_are_never_taken_for_a_minimum(exact, monkeypatch):
    linearised = pricer.Pricer.linearised

    def failing(self, values):
        return tuple(
            each * (np.nan if values[3] > 0.35 else 1) for each in linearised(self, values)
        )

    monkeypatch.setattr(pricer.Pricer, "linearised", failing)
    fit = hj.calibrate(START, exact, grid=COARSE)
    assert not fit.converged and fit.model.xi <= 0.35 and np.isfinite(fit.rmse)
    with pytest.raises(RuntimeError, match="cannot search from Heston.*another start"):
        hj.calibrate(START, exact, bounds={"xi": (0.5, 1)}, method="fourier")


def test_a_fit_to_the_grids_error_has_not_converged(exact, monkeypatch):
    def with_an_error(self, values):  # one that shrinks slowly as the grid is refined
        return pricer.Pricer.linearised(coarse, values)[0] + 0.5 / self.grid.variances

    coarse = pricer.Pricer(START, exact, COARSE, False)
    monkeypatch.setattr(pricer.Pricer, "volatilities", with_an_error)
    fit = hj.calibrate(START, exact, grid=hj.Grid(spots=80, variances=20, steps=8))
    assert not fit.converged and "moves its volatilities by 0.83 points" in fit.message


def test_other_quotes_and_options_compile_nothing(exact, caplog):
    hj.calibrate(START, exact)
    with jax.log_compiles():
        hj.calibrate(TRUTH, DAX[::3], fixed=["kappa"], weights=np.arange(35.0))
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_bar(exact, monkeypatch, terminal, progress):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    hj.calibrate(START, exact, grid=COARSE, progress=progress)
    assert ("rmse" in sys.stderr.getvalue()) == (terminal and progress)


AMERICAN = hj.Quotes(
    strike=STRIKE, maturity=MATURITY, implied_volatility=0.2, exercise="american", **TERMS
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": "heston"}, "start must be a model"),
        ({"start": Cev}, "start must be a model with its values"),
        ({"start": hj.Heston([0.1, 0.2], 1, 0.1, 1, 0)}, "v0 must be a single number"),
        ({"start": Cev(0.1, 0, 0.1, 1, 0, 1)}, "speed starts at 0"),
        ({"quotes": "dax.csv"}, "quotes must be Quotes"),
        ({"quotes": DAX[:0]}, "at least one quote"),
        ({"quotes": DAX[:4]}, "as many as the 5 free parameters.*got 4"),
        ({"weights": 1.0 * (np.arange(104) < 3)}, "got 3 with a weight above zero"),
        ({"weights": [1, 2]}, "104 numbers"),
        ({"weights": -np.ones(104)}, "zero or more"),
        ({"weights": np.full(104, np.nan)}, "finite"),
        ({"weights": "vega"}, "got 'vega'"),
        ({"weights": "spread"}, "needs a bid and an ask"),
        ({"fixed": ["sigma"]}, "fixed must name some of v0, kappa.*'sigma'"),
        ({"fixed": {"rho": 2}}, "rho must be between -1 and 1"),
        ({"fixed": {"rho": "0"}}, "rho must be a number"),
        ({"fixed": 3}, "fixed must be as in"),
        ({"fixed": ["v0", "kappa", "theta", "xi", "rho"]}, "leave a parameter free"),
        ({"bounds": {"kappa": (2, 1)}}, "low < high"),
        ({"bounds": {"kappa": (0, np.inf)}}, "finite"),
        ({"bounds": {"kappa": 3}}, "two finite numbers"),
        ({"bounds": {"v0": (-1, 1)}}, "v0 must be zero or more"),
        ({"bounds": [(0, 1)]}, "bounds must be as in"),
        ({"feller": -1}, "feller must be"),
        ({"start": hj.Garch, "feller": 1}, "feller must be 0 for Garch"),
        ({"method": "fft"}, "method must be"),
        ({"start": hj.Garch, "method": "fourier"}, "Heston alone"),
        ({"quotes": AMERICAN, "method": "fourier"}, "European quotes alone"),
        ({"method": "fourier", "grid": COARSE}, "grid must be None"),
        ({"grid": (41, 13, 4)}, "grid must be a Grid"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        hj.calibrate(**{"start": START, "quotes": DAX} | changes)


def test_float32_and_transforms_are_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        hj.calibrate(START, DAX)
    with pytest.raises(ValueError, match="calibration_loss can"):
        jax.jit(lambda model: hj.calibrate(model, DAX))(START)
