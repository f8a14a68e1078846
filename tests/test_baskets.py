"""Several assets: `Correlated`, `Basket`, and a basket's history."""

import dataclasses
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from baskets import MARKETS, PUBLISHED, THREE, WORST_OF, worst
from checks import assert_allclose
from oracles import black_scholes, knock_out_formula
from scipy.stats import norm

import hocjax as hj

BLACK, CALL = hj.BlackScholes(0.2), hj.European("call", 100, 1)
PAIR = hj.Correlated({"B": BLACK, "A": hj.BlackScholes(0.3)}, 0.5)
BOTH = dict.fromkeys("AB", hj.Market(100, 0.05))


def assert_close(found, exact, most, trust=0):
    assert abs(found.price - exact) <= found.error + trust and found.error <= most, (found, exact)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_prices(name):
    *problem, price, trust = PUBLISHED[name]
    assert_close(hj.simulate(*problem, tol=0.05), price, 0.05, trust)


@pytest.mark.slow
@pytest.mark.parametrize("name", WORST_OF)
def test_worst_of_prices(name):
    *problem, price, trust = WORST_OF[name]
    assert_close(hj.simulate(*problem, tol=0.15), price, 0.15, trust)


def test_each_asset_keeps_its_own_model_and_the_spots_have_their_correlation():
    model = hj.Correlated({"B": THREE.models["B"], "A": hj.WithJumps(BLACK, 0, 0, 0)}, -0.6)
    spots, variances = hj.sample_paths(model, MARKETS, [0.01, 1], paths=2**15, steps=32)
    assert list(spots) == ["B", "A"]
    first = np.corrcoef([spots["A"][:, 0], spots["B"][:, 0], variances["B"][:, 0]])
    assert_allclose(first[np.triu_indices(3, 1)], [-0.6, 0.36, -0.6], atol=0.015)
    put = np.exp(-0.03) * np.maximum(90 - spots["B"][:, 1], 0).mean()
    exact = hj.fourier_price(THREE.models["B"], MARKETS["B"], hj.European("put", 90, 1))
    assert_allclose(put, exact, atol=0.05)


def test_cash_is_discounted_in_the_first_models_market_whatever_jax_does_to_a_dict():
    markets = {"A": hj.Market(100, 0.05), "B": hj.Market(100, 0.01)}
    same = jax.tree.map(lambda x: x, pickle.loads(pickle.dumps((PAIR, markets))))
    exact = black_scholes("call", 100, 100, 1, 0.05, 0.3) * np.exp(0.04)
    assert_close(hj.simulate(*same, hj.Trade(CALL, underlying="A")), exact, 0.02)
    assert_close(hj.simulate(*same, hj.Basket(CALL, {"A": 100})), exact, 0.02)


def test_a_frame_of_correlations_is_read_by_its_labels():
    frame = pd.DataFrame(THREE.correlation, index=[*"ABC"], columns=[*"ABC"])
    assert hj.Correlated(THREE.models, frame.loc[[*"CAB"], [*"BCA"]]) == THREE


def test_a_continuous_barrier_on_independent_assets_is_a_product_of_chances():
    model = dataclasses.replace(PAIR, correlation=0)
    markets = {"B": hj.Market(100, 0, -0.02), "A": hj.Market(100, 0, -0.045)}
    exact = np.prod(2 * norm.cdf(np.log(100 / 80) / np.array([0.2, 0.3])) - 1)
    assert_close(hj.simulate(model, markets, worst(hj.NoTouch(1, 80), "AB"), steps=8), exact, 0.005)


@pytest.mark.parametrize("of", ["worst", "sum"])
def test_a_basket_of_one_asset_twice_is_that_asset(of):
    twice = hj.Correlated(dict.fromkeys("AB", BLACK), 1)
    option = hj.Basket(hj.Barrier(CALL, upper=130), {"A": 100, "B": 100}, of=of)
    exact = knock_out_formula("call", 100, 100, 130, 1, 0.05, 0, 0.2)
    assert_close(hj.simulate(twice, BOTH, option, paths=2**14, steps=64), exact, 0.2)


def test_a_quanto_basket_moves_each_assets_forward():
    basket = hj.Basket(hj.Forward(10, 2), {"A": 50, "B": 200}, of="sum", weights={"B": -1, "A": 2})
    terms = {
        "rate": 0.01,
        "fx_volatility": {"A": 0.1, "B": 0.2},
        "correlation": {"B": 0.5, "A": -0.4},
    }
    exact = np.exp(-0.02) * (400 * np.exp(2 * 0.062) - 50 * np.exp(2 * 0.03) - 10)
    assert_close(hj.simulate(PAIR, BOTH, hj.Quanto(basket, **terms)), exact, 0.1)
    with pytest.raises(ValueError, match="Quanto: correlation has no entry for 'B'"):
        hj.simulate(PAIR, BOTH, hj.Quanto(basket, **terms | {"correlation": {"A": 0}}))


DATES = ["2026-01-15", "2026-04-15", "2026-07-15", "2026-10-15"]
TERMS = {
    "strike": 100,
    "trigger": 100,
    "coupon": 2,
    "coupon_barrier": 80,
    "protection": 70,
    "memory": True,
}
INITIAL = {"A": 50, "B": 4000}


def with_closes(a, b):
    closes = {"A": (45, a), "B": (3900, b)}
    return {
        name: hj.Market(spot, 0.05, as_of="2026-04-16", fixings=dict(zip(DATES, own, strict=False)))
        for name, (spot, own) in closes.items()
    }


def test_a_dated_basket_replays_each_assets_own_closes():
    """Each asset makes it miss one coupon."""
    dated, markets = hj.Autocallable(DATES, **TERMS), with_closes([39, 55], [4100, 3100])
    twin = hj.Autocallable(np.array([90, 182]) / 365, missed=2, **TERMS)
    found, expected = (hj.simulate(PAIR, markets, hj.Basket(x, INITIAL)) for x in (dated, twin))
    assert_close(found, expected.price, 0.15, expected.error)
    assert_allclose(found.to_frame()["cash"], expected.to_frame()["cash"], atol=0.3)

    called = with_closes([39, 55], [4100, 4001])
    for option in (
        hj.Trade(hj.Basket(dated, INITIAL), settlement=2),
        hj.Basket(hj.Trade(dated, settlement=2), INITIAL),
    ):
        assert_allclose(hj.simulate(PAIR, called, option).price, 104 * np.exp(-0.05 / 365))


def test_a_spreads_past_levels_may_be_negative():
    spread = hj.Basket(
        hj.European("put", 5, DATES[1]), INITIAL, of="sum", weights={"A": 1, "B": -1}
    )
    found = hj.simulate(PAIR, with_closes([50, 45], [4000, 4400]), hj.Trade(spread, settlement=1))
    assert_allclose(found.price, 25)


@pytest.mark.parametrize(
    ("markets", "message"),
    [
        (
            with_closes([39, 55], [4100]),
            "2026-04-15, which fixings lacks. The market of 'B' has no",
        ),
        (with_closes([39, 55], [41, 31]), "Basket: 'B': the fixing of 2026-04-15 is 31"),
        (with_closes([], []), "it needs the fixing of 2026-01-15"),
        (
            with_closes([], []) | {"A": hj.Market(45)},
            "same as_of, but 'B' has 2026-04-16, 'A' has None",
        ),
        ({"A": hj.Market(45)}, "market has no entry for 'B'"),
        (hj.Market(45), "must map one or more assets' names to markets, got a Market"),
        ({"A": 45, "B": 3900}, "the market of 'B' must be a Market"),
    ],
)
def test_bad_markets_are_refused(markets, message):
    with pytest.raises(ValueError, match=message):
        hj.simulate(PAIR, markets, hj.Basket(hj.Autocallable(DATES, **TERMS), INITIAL))


def three(correlation):
    return hj.Correlated(THREE.models, correlation)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: three(-0.6), r"positive semi-definite \(its least eigenvalue is -0.2\)"),
        (lambda: three([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]), "positive semi-definite"),
        (lambda: three(np.triu(THREE.correlation)), "must be symmetric"),
        (lambda: three(THREE.correlation / 2), "ones on its diagonal"),
        (lambda: three(np.eye(2)), "3 × 3 matrix for 'A', 'B', 'C'"),
        (lambda: three(60), "between -1 and 1"),
        (lambda: three(np.nan), "between -1 and 1"),
        (lambda: hj.Correlated([BLACK], 0), "models must map one or more"),
        (lambda: hj.Correlated({"A": 0.2}, 0), "the model of 'A' must be one such as"),
        (lambda: hj.Basket(CALL, {"A": 0}), r"initial\['A'\] must be positive"),
        (lambda: hj.Basket(CALL, {"A": [1, 2]}), "must be one number"),
        (lambda: hj.Basket(CALL, INITIAL, of="mean"), "of must be"),
        (lambda: hj.Basket(CALL, INITIAL, weights=INITIAL), 'weights go with of="sum"'),
        (
            lambda: hj.Basket(CALL, INITIAL, of="sum", weights={"A": 1}),
            "weights must name the assets",
        ),
        (lambda: hj.Basket(hj.Trade(worst(CALL)), INITIAL), "must not be a Basket itself"),
        (lambda: hj.simulate(PAIR, BOTH, worst(CALL)), "there is no model for 'C'"),
        (lambda: hj.simulate(PAIR, BOTH, CALL), "European: say which of 'B', 'A'"),
        (lambda: hj.simulate(BLACK, BOTH["A"], worst(CALL)), "a Basket needs a model and a market"),
        (
            lambda: hj.simulate(PAIR, BOTH, worst(hj.American("put", 100, 1), "AB")),
            "early exercise",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("verb", [hj.price, hj.solve, hj.greeks])
def test_the_pde_refuses_several_assets_and_names_simulate(verb):
    quanto = hj.Quanto(worst(CALL), rate=0, fx_volatility=0.1, correlation=0)
    for option in worst(CALL), hj.Trade(worst(CALL)), quanto, hj.Book({"a": worst(CALL)}):
        for problem in (THREE, MARKETS), (BLACK, BOTH["A"]):
            with pytest.raises(ValueError, match="Use simulate"):
                verb(*problem, option)


def test_one_assets_close_knocks_in_on_anothers_holiday():
    days = hj.schedule("2026-01-02", "2026-03-04", "1bd").tolist()
    closes = {"A": dict.fromkeys(days, 100) | {days[9]: 69}, "B": dict.fromkeys(days, 100)}
    del closes["B"][days[9]]
    markets = {k: hj.Market(100, as_of="2026-03-05", fixings=x) for k, x in closes.items()}
    put = hj.European("put", 100, "2027-03-05")
    trade = hj.Trade(worst(hj.Barrier(put, lower=70, knock="in"), "AB"), start=days[0])
    assert (
        hj.simulate(PAIR, markets, trade).price
        == hj.simulate(PAIR, markets, worst(put, "AB")).price
    )
    with pytest.raises(ValueError, match="'B' has no close"):
        hj.simulate(PAIR, markets, worst(hj.Asian("put", 100, [days[9], "2027-03-05"]), "AB"))


@pytest.mark.slow
def test_the_error_covers_a_barrier_on_two_identical_assets_and_a_distant_one():
    model = hj.Correlated(dict.fromkeys("ABC", BLACK), [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    markets = dict.fromkeys("ABC", hj.Market(100, 0.02))  # the rate is half the variance
    option = hj.Basket(hj.NoTouch(1, lower=90), {"A": 100, "B": 100, "C": 10})
    exact = np.exp(-0.02) * (2 * norm.cdf(np.log(100 / 90) / 0.2) - 1)
    assert_close(hj.simulate(model, markets, option, steps=32), exact, 0.004)
