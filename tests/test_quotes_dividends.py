"""Quotes with cash dividends: their forwards, the note where they are missing, and the fit."""

import itertools

import numpy as np
import pytest
from checks import assert_allclose
from grids import NARROW, TINY, with_steps
from test_implied_american import CASH, RATE, YIELD, quantlib_price

import hocjax as hj
from hocjax._calibration import pricer

DIVIDENDS = hj.Dividends(np.array([*CASH]) / 365, [*CASH.values()])
MARKET = hj.Market(100, RATE, YIELD, DIVIDENDS)


def forwards(maturity):
    carry = RATE - YIELD
    paid = sum(x * np.exp(-carry * d / 365) * (d / 365 <= maturity) for d, x in CASH.items())
    return (100 - paid) * np.exp(carry * maturity)


@pytest.fixture(scope="module")
def chain():
    """American prices at a flat 25%."""
    rows = list(itertools.product(["call", "put"], [92, 96, 100, 104], [28, 91, 182]))
    kind, strike, days = map(np.array, zip(*rows, strict=True))
    price = [quantlib_price(*row, 0.25, CASH) for row in rows]
    return {"kind": kind, "strike": strike, "maturity": days / 365, "price": price} | {
        "rate": RATE,
        "exercise": "american",
    }


@pytest.mark.parametrize(
    "given", [{"spot": 100}, {"spot": 100, "dividend_yield": YIELD}, {"dividend_yield": YIELD}]
)
def test_dividends_go_into_the_market_and_the_forwards(chain, given):
    quotes = hj.Quotes(**chain, **given, dividends=DIVIDENDS)
    assert quotes.market.dividends == DIVIDENDS and "forwards" not in quotes.origin
    assert_allclose(quotes.forward, forwards(quotes.maturity), atol=0.1)
    puts = quotes[~quotes.is_call]
    black = hj.implied_volatility(
        puts.price, puts.market, hj.European("put", puts.strike, puts.maturity)
    )
    assert_allclose(black, puts.implied_volatility, rtol=1e-9)


def test_forwards_that_jump_say_so(chain):
    note = hj.Quotes(**chain, spot=100).origin["forwards"]
    assert "as if by a cash dividend" in note and "between 0 and 28 days" in note
    first = chain["maturity"] < 0.1
    one = {name: np.array(x)[first] if np.ndim(x) else x for name, x in chain.items()}
    assert "cash dividends of about 2" in hj.Quotes(**one, spot=100).origin["forwards"]
    too_many = hj.Dividends([20 / 365, 60 / 365, 111 / 365], [2.5, 2.5, 2.5])
    note = hj.Quotes(**chain, spot=100, dividends=too_many).origin["forwards"]
    assert "differ from the dividends given" in note and "between 28 and 91 days" in note


@pytest.mark.parametrize(
    ("dividends", "message"),
    [
        (2.5, "dividends must be Dividends"),
        ({"2026-03-20": 1}, "Give as_of="),
        ({"soon": 1}, "a dividend's date must be a date"),
        ({"1m": -1}, "amounts must be zero or more"),
        ({"1m": 250}, "worth more than the spot of 100"),
    ],
)
def test_bad_dividends_are_refused_by_name(dividends, message):
    with pytest.raises(ValueError, match=message):
        hj.Quotes(strike=90, maturity=1, implied_volatility=0.2, spot=100, dividends=dividends)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_flat_volatility_comes_back_from_american_prices(chain, monkeypatch):
    monkeypatch.setattr(pricer, "_SMILE", 4)  # the padding of a smile only costs time here
    quotes = hj.Quotes(**chain, spot=100, dividends=DIVIDENDS)
    grid = with_steps(NARROW, 32)
    start = hj.Heston(v0=0.09, kappa=2.0, theta=0.04, xi=0.01, rho=0.0)
    fit = hj.calibrate(start, quotes, fixed=["kappa", "xi", "rho"], grid=grid)
    assert fit.converged and abs(fit.residuals).max() < 0.001
    assert_allclose(np.sqrt([fit.model.v0, fit.model.theta]), 0.25, atol=0.001)


@pytest.mark.slow
def test_european_quotes_are_priced_as_price_does():
    model, grid = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6), TINY
    puts = hj.European("put", [85.0, 92.0], 0.5)
    terms = {"spot": 100, "rate": RATE, "dividend_yield": YIELD, "dividends": DIVIDENDS}
    price = hj.price(model, MARKET, puts, grid=grid)
    quotes = hj.Quotes(kind="put", strike=puts.strike, maturity=0.5, price=price, **terms)
    assert hj.calibration_loss(model, quotes, grid=grid) < 1e-20
    with pytest.raises(ValueError, match='"fourier" has no cash dividends'):
        hj.calibration_loss(model, quotes, method="fourier")
