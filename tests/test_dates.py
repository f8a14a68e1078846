"""Dates in place of times: in contracts, markets, `after` and fits."""

import dataclasses
import datetime
import pickle

import jax
import numpy as np
import pandas
import pytest
from checks import assert_allclose
from desk import MODEL
from grids import TINY
from reference import stated_fit

import hocjax as hj

TODAY, EXPIRY = datetime.date(2026, 3, 4), "2027-03-04"
MARKET, PLAIN = hj.Market(100, 0.05, 0.01, as_of=TODAY), hj.Market(100, 0.05, 0.01)
CALL = hj.European("call", 100, EXPIRY)
CURVE = hj.Curve(["2026-05-16", EXPIRY], [0.02, 0.04])  # 73 days is a fifth of a year
CASH = hj.Dividends(["2026-01-05", "2026-03-04", "2026-05-16"], [7, 5, 2])


def price(option, market=MARKET):
    return hj.price(MODEL, market, option, grid=TINY)


@pytest.mark.parametrize(
    "date",
    [
        datetime.date(2027, 3, 4),
        np.datetime64(EXPIRY),
        pandas.Timestamp("2027-03-04 16:00", tz="America/New_York"),
        CALL.maturity,
    ],
)
def test_every_spelling_of_a_date_is_the_same_contract(date):
    option = hj.European("call", 100, date)
    assert option == CALL and hash(option) == hash(CALL) and option.maturity == EXPIRY
    assert eval(repr(option), vars(hj)) == pickle.loads(pickle.dumps(option)) == CALL
    assert option != hj.European("call", 100, "2027-03-05")
    assert str(hj.Bermudan("put", 100, [TODAY, date]).maturity) == EXPIRY


def test_a_date_is_its_days_over_365():
    dated = hj.European("put", [90, 110], pandas.to_datetime(["2026-05-16", EXPIRY]))
    plain = hj.European("put", [90, 110], [0.2, 1])
    assert_allclose(price(dated), price(plain, PLAIN), atol=1e-13)
    exact = hj.fourier_price(MODEL, MARKET, dated)
    assert_allclose(exact, hj.fourier_price(MODEL, PLAIN, plain), atol=1e-13)
    volatilities = hj.implied_volatility(exact, MARKET, dated)
    assert_allclose(volatilities, hj.implied_volatility(exact, PLAIN, plain), atol=1e-13)


def test_discounts_and_forwards():
    market = hj.Market(100, CURVE, 0.01, CASH, as_of=TODAY)
    assert_allclose(market.discount([TODAY, "2026-05-16", EXPIRY]), np.exp([0, -0.004, -0.04]))
    assert_allclose(market.discount(0.6), np.exp(-0.022))
    before, on_the_day = market.forward(["2026-05-15", "2026-05-16"])
    assert_allclose([before, on_the_day], [100 * np.exp(0.72 / 365), 100 * np.exp(0.002) - 2])
    assert np.isnan(jax.jit(market.discount)(-1.0))


def test_a_markets_date_and_history_are_no_leaves():
    market = dataclasses.replace(MARKET, fixings={"2026-03-03": 99})
    assert jax.tree.leaves(market) == jax.tree.leaves(PLAIN)
    assert pickle.loads(pickle.dumps(market)) == market != MARKET
    series = pandas.Series(
        [99, np.nan, 99], pandas.to_datetime(["2026-03-03", "2026-03-02"] * 2)[:3]
    )
    assert hj.Market(100, as_of=TODAY, fixings=series).fixings == {datetime.date(2026, 3, 3): 99}


def test_after_moves_the_markets_date_and_leaves_a_contracts():
    market = hj.Market(100, CURVE, 0.01, CASH, as_of=TODAY, fixings={})
    later = hj.after("2w", market)
    assert (later.as_of, later.fixings) == (datetime.date(2026, 3, 18), {TODAY: 100})
    assert_allclose(later.discount(EXPIRY), market.discount(EXPIRY) / market.discount("2026-03-18"))
    assert_allclose(later.dividends.times, [59 / 365])
    book = hj.Book(
        {"a": hj.Trade(CALL, settlement=2), "b": hj.Trade(hj.Forward(90, 1)), "c": hj.Share()}
    )
    assert hj.after(0.5, book) == hj.Book({**book, "b": hj.Trade(hj.Forward(90, 0.5))})
    assert hj.after("3m", MARKET) == PLAIN


def test_a_fit_has_its_quotes_date_and_keeps_it(tmp_path):
    terms = {"strike": 100, "maturity": [0.5, 1], "implied_volatility": 0.2, "spot": 100}
    quotes = hj.Quotes(**terms, as_of=TODAY, rate=CURVE, dividends=CASH)
    stated_fit(MODEL, quotes).save(tmp_path / "fit.json")
    market = hj.load_fit(tmp_path / "fit.json").market
    assert market.as_of == TODAY
    assert_allclose(market.forward(EXPIRY), hj.Market(100, CURVE, 0, CASH, as_of=TODAY).forward(1))
    assert stated_fit(MODEL, hj.Quotes(**terms)).market.as_of is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: price(CALL, PLAIN), "European: it has dates, so the market needs today's"),
        (lambda: hj.European("call", 100, "03/04/2027"), "maturity must be written YYYY-MM-DD"),
        (lambda: hj.European("call", 100, "1y"), "A time is in years, or a date"),
        (lambda: hj.European("call", EXPIRY, 1), "strike must be a real number"),
        (lambda: hj.Bermudan("put", 100, [0.5, EXPIRY]), "either dates or numbers"),
        (lambda: hj.Barrier(CALL, 80, watch=[0.5]), "all dates or all in years.* watch is in"),
        (lambda: hj.NoTouch(1, 80, watch=hj.Window(TODAY, EXPIRY)), "maturity is in years"),
        (lambda: hj.Asian("put", 1, [EXPIRY, TODAY]), r"sorted.* got \[2027-03-04, 2026-03-04\]"),
        (
            lambda: hj.Barrier(CALL, 80, watch=["2027-03-05"]),
            r"no later than the maturity \(2027-03-04\), got \[2027-03-05\]",
        ),
        (lambda: hj.Asian("put", 1, [EXPIRY], expiry=TODAY), "expiry must be after the last"),
        (lambda: hj.Asian("put", 1, [1], expiry=[2, 3]), "expiry must be one time"),
        (lambda: hj.Market(100, CURVE), "rate has dates, and needs today's date"),
        (lambda: hj.Market(100, CURVE, as_of="2026-06-01"), "dates of rate must be from as_of"),
        (lambda: hj.Market(100, fixings={TODAY: 1}), "fixings needs today's date"),
        (lambda: hj.Market(100, as_of=[TODAY]), "as_of must be one date"),
        (lambda: hj.Market(1, as_of=TODAY, fixings=[1, 2]), "must map dates to closes"),
        (lambda: hj.Market(1, as_of=TODAY, fixings={TODAY: 0}), "on 2026-03-04 must be a positive"),
        (lambda: hj.Market(1, as_of=TODAY, fixings={TODAY: "1"}), "must be a positive"),
        (
            lambda: hj.Market(1, as_of=TODAY, fixings={TODAY: 1, "2026-03-04": 1.5}),
            "2026-03-04 has two closes, 1 and 1.5",
        ),
        (lambda: MARKET.discount("2026-03-03"), "time must be today or later"),
        (lambda: PLAIN.forward(EXPIRY), "needs today's date"),
        (lambda: hj.Trade(hj.Trade(CALL)), "contract must be one such as"),
        (lambda: hj.Trade(CALL, settlement=1.5), "whole number of business days"),
        (lambda: hj.Trade(hj.Forward(1, 1), settlement=2), "times must be dates"),
        (lambda: hj.Trade(CALL, spread=[0.1, 0.2]), "spread must be one number"),
        (lambda: hj.Trade(CALL, calendar="Atlantis"), "there is no calendar"),
        (lambda: price(hj.Trade(CALL, start="2026-03-05")), "start must not be after as_of"),
        (
            lambda: price(hj.Book({x: hj.Trade(CALL, underlying=x) for x in "AB"})),
            "trade 'A' is on 'A' and trade 'B' is on 'B'",
        ),
        (
            lambda: price(hj.European("put", 1, ["2026-01-05", EXPIRY])),
            "a date has passed for some of these options and not for others",
        ),
        (
            lambda: hj.fourier_price(MODEL, MARKET, hj.European("put", 1, "2026-01-05")),
            "the European has expired",
        ),
    ],
)
def test_bad_dates_and_trades_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
