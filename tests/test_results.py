"""`tol=`, frames, and implied volatilities that are lost in a grid's error."""

import jax
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100.0, 0.025)
PUTS = hj.European("put", np.linspace(80, 120, 41), 1.0)


@pytest.mark.parametrize("tol", [1e-2, pytest.param(3e-5, marks=pytest.mark.slow)])
def test_a_tolerance_bounds_the_estimate_and_the_error(tol):
    solution = hj.solve(MODEL, MARKET, PUTS, tol=tol)
    assert solution.error.max() <= tol
    assert_allclose(solution.price, hj.fourier_price(MODEL, MARKET, PUTS), rtol=0, atol=tol)
    assert_array_equal(hj.price(MODEL, MARKET, PUTS, tol=tol), solution.price)


def test_a_tolerance_that_cannot_be_used_is_refused():
    with pytest.raises(ValueError, match="grid or tol, not both"):
        hj.greeks(MODEL, MARKET, PUTS, tol=1e-3, grid=hj.Grid(spots=9, variances=9, steps=1))
    with pytest.raises(ValueError, match="grid_for"):
        jax.jit(lambda model: hj.price(model, MARKET, PUTS, tol=1e-3).sum())(MODEL)
    with pytest.raises(ValueError, match=r"tol=2e-09.*estimated error on Grid\(.*\) is \d"):
        hj.price(hj.Heston(0.04, 0.5, 0.04, 2, -0.99), MARKET, PUTS, tol=2e-9)


@pytest.mark.slow
def test_frames_have_a_row_for_each_option():
    solution, greeks = hj.solve(MODEL, MARKET, PUTS), hj.greeks(MODEL, MARKET, PUTS)
    frame = solution.to_frame()
    assert list(frame) == ["spot", "maturity", "strike", "price", "error", "status"]
    assert_array_equal(frame[["strike", "price"]].T, [PUTS.strike, solution.price])
    assert set(frame.status) == {"OK"}
    assert_array_equal(greeks.to_frame()[["gamma", "model.xi"]].T, [greeks.gamma, greeks.model.xi])


def test_a_far_wing_that_is_lost_in_the_grids_error_has_no_volatility():
    for kind in ("call", "put"):
        options = hj.European(kind, np.geomspace(5, 2000, 41), 0.1)
        found = hj.implied_volatility(hj.price(MODEL, MARKET, options), MARKET, options)
        assert np.isnan(found[0]) and np.isnan(found[-1]) and 0.19 < found[20] < 0.21
        assert not np.any(found == 0)


@pytest.mark.slow
def test_a_grid_too_small_to_coarsen_still_shows_its_error_in_the_spot():
    """At a constant variance and with many steps, all of the error is along the spot axis."""
    problem = hj.Heston(0.04, 1, 0.04, 0, 0), hj.Market(100, 0.03), hj.Digital("call", 110, 1)
    solution = hj.solve(*problem, grid=hj.Grid(spots=65, variances=5, steps=16))
    assert 1e-8 < abs(solution.price - hj.fourier_price(*problem)) <= solution.error
