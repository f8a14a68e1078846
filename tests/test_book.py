"""`Book` in `price`, `solve`, `greeks` and `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from grids import SMALL

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Market(100, 0.03, 0.01)
LISTED = hj.Book(
    {
        "z": (10, hj.European("call", 110, 1)),
        "short": (-3, hj.European("put", 90, 0.5)),
        "a": hj.European("put", 95, 1),
        "again": (2, hj.European("call", 110, 1)),
    }
)


class Square(hj.Contract):
    size: float
    maturity: float

    def payoff(self, spot):
        return self.size * jnp.minimum(spot / 100, 3) ** 2


def exact(book, model=MODEL, market=MARKET):
    return jnp.stack([size * hj.fourier_price(model, market, each) for size, each in book.values()])


def test_each_trade_has_its_price_times_its_quantity():
    found = hj.solve(MODEL, MARKET, LISTED, tol=1e-3)
    assert np.all(np.abs(found.price - exact(LISTED)) < 1e-3) and np.all(found.error <= 1e-3)
    assert found.stats.solves == 3  # one for each kind at each maturity
    frame = found.to_frame()
    assert frame["name"].tolist() == list(LISTED) and frame["quantity"].tolist() == [10, -3, 1, 2]
    assert_allclose(found.value(105, 0.04), exact(LISTED, market=hj.Market(105, 0.03, 0.01)), 1e-3)


def test_spots_broadcast_against_the_trades():
    spots = np.array([95.0, 105])
    found = hj.price(MODEL, hj.Market(spots[:, None], 0.03, 0.01), LISTED, grid=SMALL)
    assert_allclose(found, exact(LISTED, market=hj.Market(spots, 0.03, 0.01)).T, rtol=1e-3)
    with pytest.raises(ValueError, match=r"spot has shape \(2,\), book has shape \(4,\)"):
        hj.price(MODEL, hj.Market(spots), LISTED)


@pytest.mark.slow
def test_a_price_does_not_depend_on_the_rest_of_the_book():
    call = hj.European("call", 100, 1)
    book = LISTED | {
        "out": (2, hj.Barrier(call, upper=130)),
        "own": (-1, Square(5, 1)),
        "put": hj.Barrier(hj.European("put", 105, 1), upper=120),
        "below": hj.Barrier(call, lower=80),
        "larger": Square(7, 1),
    }
    alone = [size * hj.price(MODEL, MARKET, each, grid=SMALL) for size, each in book.values()]
    assert_allclose(hj.price(MODEL, MARKET, book, grid=SMALL), alone, atol=1e-9)


@pytest.mark.slow
def test_greeks_and_gradients():
    found = hj.greeks(MODEL, MARKET, LISTED)
    by_model, by_market = jax.jacfwd(exact, (1, 2))(LISTED, MODEL, MARKET)
    assert_allclose(found.delta, by_market.spot, rtol=1e-3)
    assert_allclose(found.model.xi, by_model.xi, rtol=2e-3, atol=1e-4)

    slopes = jax.grad(lambda book: hj.price(MODEL, MARKET, book).sum())(LISTED)
    wanted = jax.grad(lambda book: exact(book).sum())(LISTED)
    assert list(slopes) == list(LISTED)
    assert_allclose(jax.tree.leaves(slopes), jax.tree.leaves(wanted), rtol=1e-3)


def test_a_trade_that_is_refused_is_named():
    paying = hj.Market(100, dividends=hj.Dividends([0.1], [1.0]))
    later = {
        name: hj.VarianceOption("call", k, [0, 0.5, 1])
        for name, k in (("one", 0.04), ("two", 0.05))
    }
    with pytest.raises(ValueError, match="trade 'one': .*VarianceOption cannot be priced under"):
        hj.price(MODEL, paying, hj.Book(later))


def test_the_trade_that_fails_is_found_within_its_group():
    def function(sign, spot):
        return jnp.sqrt(sign * spot)

    bad = hj.Payoff(jax.tree_util.Partial(function, -1.0), 1)
    with pytest.raises(ValueError, match="trade 'bad': Payoff: its payoff must be finite"):
        hj.price(MODEL, MARKET, LISTED | {"bad": bad}, grid=SMALL)
    # The tolerance is within reach for one option, and not for 1e12 of them.
    with pytest.raises(ValueError, match="^trade 'vast': no grid meets"):
        hj.price(MODEL, MARKET, LISTED | {"vast": (1e12, hj.European("put", 80, 1))}, tol=1e-2)


@pytest.mark.parametrize(
    ("trades", "message"),
    [
        ([hj.European("put", 1, 1)], "must map names to trades"),
        ({1: hj.European("put", 1, 1)}, "name must be a string"),
        ({"a": (hj.European("put", 1, 1), 2)}, "'a' must be a contract or"),
        ({"a": (np.nan, hj.European("put", 1, 1))}, "quantity must be one finite number"),
        ({"a": hj.European("put", [1, 2], 1)}, "'a' must be one option"),
    ],
)
def test_bad_books(trades, message):
    with pytest.raises(ValueError, match=message):
        hj.Book(trades)


def test_a_book_is_an_immutable_mapping():
    assert hj.Book(LISTED) == LISTED and LISTED["a"] == (1, hj.European("put", 95, 1))
    with pytest.raises(TypeError):
        LISTED["a"] = LISTED["z"]
    with pytest.raises(ValueError, match="both books have a trade named 'z'"):
        LISTED | LISTED


def test_a_list_of_contracts_is_pointed_to_a_book():
    model, put = hj.Heston(0.04, 1.5, 0.05, 0.3, -0.6), hj.European("put", 100, 1)
    with pytest.raises(ValueError, match="For several contracts, pass Book"):
        hj.price(model, hj.Market(100), [put, put])
