"""`Quotes.moved`, against QuantLib's Black formula."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from checks import assert_allclose

import hocjax as hj

DAYS, STRIKES = np.array([2, 30, 30, 200]), np.array([100.0, 90, 110, 100])
MIDS = np.array([0.6, 0.4, 0.3, 6])
QUOTES = hj.Quotes(
    kind=["call", "put", "call", "put"],
    strike=STRIKES,
    maturity=DAYS / 365,
    bid=MIDS - 0.05,
    ask=MIDS + 0.05,
    spot=100,
    rate=hj.Curve([10 / 365, 1], [0.02, 0.02]),
    dividend_yield=0.01,
    dividends={"2026-03-05": 1, "2026-06-12": 2},
    as_of="2026-03-04",
    in_the_money=True,
)


def test_a_later_day_at_another_spot_and_volatility():
    moved = QUOTES.moved(spot=103, volatilities=[0, 0.01, -0.01, 0.005], as_of="2026-03-06")
    assert (moved.as_of, moved.spot, len(moved)) == (datetime.date(2026, 3, 6), 103, 3)
    assert moved.left_out == {"expired": 1} and len(QUOTES) == 4
    years = (DAYS[1:] - 2) / 365
    forwards = (103 - np.array([0, 0, 2 * np.exp(-0.01 * 98 / 365)])) * np.exp(0.01 * years)
    volatilities = QUOTES.implied_volatility[1:] + [0.01, -0.01, 0.005]
    kinds = ql.Option.Put, ql.Option.Call, ql.Option.Put
    terms = kinds, STRIKES[1:], forwards, volatilities * np.sqrt(years), np.exp(-0.02 * years)
    assert_allclose(moved.price, list(map(ql.blackFormula, *terms)), rtol=1e-10)
    assert_allclose(moved.implied_volatility, volatilities)
    assert_allclose([moved.ask - moved.price, moved.price - moved.bid], np.full((2, 3), 0.05))
    assert_allclose(moved.market.dividends.times, [98 / 365])


def test_no_move_changes_nothing():
    assert_allclose(QUOTES.moved().price, MIDS, rtol=1e-10)
    assert QUOTES.moved(as_of=QUOTES.as_of).market == QUOTES.market


@pytest.mark.parametrize(
    ("move", "message"),
    [
        ({"as_of": "2026-03-03"}, "must not be before"),
        ({"as_of": "2027-03-03"}, "before the last expiry"),
        ({"spot": -1}, "spot"),
        ({"spot": 2}, "dividends are worth more"),
        ({"volatilities": -0.5}, "leave each positive"),
        ({"volatilities": np.nan}, "finite shifts"),
        ({"volatilities": [0, 0]}, "one for each of the 4"),
    ],
)
def test_a_bad_move_is_refused(move, message):
    with pytest.raises(ValueError, match=message):
        QUOTES.moved(**move)


def test_quotes_with_no_date_cannot_move_to_one():
    quotes = hj.Quotes(strike=100, maturity=1, implied_volatility=0.2, spot=100)
    with pytest.raises(ValueError, match="needs the quotes' own date"):
        quotes.moved(as_of="2026-03-04")


def test_a_bid_stays_at_zero_or_above_so_that_a_saved_fit_loads():
    moved = QUOTES.moved(spot=120)
    assert moved.price[1] < 0.05 and moved.bid[1] == 0
    assert_allclose(moved.ask - moved.bid, np.full(4, 0.1))
