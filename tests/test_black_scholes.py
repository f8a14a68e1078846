"""`BlackScholes`, on one axis: against closed forms and QuantLib."""

import dataclasses

import jax
import net
import numpy as np
import oracles
import pytest
from checks import assert_allclose
from grids import TINY
from net import EVERYTHING, Shape
from reference import fitted_order
from scipy.stats import norm, poisson

import hocjax as hj
from hocjax._cli import main
from hocjax._stage.platforms import as_accelerator

MODEL, MARKET = hj.BlackScholes(0.25), hj.Market(100, 0.04, 0.01)
STRIKES = np.linspace(70, 140, 15)
CALLS = hj.European("call", STRIKES, 2)


def black(volatility, spot=100.0, strike=STRIKES, maturity=2.0, rate=0.04):
    spot = spot * np.exp(-0.01 * maturity)
    return oracles.black_scholes("call", spot, strike, maturity, rate, volatility)


def test_calls_and_digitals_are_blacks():
    solution = hj.solve(MODEL, MARKET, CALLS)
    assert solution.grid.variances == 1
    assert np.all(np.abs(solution.price - black(0.25)) <= solution.error)
    assert solution.error.max() < 1e-4
    d = (np.log(100 / STRIKES) + (0.03 - 0.25**2 / 2) * 2) / (0.25 * 2**0.5)
    digitals = hj.price(MODEL, MARKET, hj.Digital("call", STRIKES, 2))
    assert_allclose(digitals, np.exp(-0.08) * norm.cdf(d), atol=1e-6)


@pytest.mark.parametrize("kind, barrier", [("call", 85), ("call", 135), ("put", 80)])
def test_a_knock_out_is_the_method_of_images(kind, barrier):
    side = {"lower" if barrier < 100 else "upper": barrier}
    found = hj.price(MODEL, MARKET, hj.Barrier(hj.European(kind, 100, 2), **side))
    exact = oracles.knock_out_formula(kind, 100, 100, barrier, 2, 0.04, 0.01, 0.25)
    assert_allclose(found, exact, atol=5e-5)


@pytest.mark.slow
def test_the_order_is_four():
    counts = np.array([41, 81, 161])
    grids = (hj.Grid(spots=count, variances=1, steps=16) for count in counts)
    errors = [np.abs(hj.price(MODEL, MARKET, CALLS, grid=x) - black(0.25)).max() for x in grids]
    assert 3.7 < fitted_order(counts - 1, errors) < 4.6


def test_with_jumps_it_is_mertons_series():
    intensity, mean, size = 0.8, -0.15, 0.2
    growth, counts = mean + size**2 / 2, np.arange(30)[:, None]
    spots = 100 * np.exp(counts * growth - intensity * 2 * np.expm1(growth))
    terms = black(np.sqrt(0.25**2 + counts * size**2 / 2), spots)
    exact = np.sum(poisson.pmf(counts, intensity * 2) * terms, axis=0)
    found = hj.price(hj.WithJumps(MODEL, intensity, mean, size), MARKET, CALLS)
    assert_allclose(found, exact, atol=1e-4)


@pytest.mark.parametrize("kind, dividend_yield", [("put", 0.01), ("call", 0.07)])
def test_americans_against_quantlibs_fixed_point_engine(kind, dividend_yield):
    terms = 2, 0.04, dividend_yield, 0.25
    exact = [oracles.american_fixed_point(kind, 100, strike, *terms) for strike in STRIKES]
    problem = MODEL, hj.Market(100, 0.04, dividend_yield), hj.American(kind, STRIKES, 2)
    assert_allclose(hj.price(*problem), exact, atol=1e-3)


@pytest.mark.slow
def test_a_tolerance_refines_only_the_spot():
    solution = hj.solve(MODEL, MARKET, CALLS, tol=1e-6)
    assert solution.grid.variances == 1 == hj.grid_for(MODEL, MARKET, CALLS, tol=1e-3).variances
    assert_allclose(solution.price, black(0.25), atol=1e-6)


@pytest.mark.slow
def test_a_piecewise_volatility_and_its_greeks():
    def exact(first=0.15, second=0.3, elapsed=0.0, **changes):
        maturity = 2 - elapsed
        variance = (first**2 * (0.5 - elapsed) + second**2 * 1.5) / maturity
        return black(variance**0.5, maturity=maturity, **changes)

    def slope(function, h=1e-5):
        return (function(h) - function(-h)) / (2 * h)

    model = hj.BlackScholes(hj.Piecewise([0.5], [0.15, 0.3]))
    greeks = hj.greeks(model, MARKET, CALLS)
    assert_allclose(greeks.price, exact(), atol=1e-4)
    assert_allclose(greeks.theta, slope(lambda h: exact(elapsed=h)), atol=1e-3)
    assert_allclose(greeks.rho, slope(lambda h: exact(rate=0.04 + h)), atol=1e-3)
    assert_allclose(greeks.delta, slope(lambda h: exact(spot=100 + h)), atol=1e-5)
    assert_allclose(
        greeks.model.volatility.values[:, 0], slope(lambda h: exact(0.15 + h)), atol=1e-3
    )
    for vega in (greeks.vega, hj.greeks(model, MARKET, CALLS, parameters=False).vega):
        assert_allclose(vega, slope(lambda h: exact(0.15 + h, 0.3 + h)), atol=1e-3)


@pytest.mark.slow
def test_a_batch_of_volatilities_and_a_bad_one():
    models = hj.BlackScholes(np.array([0.1, 0.4, -0.2]))
    swept = np.asarray(hj.sweep(models, MARKET, CALLS))
    mapped = jax.jit(jax.vmap(lambda model: hj.price(model, MARKET, CALLS)))(models)
    for prices in (swept, mapped):
        assert_allclose(prices[:2], [black(0.1), black(0.4)], atol=1e-4)
        assert np.isnan(prices[2]).all()


@pytest.mark.slow
def test_an_accelerators_solver_gives_the_same_prices():
    with as_accelerator(True):
        found = hj.price(MODEL, MARKET, hj.European("call", STRIKES, np.array([[1.0], [2.0]])))
    assert_allclose(found, [black(0.25, maturity=1.0), black(0.25)], atol=1e-4)


@pytest.mark.slow
def test_a_solution_is_read_at_todays_variance_only():
    solution = hj.solve(hj.BlackScholes(0.2), MARKET, hj.American("put", 100, 1))
    exact = oracles.american_fixed_point("put", 110, 100, 1, 0.04, 0.01, 0.2)
    assert_allclose(solution.value(110, 0.04), exact, atol=1e-3)
    boundary = float(solution.exercise_boundary(0.04, 0))
    below, above = (
        oracles.american_fixed_point("put", x, 100, 1, 0.04, 0.01, 0.2) - (100 - x)
        for x in (boundary - 0.5, boundary + 0.5)
    )
    assert below < 1e-6 and above > 1e-4
    with pytest.raises(ValueError, match="variance must be between 0.04 and 0.04"):
        solution.value(110, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        Shape("american", features=(*EVERYTHING, "one axis")),
        Shape("asian", features=("one axis",)),
        Shape("european", "dates", "in", ("one axis",)),
    ],
    ids=lambda shape: shape.style,
)
def test_other_contracts_against_the_independent_references(shape):
    for seed in range(2):
        case = net.draw(shape, seed)
        right, doubt = net.reference(case)
        assert abs(net.price(case) - right) < 1e-3 + doubt, case


def test_a_grid_needs_variances_only_if_the_model_does():
    given = hj.Grid(spots=161, variances=41, steps=4)
    assert hj.solve(MODEL, MARKET, CALLS, grid=given).grid == hj.Grid(
        spots=161, variances=1, steps=4
    )
    with pytest.raises(ValueError, match="variances must be 5 or more for Heston"):
        heston = hj.Heston(0.04, 1, 0.04, 0.3, 0)
        hj.price(heston, MARKET, CALLS, grid=dataclasses.replace(TINY, variances=1))
    with pytest.raises(ValueError, match="BlackScholes: volatility must be zero or more"):
        hj.BlackScholes(-0.2)


@pytest.mark.slow
def test_the_command(capsys):
    flags = "--kind call --strike 100 --maturity 2 --rate 0.04 --dividend-yield 0.01 --format csv"
    assert main(["price", "--model", "black-scholes", "--volatility", "0.25", *flags.split()]) == 0
    header, row = (line.split(",") for line in capsys.readouterr().out.split())
    found = dict(zip(header, map(float, row), strict=True))
    assert_allclose([found["price"], found["implied_volatility"]], [black(0.25)[6], 0.25], 1e-5)
    assert_allclose(found["vega"], (black(0.2501)[6] - black(0.2499)[6]) / 2e-4, 1e-4)


def test_the_command_refuses_another_models_parameter(capsys):
    assert main(["price", "--volatility", "0.25"]) == 2
    assert "It is for --model black-scholes" in capsys.readouterr().err
    assert main(["price", "--model", "black-scholes", "--xi", "0.3"]) == 2
    assert "--xi is not a parameter of BlackScholes" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("breaks", "levels"),
    [([0.999], [0.01, 3]), ([0.9], [0.05, 0.6]), ([0.5, 0.503], [0.15, 3, 0.15])],
)
def test_a_short_piece_with_most_of_the_variance_gets_its_steps(breaks, levels):
    model, call = hj.BlackScholes(hj.Piecewise(breaks, levels)), hj.European("call", 100, 1)
    exact = black((np.diff([0, *breaks, 1]) @ np.square(levels)) ** 0.5, strike=100, maturity=1)
    assert abs(hj.price(model, MARKET, call, tol=1e-6) - exact) < 1e-6
    usual = hj.solve(model, MARKET, call)
    assert abs(usual.price - exact) < usual.error < 1e-3
