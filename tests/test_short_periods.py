"""Short periods between dates, where a single time step can be too few."""

import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose

import hocjax as hj

VOLATILITY, RATE = 0.25, 0.03
MODEL, MARKET = reference.plain(VOLATILITY), hj.Market(100, RATE)
WEEKS = np.arange(53) / 52


def cliquet(times, floor=-0.01, cap=0.02):
    """With its exact price: each period pays the floor and a call spread on its return."""
    lengths = np.diff(times)
    low, high = (
        oracles.black_scholes("call", 1, 1 + level, lengths, RATE, VOLATILITY)
        for level in (floor, cap)
    )
    exact = np.exp(-RATE * times[-1]) * np.sum(floor + np.exp(RATE * lengths) * (low - high))
    return hj.Cliquet(times, local_floor=floor, local_cap=cap), exact


@pytest.mark.parametrize(
    "times",
    [
        WEEKS,
        pytest.param(1.98 + np.arange(6) / 250, marks=pytest.mark.slow),
        pytest.param(np.append(np.arange(1, 6) / 250, 2), marks=pytest.mark.slow),
    ],
    ids=["weekly", "bunched late", "bunched early"],
)
def test_a_cliquet_on_the_default_grid(times):
    option, exact = cliquet(times)
    solution = hj.solve(MODEL, MARKET, option)
    assert_allclose(solution.price, exact, atol=1e-5)
    assert abs(solution.price - exact) <= solution.error


def test_the_error_of_a_single_step_in_each_period_is_estimated():
    option, exact = cliquet(WEEKS)
    solution = hj.solve(MODEL, MARKET, option, grid=hj.Grid(spots=161, variances=33, steps=52))
    assert 1e-4 < abs(solution.price - exact) <= solution.error < 1e-2
