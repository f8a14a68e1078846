"""Calls and puts in one contract."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal
from grids import SMALL

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Market(100, 0.03, 0.01)
PAYING = dataclasses.replace(MARKET, dividends=hj.Dividends([0.3], [2.0]))
KINDS, STRIKES = ["call", "put", "put"], np.array([95.0, 95, 110])


def apart(value, contract):
    return np.where(np.array(KINDS) == "call", value(contract("call")), value(contract("put")))


@pytest.mark.parametrize(
    ("market", "contract"),
    [
        (MARKET, lambda kind: hj.European(kind, STRIKES, 1)),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (MARKET, lambda kind: hj.Digital(kind, STRIKES, 1)),
                (MARKET, lambda kind: hj.American(kind, STRIKES, 1)),
                (PAYING, lambda kind: hj.American(kind, STRIKES, 1)),
                (MARKET, lambda kind: hj.Barrier(hj.European(kind, STRIKES, 1), 80, knock="in")),
            ]
        ),
    ],
)
def test_together_they_have_the_prices_that_they_have_apart(market, contract):
    def price(option):
        return hj.price(MODEL, market, option, grid=SMALL)

    assert_allclose(price(contract(KINDS)), apart(price, contract), atol=1e-11)


def test_the_closed_forms_take_them():
    both = hj.European([["call"], ["put"]], STRIKES, 1)
    call, put = prices = hj.fourier_price(MODEL, MARKET, both)
    assert_allclose(call - put, 100 * np.exp(-0.01) - STRIKES * np.exp(-0.03), atol=1e-9)
    of_calls, of_puts = hj.implied_volatility(prices, MARKET, both)
    assert_allclose(of_calls, of_puts, atol=1e-9)


@pytest.mark.slow
def test_americans_have_their_own_boundaries_and_volatilities():
    both, flat = hj.American(["call", "put"], 100, 1), hj.Heston(0.09, 1, 0.09, 0, 0)
    market = hj.Market(100, 0.05, 0.05)
    found = hj.solve(flat, market, both)
    of_call, of_put = found.exercise_boundary(0.09, 0.5)
    assert of_call * of_put == pytest.approx(100**2, rel=0.03) and of_put < 100
    assert_allclose(hj.implied_volatility(found.price, market, both), 0.3, atol=1e-5)
    assert found.to_frame()["kind"].tolist() == ["call", "put"]


def test_one_kind_stays_a_string_and_several_are_a_leaf():
    one, several = hj.European("put", 100, 1), hj.European(KINDS, STRIKES, 1)
    assert one.kind == "put" and jax.tree.leaves(one) == [100, 1]
    assert_array_equal(several.kind, KINDS)
    assert "['call' 'put' 'put']" in repr(several).replace(",", "")
    assert dataclasses.replace(several, maturity=2) == hj.European(KINDS, STRIKES, 2)
    assert several != hj.European(KINDS[::-1], STRIKES, 1)
    assert pickle.loads(pickle.dumps(several)) == several
    last = jax.tree.map(lambda x: x[1:] if np.ndim(x) else x, several)
    assert last == hj.European(KINDS[1:], STRIKES[1:], 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.European(["call", "Put"], 100, 1), "got 'Put' at index \\[1\\]"),
        (lambda: hj.American([1, -1], 100, 1), 'kind must be "call" or "put", got 1'),
        (lambda: hj.Digital(KINDS, [90, 100], 1), "kind has shape \\(3,\\)"),
        (lambda: hj.Bermudan(KINDS, 100, [1]), 'kind must be "call" or "put"'),
    ],
)
def test_bad_kinds_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_quotes_give_their_options():
    terms = {"strike": [90, 110], "maturity": 1, "implied_volatility": 0.2, "spot": 100}
    assert hj.Quotes(**terms).options == hj.European(["put", "call"], [90, 110], [1, 1])
    assert type(hj.Quotes(**terms, exercise="american").options) is hj.American
