"""Cash dividends."""

import numpy as np
import oracles
import pytest
from checks import assert_allclose

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
FLAT = hj.Heston(0.0625, 1, 0.0625, 0, 0)


def market(time, amount):
    return hj.Market(100.0, 0.04, dividends=hj.Dividends([time], [amount]))


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("time", "amount"), [(0.001, 3), (0.5, 3), (1 - 1 / 365, 3), (0.5, 60), (0.5, 120), (0.5, 1e4)]
)
def test_one_dividend_against_quadrature(kind, time, amount):
    def after(spot):
        return oracles.black_scholes(kind, spot - amount, 100, 1 - time, 0.04, 0.25)

    exact = oracles.discounted_mean(after, 100, time, 0.04, 0.25)
    assert abs(hj.price(FLAT, market(time, amount), hj.European(kind, 100, 1)) - exact) < 1e-3


@pytest.mark.parametrize(("time", "amount"), [(0.5, 5), (1 - 1 / 365, 3), (0.5, 120)])
@pytest.mark.slow
def test_an_american_call_is_exercised_just_before_the_dividend(time, amount):
    def before(spot):
        return max(
            spot - 100, oracles.black_scholes("call", spot - amount, 100, 1 - time, 0.04, 0.25)
        )

    exact = oracles.discounted_mean(before, 100, time, 0.04, 0.25)
    assert abs(hj.price(FLAT, market(time, amount), hj.American("call", 100, 1)) - exact) < 3e-3


@pytest.mark.slow
def test_a_dividend_on_the_expiry_is_paid_first_and_a_later_one_is_not():
    def exact(kind, strike):
        return hj.fourier_price(MODEL, hj.Market(100, 0.04), hj.European(kind, strike, 1))

    for option, time, wanted in (
        (hj.European("call", 100, 1), 1.0, exact("call", 104)),
        (hj.European("put", 100, 1), 1.0, exact("put", 104) - exact("put", 4)),
        (hj.American("call", 100, 1), 1.0, exact("call", 100)),
        (hj.European("put", 100, 1), 1.001, exact("put", 100)),
    ):
        assert abs(hj.price(MODEL, market(time, 4), option) - wanted) < 1e-3
    digital = hj.price(MODEL, market(1.0, 4), hj.Digital("put", 100, 1))
    assert abs(digital - (exact("put", 104.01) - exact("put", 103.99)) / 0.02) < 2e-4


def test_an_american_put_against_quantlib_extrapolated():
    paid, put = market(0.5, 3.0), hj.American("put", 100.0, 1.0)
    model = hj.Heston(0.04, 2, 0.04, 0.3, -0.5)
    coarse, fine = (oracles.quantlib_fd(model, paid, put, (n, 300, 40), True) for n in (60, 120))
    assert abs(hj.price(model, paid, put) - (2 * fine - coarse)) < 3e-3


@pytest.mark.slow
def test_a_dividend_can_carry_the_spot_through_a_barrier():
    """Paid at once, it only moves the spot."""
    option = hj.Barrier(hj.European("call", 100, 1), lower=90, rebate=1)
    for amount in (4.0, 15.0):
        moved = hj.price(MODEL, hj.Market(100 - amount, 0.04), option)
        assert abs(hj.price(MODEL, market(1e-7, amount), option) - moved) < 2e-3


@pytest.mark.slow
def test_a_bermudan_with_one_date_is_european():
    prices = [
        hj.price(MODEL, market(0.5, 3), option)
        for option in (hj.Bermudan("put", 100, [1.0]), hj.European("put", 100, 1))
    ]
    assert_allclose(*prices, atol=1e-3)


QUARTERLY = hj.Dividends(np.array([40, 131, 222, 313]) / 365, [0.8] * 4)


def test_americans_where_a_dividend_equals_the_interest_on_the_strike():
    """The right values are from a fine solve for each strike, with no interpolation."""
    model, market = hj.Heston(0.05, 2, 0.06, 0.45, -0.65), hj.Market(100, 0.03, dividends=QUARTERLY)
    solution, right = hj.solve(model, market, hj.American("put", [107, 119], 1)), [12.6578, 21.1385]
    assert_allclose(solution.price, right, atol=5e-4)
    assert np.all(np.abs(solution.price - np.array(right)) < solution.error + 5e-5)


@pytest.mark.parametrize("first", [150, 95])
def test_an_american_put_after_a_dividend_that_leaves_next_to_nothing(first):
    """Just after the first dividend, it is exercised at once or just after the second."""
    paying = hj.Market(100.0, 0.04, dividends=hj.Dividends([0.3, 0.7], [first, 2]))

    def after_the_first(spot):
        left = np.maximum(spot - first, 1e-9)
        waiting = 100 * np.exp(-0.016) - oracles.black_scholes("call", left, 2, 0.4, 0.04, 0.25)
        return np.maximum(100 - left, waiting)

    exact = oracles.discounted_mean(after_the_first, 100, 0.3, 0.04, 0.25)
    assert abs(hj.price(FLAT, paying, hj.American("put", 100, 1)) - exact) < 5e-3
