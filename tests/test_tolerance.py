"""`tol=`: each solve on the grid that it needs."""

import jax
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose, assert_array_equal

import hocjax as hj
from hocjax._pricing import trials

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6), hj.Market(100.0, 0.03)
SURFACE = hj.European("put", np.linspace(80, 120, 41), np.array([[1 / 12], [0.5], [2]]))


def test_a_loose_tolerance_goes_below_the_default_grid():
    solution = hj.solve(MODEL, MARKET, SURFACE, tol=1e-3)
    errors = np.abs(solution.price - hj.fourier_price(MODEL, MARKET, SURFACE))
    assert np.all(errors <= solution.error) and solution.error.max() <= 1e-3
    assert solution.grid == hj.Grid(spots=81, variances=24, steps=2)  # the default is 113 × 33 × 4
    assert solution.stats.solves == 3
    assert_allclose(solution.value(100.0, MODEL.v0), solution.price, atol=1e-12)


def test_a_search_that_is_replayed_gives_what_a_fresh_one_does(monkeypatch):
    solves, run = [], trials.run
    monkeypatch.setattr(trials, "run", lambda *given: solves.append(given) or run(*given))
    moved = hj.Market(100.3, 0.03)
    trials.remembered.cache_clear()
    fresh = hj.solve(MODEL, moved, SURFACE, tol=1e-3)
    trials.remembered.cache_clear()
    for tol in (1e-2, 1e-3):
        hj.price(MODEL, MARKET, SURFACE, tol=tol)
    solves.clear()
    replayed = hj.solve(MODEL, moved, SURFACE, tol=1e-3)
    assert not solves
    assert_array_equal([replayed.price, replayed.error], [fresh.price, fresh.error])
    hj.price(MODEL, hj.Market(100.3, 0.03 + 1e-15), SURFACE, tol=1e-3)
    assert len(solves) >= 3 * 3


def test_no_options_need_no_grid():
    assert hj.price(MODEL, MARKET, hj.European("put", [], 1), tol=1e-3).shape == (0,)


@pytest.mark.slow
def test_derivatives_come_from_the_grids_that_the_values_chose():
    def total(pricer, **accuracy):
        return lambda model, market: pricer(model, market, SURFACE, **accuracy).sum()

    value, slopes = jax.value_and_grad(total(hj.price, tol=1e-3), (0, 1))(MODEL, MARKET)
    exact = jax.grad(total(hj.fourier_price), (0, 1))(MODEL, MARKET)
    assert_allclose(value, total(hj.price, tol=1e-3)(MODEL, MARKET), atol=1e-10)
    assert_allclose(jax.tree.leaves(slopes), jax.tree.leaves(exact), rtol=3e-3)
    greeks = hj.greeks(MODEL, MARKET, SURFACE, tol=1e-3, parameters=False)
    assert greeks.model is None and "model.xi" not in greeks.to_frame()
    assert_allclose(
        [greeks.delta.sum(), greeks.rho.sum()], [slopes[1].spot, slopes[1].rate], rtol=1e-8
    )


@pytest.mark.slow
def test_a_knock_in_shares_the_tolerance_between_its_legs():
    strikes = np.array([90.0, 100.0, 110.0])
    knock_in = hj.Barrier(hj.European("call", strikes, 1), upper=130, knock="in")
    exact = [
        oracles.black_scholes("call", 100, k, 1, 0.03, 0.25)
        - oracles.knock_out_formula("call", 100, k, 130, 1, 0.03, 0, 0.25)
        for k in strikes
    ]
    for tol in (1e-2, 1e-4):
        assert_allclose(hj.price(reference.plain(0.25), MARKET, knock_in, tol=tol), exact, atol=tol)


def test_a_failure_keeps_its_own_error():
    class Negative(hj.Heston):
        def drift(self, v):
            return -self.kappa + 0 * v

    with pytest.raises(ValueError, match=r"drift\(0\) ≥ 0"):
        hj.price(Negative(**vars(MODEL)), MARKET, SURFACE, tol=1e-2)
    with pytest.raises(RuntimeError, match="no price for"):
        hj.price(hj.Heston(0.04, 1.5, 0.05, 1e100, -0.6), MARKET, SURFACE, tol=1e-2)


@pytest.mark.parametrize(
    ("model", "dates", "right"),
    [
        (MODEL, 52, 5.8048),
        (MODEL, 250, 5.6396),
        (hj.Heston(0.013, 5.3, 0.074, 1.46, -0.63), 52, 5.8705),
        (hj.Heston(0.013, 5.3, 0.074, 1.46, -0.63), 250, 5.6988),
    ],
)
def test_frequent_dates_on_the_default_grid(model, dates, right):
    watch = np.arange(1, dates + 1) / dates
    solution = hj.solve(
        model, MARKET, hj.Barrier(hj.European("call", 100, 1), upper=130, watch=watch)
    )
    assert_allclose(solution.price, right, atol=1e-3)
    assert solution.stats.implicit_steps < 7 * (dates + 10)


def test_two_meshes_that_agree_by_chance_do_not_end_the_search():
    model = hj.Heston(0.27333, 0.28255, 0.13991, 0.01553, -0.83609)
    problem = model, hj.Market(100, 0.049, 0.0493), hj.European("put", 191.293, 1.7145)
    assert_allclose(hj.price(*problem, tol=1e-4), hj.fourier_price(*problem), atol=1e-4)


CASH = hj.Market(100, 0.02, 0.01, hj.Dividends([0.25, 0.6], [2, 3]))
LAST_DAYS, PAST = 2 - np.arange(12)[::-1] / 365, [150, 160, 140]
TARGET = {"target": 55, "gearing": 2, "last": "full"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("volatility", "market", "option", "tol", "right"),
    [
        (
            0.03,
            hj.Market(100, 0.02, 0.01),
            hj.TargetForward("call", 90, np.arange(1, 13) / 12, **TARGET),
            0.1,
            59.875,
        ),
        (0.5, CASH, hj.Asian("call", 95, LAST_DAYS, fixed=PAST), 0.01, 25.645),
        (0.5, CASH, hj.Lookback("put", LAST_DAYS, fixed=PAST), 0.01, 74.252),
    ],
    ids=["target forward", "Asian", "lookback"],
)
def test_narrow_features_of_a_running_number(volatility, market, option, tol, right):
    """The right values are from a million Sobol paths."""
    assert_allclose(hj.price(reference.plain(volatility), market, option, tol=tol), right, atol=tol)
