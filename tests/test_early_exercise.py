"""American and Bermudan options."""

import dataclasses

import numpy as np
import oracles
import pytest
from checks import assert_allclose
from reference import ORDINARY, draw_from_box, market_of, model_of, table

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
SPOTS = np.linspace(60, 140, 161)


@pytest.mark.parametrize(
    ("grid", "allowed"), [(None, 2e-4), (hj.Grid(spots=193, variances=33, steps=160), 2e-5)]
)
@pytest.mark.slow
def test_the_published_american_table(grid, allowed):
    for rows in (table("american")[:5], table("american")[5:]):
        market = hj.Market([row["spot"] for row in rows], rows[0]["rate"])
        prices = hj.price(model_of(rows[0]), market, hj.American("put", 10, 0.25), grid=grid)
        assert_allclose(prices, [row["price"] for row in rows], rtol=0, atol=allowed)


@pytest.mark.slow
def test_the_published_bermudan_table():
    for row in table("bermudan"):
        dates = np.linspace(0, row["maturity"], 21)[1:]
        price = hj.price(model_of(row), market_of(row), hj.Bermudan("put", row["strike"], dates))
        assert abs(price - row["price"]) < 2e-3


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.slow
def test_against_quantlib_extrapolated_in_time(kind):
    market, option = hj.Market(100.0, 0.05, 0.04), hj.American(kind, 100.0, 1.0)
    coarse, fine = (
        oracles.quantlib_fd(MODEL, market, option, (n, 200, 60), True) for n in (50, 100)
    )
    european = hj.European(**vars(option))
    # QuantLib's error in space is nearly that of its European price, which is known.
    bias = oracles.quantlib_fd(MODEL, market, european, (50, 200, 60))
    bias -= hj.fourier_price(MODEL, market, european)
    assert abs(hj.price(MODEL, market, option) - (2 * fine - coarse - bias)) < 3e-3


@pytest.mark.parametrize(
    ("kind", "rate", "dividend_yield"),
    [("put", 0.08, 0.0), ("put", 0.02, 0.05), ("call", -0.03, 0.0), ("put", -0.01, -0.03)],
)
def test_constant_variance_against_a_tree(kind, rate, dividend_yield):
    model, spots = hj.Heston(0.01, 1, 0.01, 0, 0), np.array([25, 33, 85, 100, 115.0])
    prices = hj.price(model, hj.Market(spots, rate, dividend_yield), hj.American(kind, 100, 2))
    exact = [oracles.american_tree(kind, s, 100, 2, rate, dividend_yield, 0.1) for s in spots]
    assert_allclose(prices, exact, atol=3e-3)


def test_beside_the_boundary_when_the_variance_starts_far_below_its_mean():
    model = hj.Heston(0.0109928, 1.460133, 0.2405419, 0.362753, 0.056364)
    market = hj.Market([72.20512, 73.1152, 74.03675, 74.96992, 75.91485], 0.0919001, 0.0154560)
    converged = [27.7949, 26.8851, 25.9788, 25.1527, 24.3762]  # on 353 × 65 × 448
    solution = hj.solve(model, market, hj.American("put", 100, 1.209702))
    errors = np.abs(solution.price - np.array(converged))
    # The third spot is in the boundary's own cell, where gamma jumps by a quarter.
    assert (errors < np.array([3e-3, 3e-3, 1e-2, 3e-3, 3e-3])).all()
    assert (errors < 2 * solution.error).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_more_rights_are_worth_more(seed):
    row = draw_from_box(np.random.default_rng(seed), ORDINARY)
    kind, maturity = ("put", "call")[seed % 2], row["maturity"]
    problem = model_of(row), hj.Market(SPOTS, row["rate"], row["dividend"])
    european, bermudan, american = (
        hj.solve(*problem, option)
        for option in (
            hj.European(kind, 100, maturity),
            hj.Bermudan(kind, 100, np.linspace(0, maturity, 21)[1:]),
            hj.American(kind, 100, maturity),
        )
    )
    for less, more in ((european, bermudan), (bermudan, american)):
        assert (more.price >= less.price - more.error - less.error).all()
    assert (american.price >= oracles.SIGN[kind] * (SPOTS - 100) - 1e-12).all()

    problem = model_of(row), hj.Market(SPOTS, row["rate"] * (seed % 2))
    exact = hj.fourier_price(*problem, hj.European("call", 100, maturity))
    assert_allclose(hj.price(*problem, hj.American("call", 100, maturity)), exact, atol=1e-3)


@pytest.mark.slow
def test_greeks_against_differences_and_gamma_at_the_boundary():
    put = hj.American("put", 100, 1)
    greeks = hj.greeks(MODEL, hj.Market(SPOTS, 0.06), put)
    fine = hj.Grid(spots=193, variances=33, steps=160)

    def value(spot=SPOTS, rate=0.06, maturity=1.0, **parameters):
        model = dataclasses.replace(MODEL, **parameters)
        return hj.price(model, hj.Market(spot, rate), hj.American("put", 100, maturity), grid=fine)

    # A sensitivity has a kink at the exercise boundary, which the nodes beside it cannot place.
    boundary = SPOTS[np.argmax(greeks.price > 100 - SPOTS + 1e-9)]
    share = np.where(np.abs(SPOTS - boundary) <= 1.5, 0.08, 0.01)
    point = {"spot": SPOTS, "rate": 0.06, "maturity": 1.0} | vars(MODEL)
    ours = {"spot": greeks.delta, "rate": greeks.rho, "maturity": -greeks.theta} | vars(
        greeks.model
    )
    for name, x in point.items():
        slope = (value(**{name: 1.002 * x}) - value(**{name: 0.998 * x})) / (0.004 * x)
        assert (np.abs(ours[name] - slope) < share * np.abs(slope).max()).all(), name

    gamma = np.asarray(greeks.gamma)
    assert gamma.min() > -1e-3 * gamma.max() and abs(gamma[0]) < 1e-9
    assert np.abs(np.diff(gamma)).sum() < 2.1 * gamma.max()  # one rise and one fall


@pytest.mark.slow
def test_the_exercise_boundary_is_where_the_price_leaves_the_payoff():
    solution = hj.solve(MODEL, hj.Market(100, 0.06), hj.American("put", 100, 1))
    variances = np.array([0.01, 0.04, 0.1, 0.25])
    boundary = solution.exercise_boundary(variances[:, None], np.array([0, 0.3, 0.6, 0.95]))
    assert (np.diff(boundary, axis=0) < 0).all() and (np.diff(boundary, axis=1) > 0).all()
    below, above = (
        solution.value(s, variances) - (100 - s) for s in np.outer([0.98, 1.02], boundary[:, 0])
    )
    assert below.max() < 1e-4 < 1e-3 < above.min()
    assert_allclose(solution.exercise_boundary(variances, 1), 100)
    with pytest.raises(ValueError, match="time must be between 0 and 1"):
        solution.exercise_boundary(0.04, 1.5)
    nothing = hj.solve(MODEL, hj.Market(100, 0.06), hj.American("put", 100, []))
    assert nothing.exercise_boundary(0.04, 0.5).shape == (0,)


@pytest.mark.slow
def test_a_put_has_two_boundaries_when_the_yield_is_more_negative_than_the_rate():
    model, market = hj.Heston(0.01, 1, 0.01, 0, 0), hj.Market(100, -0.01, -0.03)
    lowest, highest = hj.solve(model, market, hj.American("put", 100, 2)).exercise_region(0.01, 0)

    def exercised(spot):
        return oracles.american_tree("put", spot, 100, 2, -0.01, -0.03, 0.1) < 100 - spot + 1e-9

    spots = [0.97 * lowest, 1.03 * lowest, 0.97 * highest, 1.03 * highest]
    assert [exercised(float(spot)) for spot in spots] == [False, True, True, False]
