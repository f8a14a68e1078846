"""Quotes from arrays: what parity infers, and which quotes are kept."""

import itertools
import pickle

import numpy as np
import pytest
import QuantLib as ql
from checks import assert_allclose
from oracles import TODAY
from scipy.stats import norm

import hocjax as hj


def black(kind, strike, t, rate=0.0, dividend_yield=0.0, volatility=0.25):
    sign, s = np.where(np.asarray(kind) == "call", 1, -1), volatility * np.sqrt(t)
    forward = 100 * np.exp((rate - dividend_yield) * t)
    d = np.log(forward / strike) / s + s / 2
    value = forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - s))
    return sign * np.exp(-rate * t) * value


def contracts(days, strikes):
    rows = itertools.product(["call", "put"], strikes, np.array(days) / 365)
    return map(np.array, zip(*rows, strict=True))


def quoted(kind, strike, t, price, noise=0.02, **options):
    mid = price + noise * np.random.default_rng(0).uniform(-1, 1, len(price))
    return hj.Quotes(
        kind=kind, strike=strike, maturity=t, bid=mid - 0.03, ask=mid + 0.03, **options
    )


def zero_rates(quotes):
    return -np.log(quotes.discount) / quotes.maturity


def american_chain(rate, dividend_yield, dividends=(), days=(30, 91, 182, 365)):
    count = ql.Actual365Fixed()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, count)) for x in (dividend_yield, rate)
    ]
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, count)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(100), *curves, ql.BlackVolTermStructureHandle(volatility)
    )
    engine = ql.QdFpAmericanEngine(process)
    if dividends:
        schedule = ql.DividendVector([TODAY + day for day in dividends], [0.5] * len(dividends))
        engine = ql.FdBlackScholesVanillaEngine(process, schedule, 100, 200)
    kinds, strikes, times = contracts(days, np.arange(75.0, 126, 5))
    prices = []
    for kind, strike, t in zip(kinds, strikes, times, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + round(t * 365)))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return kinds, strikes, times, np.array(prices)


@pytest.mark.parametrize(
    "given", [{}, {"spot": 100}, {"spot": 100, "dividend_yield": 0.02}, {"dividend_yield": 0.02}]
)
def test_exact_prices_give_a_sloping_curve_of_rates(given):
    kind, strike, t = contracts([30, 182, 730], range(80, 125, 5))
    price = black(kind, strike, t, 0.03 * t - 0.005, 0.02)
    quotes = hj.Quotes(kind=kind, strike=strike, maturity=t, price=price, **given)
    assert_allclose(zero_rates(quotes), 0.03 * quotes.maturity - 0.005, atol=1e-6)
    assert_allclose(quotes.implied_volatility, 0.25, atol=1e-6)
    assert quotes.spot == pytest.approx(100 if given else 100 * np.exp(-0.02 * 30 / 365))


def test_the_market_reproduces_the_forwards_and_discounts():
    kind, strike, t = contracts([30, 182, 730], range(80, 125, 5))
    price = black(kind, strike, t, 0.01 + 0.02 * t, 0.03 - 0.01 * t)
    quotes = hj.Quotes(kind=kind, strike=strike, maturity=t, price=price, spot=100)
    puts = quotes[~quotes.is_call]
    option = hj.European("put", puts.strike, puts.maturity)
    assert_allclose(hj.implied_volatility(puts.price, quotes.market, option), 0.25, atol=1e-6)


def test_noise_stale_quotes_and_thin_expiries_do_not_spoil_parity():
    kind, strike, t = contracts([2, 60, 120, 150, 182, 365], np.arange(80, 121, 2.5))
    one_pair, no_pair = t == 120 / 365, t == 150 / 365
    keep = ~(one_pair & (strike != 100)) & ~(no_pair & (kind == "put"))
    price = black(kind, strike, t, 0.04, 0.01) + 2.0 * ((strike == 85) & (kind == "call"))
    quotes = quoted(kind[keep], strike[keep], t[keep], price[keep], spot=100)
    assert len(set(quotes.maturity)) == 6
    assert_allclose(zero_rates(quotes), 0.04, atol=0.004)
    assert_allclose(quotes.forward, 100 * np.exp(0.03 * quotes.maturity), atol=0.02)
    assert "interpolated at 1 of the expiries" in str(quotes)


@pytest.mark.parametrize(
    ("rate", "dividend_yield"), [(0.05, 0.01), (0.03, 0.08), (-0.006, 0), (0.15, 0)]
)
def test_american_quotes_give_the_rate_and_the_forwards(rate, dividend_yield):
    quotes = quoted(*american_chain(rate, dividend_yield), spot=100, exercise="american")
    assert_allclose(zero_rates(quotes), rate, atol=0.003)
    forward = 100 * np.exp((rate - dividend_yield) * quotes.maturity)
    assert_allclose(quotes.forward, forward, atol=0.1)


def test_american_quotes_with_cash_dividends():
    days = (10, 101, 192, 283)
    quotes = quoted(*american_chain(0.045, 0, days), spot=100, exercise="american")
    paid = sum(0.5 * np.exp(-0.045 * day / 365) * (day < quotes.maturity * 365) for day in days)
    assert_allclose(zero_rates(quotes), 0.045, atol=0.007)
    assert_allclose(quotes.forward, (100 - paid) * np.exp(0.045 * quotes.maturity), atol=0.15)


@pytest.mark.parametrize("days", [[182], [7, 14]])
def test_one_american_expiry_or_short_ones_need_the_rate(days):
    chain = american_chain(0.045, 0, days=days)
    with pytest.raises(ValueError, match="Give rate="):
        quoted(*chain, spot=100, exercise="american")
    quotes = quoted(*chain, spot=100, exercise="american", rate=0.045)
    assert_allclose(quotes.forward, 100 * np.exp(0.045 * quotes.maturity), atol=0.03)


@pytest.mark.parametrize(("days", "strikes"), [([91, 182], [100]), ([2], [99, 100, 101])])
def test_too_few_european_pairs_need_the_rate(days, strikes):
    kind, strike, t = contracts(days, strikes)
    with pytest.raises(ValueError, match="Give rate="):
        quoted(kind, strike, t, black(kind, strike, t, 0.04), spot=100)


def test_a_spot_that_contradicts_the_quotes_is_refused():
    kind, strike, t = contracts([30], range(90, 111, 5))
    with pytest.raises(ValueError, match="spot is 1000, but .* forward at 100"):
        hj.Quotes(kind=kind, strike=strike, maturity=t, price=black(kind, strike, t), spot=1000)


MIXED = [
    ("call", 100, 1, 9.9, 10.0),
    ("put", 90, 1, 5.2, 5.3),
    ("put", 90, 1, 5.2, 5.3),
    ("put", 90, 0, 1.0, 1.1),
    ("put", 80, 1, np.nan, 1.0),
    ("put", 70, 1, 0.0, 0.1),
    ("put", 85, 1, 3.6, 3.5),
    ("put", 60, 1, 61.0, 62.0),
    ("call", 60, 1, 38.0, 39.0),
    ("call", 90, 1, 15.2, 15.3),
    ("call", 210, 1, 0.05, 0.1),
    ("call", 213, 1, 0.05, 0.1),
]


def mixed(**options):
    arrays = dict(
        zip(("kind", "strike", "maturity", "bid", "ask"), zip(*MIXED, strict=True), strict=True)
    )
    return hj.Quotes(**arrays, spot=100, rate=0, dividend_yield=0, **options)


def test_every_quote_left_out_is_counted_by_reason():
    quotes = mixed()
    assert quotes.strike.tolist() == [100, 90, 210]
    assert quotes.left_out == {
        "expired": 1,
        "missing value": 1,
        "zero bid": 1,
        "crossed": 1,
        "duplicate": 1,
        "outside the no-arbitrage bounds": 2,
        "in the money": 1,
        "beyond 3 standard deviations": 1,
    }
    assert "9 of 12" in str(quotes) and all(reason in str(quotes) for reason in quotes.left_out)
    assert mixed(deviations=np.inf, in_the_money=True).strike.tolist() == [100, 90, 90, 210, 213]


def test_an_american_price_below_the_payoff_is_out_of_bounds():
    options = {"kind": "put", "strike": [90, 130], "maturity": 1, "price": [3, 28], "spot": 100}
    assert len(hj.Quotes(**options, rate=0.05, in_the_money=True)) == 2
    american = hj.Quotes(**options, rate=0.05, in_the_money=True, exercise="american")
    assert american.left_out == {"outside the no-arbitrage bounds": 1}


def test_volatilities_broadcast_and_are_kept_whole():
    strikes, t = np.array([30.0, 100.0, 300.0]), np.array([[0.5], [2.0]])
    quotes = hj.Quotes(strike=strikes, maturity=t, implied_volatility=0.25, spot=100, rate=0.03)
    assert quotes.kind.tolist() == ["put", "put", "call"] * 2 and np.isnan(quotes.bid).all()
    assert_allclose(
        quotes.price, black(quotes.kind, quotes.strike, quotes.maturity, 0.03), rtol=1e-9
    )


def test_quotes_can_be_selected_and_pickled_but_not_changed():
    quotes = mixed()
    calls = pickle.loads(pickle.dumps(quotes[quotes.is_call]))
    assert calls.strike.tolist() == [100, 210] and len(quotes) == 3
    assert calls.left_out == quotes.left_out | {"not selected": 1}
    with pytest.raises(ValueError, match="read-only"):
        calls.strike[0] = 1
    with pytest.raises(AttributeError, match="cannot be changed"):
        calls.exercise = "american"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strike": -1}, "strike must be positive and finite, got -1"),
        ({"maturity": np.nan}, "maturity must be finite"),
        ({"strike": [1, 2], "price": [1, 2, 3]}, "must broadcast"),
        ({"maturity": 365}, "at most 100 years, got 365"),
        ({"strike": [0.9, 1, 1.1]}, "far from the spot of 100"),
        ({"strike": []}, "at least one quote"),
        ({"bid": 1}, "give one of price"),
        ({"kind": None}, "prices need kind"),
        ({"kind": "straddle"}, "kind must be .* got 'straddle'"),
        ({"spot": None}, "Give spot="),
        ({"spot": [1, 2]}, "spot must be one positive"),
        ({"rate": 4}, r"rate must be a fraction .* got 4"),
        ({"strike": [90, 95], "rate": [0.01, 0.02]}, "the same for all quotes of an expiry"),
        ({"deviations": 0}, "deviations must be a positive"),
        ({"as_of": "03/04/2026"}, "as_of must be a date that can be read in one way"),
        ({"price": 95}, "no quotes are left of 1: 1 outside"),
    ],
)
def test_bad_arrays_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        hj.Quotes(**{"kind": "put", "strike": 90, "maturity": 1, "price": 5, "spot": 100} | changes)


def test_arrays_of_volatilities_in_percent_are_refused():
    terms = {"strike": [80, 100, 120], "maturity": 0.01, "spot": 100}
    with pytest.raises(ValueError, match=r"implied_volatility must be a fraction .* got 28"):
        hj.Quotes(implied_volatility=[28, 21, 4.5], **terms)
    assert len(hj.Quotes(implied_volatility=[5.5, 0.9, 1.2], **terms)) == 3
