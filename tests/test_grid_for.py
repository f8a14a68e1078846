"""The search for a grid that meets a tolerance."""

import jax
import numpy as np
import pytest
from checks import assert_allclose
from reference import exact_smile, market_of, model_of, parameter_sets

import hocjax as hj

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "tol"), [("lewis", 1e-2), ("fang_oosterlee", 1e-5)])
def test_grid_for_meets_its_tolerance_cheaply(name, tol):
    (row,) = (row for row in parameter_sets("benchmark") if row["name"] == name)
    puts, exact = exact_smile(row)
    problem = model_of(row), market_of(row), puts
    grid = hj.grid_for(*problem, tol=tol)
    assert tol / 20 < np.abs(hj.price(*problem, grid=grid) - exact).max() <= tol
    written = eval(repr(grid), vars(hj))
    assert grid == written and written == grid and hash(grid) == hash(written)
    assert_allclose(hj.price(*problem, grid=grid), hj.price(*problem, grid=written), atol=1e-11)


def test_grid_for_says_why_no_grid_will_do():
    model, market, put = (
        hj.Heston(0.04, 2, 0.04, 1, -0.5),
        hj.Market(100),
        hj.European("put", 99, 1),
    )
    for tol, message in ((0, "positive"), ([1, 2], "one positive"), (1e-13, "rounding in float64")):
        with pytest.raises(ValueError, match=message):
            hj.grid_for(model, market, put, tol=tol)
    with pytest.raises(ValueError, match="no grid can be shown to meet tol=2e-09"):
        hj.grid_for(hj.Heston(0.04, 0.5, 0.04, 2, -0.99), market, put, tol=2e-9)
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda model: hj.grid_for(model, market, put, tol=1e-3))(model)


def test_a_strike_beside_an_exercise_boundary():
    model = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9)
    market = hj.Market(100, 0.025, dividends=hj.Dividends([0.2, 0.45, 0.7, 0.95], [0.5] * 4))
    problem = model, market, hj.American("put", 120, 1)
    right = 20.3594  # QuantLib gives 20.35947 on 800 × 100 × 800, and we 20.35936 on 417 × 41 × 192
    assert_allclose(hj.price(*problem, tol=1e-3), right, atol=1e-3)
    assert_allclose(hj.price(*problem, grid=hj.grid_for(*problem, tol=1e-3)), right, atol=1e-3)
