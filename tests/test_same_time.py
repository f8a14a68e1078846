"""Times that differ only by rounding are the same time, wherever two dates meet."""

import jax
import numpy as np
import pytest
import sobol
from cases import Case
from checks import assert_allclose
from grids import TINY

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.05, 0.4, -0.7)


def paying(time):
    return hj.Market(100, 0.03, dividends=hj.Dividends([time], [5.0]))


def put(maturity=1.0):
    return hj.European("put", 100, maturity)


def meeting(name, make, slow=True):
    return pytest.param(make, id=name, marks=[pytest.mark.slow] * slow)


# Each makes a market and a contract from two times that are meant to be 0.5.
MEETINGS = [
    meeting("dividend, maturity", lambda a, b: (paying(a), put(b)), slow=False),
    meeting(
        "dividend, watch",
        lambda a, b: (paying(a), hj.Barrier(put(), 90, watch=[b, 1])),
        slow=False,
    ),
    meeting("dividend, exercise", lambda a, b: (paying(a), hj.Bermudan("call", 95, [b, 1]))),
    meeting("dividend, last exercise", lambda a, b: (paying(a), hj.Bermudan("put", 95, [0.2, b]))),
    meeting(
        "dividend, end of a window",
        lambda a, b: (paying(a), hj.Barrier(put(), 90, watch=hj.Window(0.2, b))),
    ),
    meeting(
        "dividend, start of a window",
        lambda a, b: (paying(a), hj.Barrier(put(), upper=110, watch=hj.Window(b, 0.8))),
    ),
    meeting(
        "watch, today",
        lambda a, b: (paying(0.7), hj.Barrier(put(), 99.9, watch=[abs(a - b), 1])),
    ),
    meeting(
        "watch, break of a curve",
        lambda a, b: (
            hj.Market(100, hj.Curve([a, 1], [0.0, 0.1])),
            hj.Barrier(put(), 90, watch=[b, 1]),
        ),
    ),
]


@pytest.mark.parametrize("make", MEETINGS)
def test_rounding_either_way_changes_no_price(make):
    exact = hj.price(MODEL, *make(0.5, 0.5), grid=TINY)
    for near in np.nextafter(0.5, [0, 1]):
        for times in ((near, 0.5), (0.5, near)):
            assert_allclose(hj.price(MODEL, *make(*times), grid=TINY), exact, atol=1e-9)


def test_a_dividend_comes_before_a_fixing_that_is_earlier_by_rounding():
    months = np.linspace(1 / 12, 1, 12)
    assert months[5] < 0.5
    case = Case(style="asian", kind="call", rate=0.03, dividends=((0.5, 5.0),))
    right, doubt = sobol.price(case.replace(dates=tuple(np.arange(1, 13) / 12)))
    found = hj.price(*case.replace(dates=tuple(months)).problem())
    assert abs(found - right) < doubt + 5e-4 < 3e-3


@pytest.mark.slow
def test_traced_times_are_merged_too_and_keep_their_derivatives():
    def value(ex_date, date):
        return hj.price(MODEL, paying(ex_date), hj.Barrier(put(), 90, watch=[date, 1]), grid=TINY)

    both = jax.value_and_grad(value, (0, 1))
    (exact, slopes), (near, near_slopes) = both(0.5, 0.5), both(0.5, np.nextafter(0.5, 0))
    assert_allclose([near, *near_slopes], [exact, *slopes], atol=1e-8)
    assert min(map(abs, slopes)) > 1e-3
