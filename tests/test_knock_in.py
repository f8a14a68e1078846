"""Americans that are knocked in at any time, and barriers on a user's own contract."""

import jax
import jax.numpy as jnp
import numpy as np
import one_factor
import pytest
from cases import Case
from checks import assert_allclose

import hocjax as hj

slow = pytest.mark.slow
PUT = Case(style="american", knock="in", lower=88.0, rebate=1.0)
EVENTFUL = PUT.replace(upper=118.0, jumps=(0.7, -0.05, 0.15), dividends=((0.5, 3.0),))
DATES = 0.0, 0.25, 0.5, 1.0


def assert_agrees(case):
    assert_allclose(hj.price(*case.problem()), one_factor.price(case)[0], rtol=0, atol=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"spot": 88.1},
        {"spot": 85.0},
        {"window": (0.3, 0.7)},
        {"spot": 85.0, "window": (0.3, 1)},
    ],
)
def test_an_american_that_is_knocked_in(changes):
    assert_agrees(PUT.replace(**changes))


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"window": (0.0, 1.0), "dividends": ((1.0, 3.0),)},
        {"window": (0.0, 1.0), "rebate": 0.0},
        {"window": (0.25, 0.5), "kind": "call"},
        # Two events on one date each allow for exercise, so the second finds values on the floor.
        {"window": (0.5, 0.8), "strike": 110.0},
        {"window": (0.0, 0.5), "strike": 110.0, "spot": 85.0},
    ],
)
def test_with_jumps_and_a_dividend_on_an_end_of_the_window(changes):
    assert_agrees(EVENTFUL.replace(**changes))


@slow
@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize(
    "watch",
    [{"window": (0.25, 0.5)}, {"window": (0.5, 1.0)}, {"watch_dates": (0.1, 0.25, 0.5, 1.0)}],
)
def test_a_users_coupons_on_the_dates_of_the_watch(watch, knock):
    assert_agrees(EVENTFUL.replace(style="coupons", dates=DATES, knock=knock, **watch))


class BermudanPut(hj.Contract):
    """Its strike has the name of a barrier's field. Its second state is idle."""

    lower: float
    dates: list[float]
    maturity: float

    @property
    def levels(self):
        return [self.lower]

    def payoff(self, spot):
        return jnp.maximum(self.lower - spot, 0), spot

    def on_date(self, index, spot, values):
        return jnp.maximum(values[0], self.lower - spot), values[1]


@pytest.mark.parametrize("knock", ["out", pytest.param("in", marks=slow)])
def test_a_users_contract_with_states_and_a_choice(knock):
    case, strikes = PUT.replace(style="bermudan", dates=DATES, knock=knock), [100.0, 104.0]
    option = hj.Barrier(BermudanPut(strikes, DATES, 1.0), case.lower, None, knock, case.rebate)
    right = [one_factor.price(case.replace(strike=strike))[0] for strike in strikes]
    assert_allclose(hj.price(case.model(), case.market(), option), right, rtol=0, atol=2e-3)


@slow
def test_the_derivative_by_the_barrier_under_jit():
    def value(lower):
        return hj.price(*PUT.replace(lower=lower).problem())

    price, slope = jax.jit(jax.value_and_grad(value))(88.0)
    low, middle, high = (
        one_factor.price(PUT.replace(lower=x))[0] for x in 88 + np.arange(-1, 2) / 4
    )
    assert_allclose([price, slope], [middle, 2 * (high - low)], rtol=0, atol=2e-3)
