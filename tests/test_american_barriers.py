"""Americans with barriers: on dates, in windows, and with jumps and dividends across them."""

import jax
import numpy as np
import one_factor
import oracles
import pytest
from cases import Case
from checks import assert_allclose

import hocjax as hj

PUT = Case(style="american", lower=80.0)
CALL = Case(style="american", kind="call", upper=115.0)
QUARTERS, MONTHS = (tuple(np.arange(1, count + 1) / count) for count in (4, 12))
JUMPS = 0.5, -0.15, 0.2
slow = pytest.mark.slow


def price(case):
    return float(hj.price(*case.problem()))


def assert_agrees(case, allowed=2e-3):
    assert_allclose(price(case), one_factor.price(case)[0], rtol=0, atol=allowed)


@pytest.mark.parametrize(
    ("dates", "right"),
    [
        (QUARTERS, 9.848),
        pytest.param((1.0,), 9.870, marks=slow),
        pytest.param(MONTHS, 9.814, marks=slow),
        pytest.param(MONTHS[:-1], 9.814, marks=slow),
    ],
)
def test_a_put_that_is_knocked_out_on_dates(dates, right):
    assert abs(price(PUT.replace(volatility=0.3, watch_dates=dates)) - right) < 2e-3


@pytest.mark.parametrize(("rebate", "right"), [(0.0, 5.2904), (5.0, 5.7178)])
def test_a_jump_across_the_barrier_pays_the_rebate(rebate, right):
    assert abs(price(PUT.replace(jumps=JUMPS, rebate=rebate)) - right) < 1e-3


def test_a_dividend_across_the_barrier_pays_the_rebate():
    case = PUT.replace(maturity=0.5, lower=90.0, dividends=((0.25, 3.0),))
    assert abs(price(case) - 5.262) < 1e-3


def test_the_reference_solver_against_quantlib_and_a_closed_form():
    exact = oracles.american_fixed_point("put", 100, 100, 1, 0.05, 0, 0.2)
    assert abs(one_factor.price(PUT.replace(lower=None))[0] - exact) < 2e-4
    exact = oracles.knock_out_formula("call", 100, 100, 115, 1, 0.05, 0, 0.2)
    assert abs(one_factor.price(CALL.replace(style="european"))[0] - exact) < 2e-4


@pytest.mark.parametrize(
    "changes",
    [
        {"watch_dates": (0.0, 0.2, 0.7, 1.0), "lower": 90.0, "rebate": 3.0},
        {"rebate": 25.0},  # more than exercise pays at the barrier
        {"rate": 0.0, "lower": 95.0},  # so that only the barrier is a reason to exercise
    ],
)
def test_other_knock_outs_on_dates(changes):
    assert_agrees(PUT.replace(volatility=0.3, watch_dates=QUARTERS).replace(**changes))


def test_a_date_that_is_today_leaves_no_time_to_exercise():
    case = PUT.replace(spot=75.0, rebate=2.0)
    assert price(case.replace(watch_dates=(0.0, 0.2, 0.7, 1.0))) == pytest.approx(2)
    assert price(case.replace(watch_dates=(1e-3, 0.2, 0.7, 1.0))) == pytest.approx(25, abs=1e-2)


@pytest.mark.parametrize(
    "changes",
    [{"rate": 0.0}, {"jumps": (1.0, -0.15, 0.0)}, {"lower": 95.0, "rebate": 1.0}],
    ids=["no interest to earn", "jumps of one size", "a near barrier"],
)
def test_other_jumps_across_a_barrier(changes):
    assert_agrees(PUT.replace(jumps=JUMPS).replace(**changes))


@slow
@pytest.mark.parametrize("dividend_time", [0.25, 0.4, 0.5, 1.0])
@pytest.mark.parametrize(
    "watch",
    [{}, {"window": (0.25, 0.5)}, {"window": (0.0, 1.0)}, {"watch_dates": QUARTERS}],
    ids=["always", "window", "whole window", "dates"],
)
def test_jumps_and_a_dividend_between_two_barriers(watch, dividend_time):
    terms = {"lower": 88.0, "upper": 115.0, "rebate": 2.0, "jumps": (0.7, -0.03, 0.15), **watch}
    for option in (PUT, CALL):
        assert_agrees(option.replace(dividends=((dividend_time, 3.0),), **terms), 4e-3)


@slow
def test_derivatives_by_the_rebate_and_the_strike_see_the_jumps_across():
    case = PUT.replace(jumps=JUMPS, rebate=5.0)

    def value(rebate, strike):
        return hj.price(*case.replace(rebate=rebate, strike=strike).problem())

    up, down = (
        one_factor.price(case.replace(rebate=5 + h, strike=100 + h))[0] for h in (0.2, -0.2)
    )
    assert_allclose(jax.jvp(value, (5.0, 100.0), (1.0, 1.0))[1], (up - down) / 0.4, atol=2e-3)
