"""`implied_volatility` of an American, against QuantLib's prices and against `price`."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from checks import assert_allclose
from oracles import TODAY

import hocjax as hj

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]

RATE, YIELD = 0.05, 0.01
CASH = {20: 2.5, 111: 2.5}  # by the day


def quantlib_price(kind, strike, days, volatility, cash=None):
    count = ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, count)) for x in (YIELD, RATE)]
    flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(100), *curves, ql.BlackVolTermStructureHandle(flat)
    )
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    if cash:
        paid = {day: amount for day, amount in cash.items() if day <= days}
        schedule = ql.DividendVector([TODAY + day for day in paid], list(paid.values()))
        engine = ql.FdBlackScholesVanillaEngine(process, schedule, 4000, 1000)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    option.setPricingEngine(engine)
    return option.NPV()


def test_puts_round_trip_and_impossible_prices_are_nan():
    cases = [(85, 365, 0.12), (100, 28, 0.25), (110, 365, 0.14), (130, 1000, 0.8), (80, 28, 0.3)]
    strike, days, volatility = map(list, zip(*cases, strict=True))
    prices = [quantlib_price("put", *case) for case in cases]
    # Exercised at once, below the payoff, above the strike, not a number, and expired.
    prices += [30.0, 25.0, 140.0, np.nan, 31.0]
    puts = hj.American("put", strike + [130] * 5, np.array(days + [365] * 4 + [0]) / 365)
    found = hj.implied_volatility(prices, hj.Market(100, RATE, YIELD), puts)
    assert_allclose(found, volatility + [np.nan] * 5, atol=1e-4, equal_nan=True)


def test_calls_with_cash_dividends_round_trip_and_broadcast():
    market = hj.Market(100, RATE, YIELD, hj.Dividends(np.array([*CASH]) / 365, [*CASH.values()]))
    strikes, days = [92, 105], [28, 182]
    prices = [[quantlib_price("call", k, day, 0.25, CASH) for k in strikes] for day in days]
    calls = hj.American("call", strikes, np.array(days)[:, None] / 365)
    assert_allclose(hj.implied_volatility(prices, market, calls), np.full((2, 2), 0.25), atol=1e-4)


def test_derivatives_agree_with_differences():
    def volatility(x):
        price, spot, rate, cash, strike = x
        market = hj.Market(spot, rate, dividends=hj.Dividends([0.2], cash[None]))
        return hj.implied_volatility(price, market, hj.American("put", strike, 0.5))

    # Each of the five moves raises the volatility by a like amount, so none can hide in the sum.
    at, h = np.array([9.0, 100.0, 0.05, 2.0, 103.0]), np.array([0.01, 0.02, 5e-4, -0.02, -0.02])
    parts = jax.grad(volatility)(at) * h
    assert parts.min() > parts.max() / 2
    assert_allclose(parts.sum(), (volatility(at + h) - volatility(at - h)) / 2, rtol=3e-3)


def test_it_can_be_jitted():
    market, put = hj.Market(100, 0.05), hj.American("put", 103, 0.5)
    invert = jax.jit(lambda price: hj.implied_volatility(price, market, put))
    assert_allclose(invert(9.0), hj.implied_volatility(9.0, market, put), atol=1e-8)
