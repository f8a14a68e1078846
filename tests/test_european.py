"""European and digital options under Heston, against the closed form and published tables."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from reference import (
    NAMES,
    exact_smile,
    fitted_order,
    market_of,
    model_of,
    parameter_sets,
    smile_error,
    smile_strikes,
    table,
)

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9)
MARKET = hj.Market(100, 0.025, 0.01)
STRIKES = np.linspace(80, 120, 41)


def named(*groups):
    return pytest.mark.parametrize("row", parameter_sets(*groups), ids=lambda row: row["name"])


@named("benchmark", "ordinary", "stress")
def test_named_smiles(row):
    puts, exact = exact_smile(row)
    error = smile_error(hj.price(model_of(row), market_of(row), puts), exact, puts.strike)
    assert error < (1e-2 if row["group"] == "stress" else 1e-3)


def test_published_prices():
    for row in table("european"):
        option = hj.European(row["kind"], row["strike"], row["maturity"])
        price = hj.price(model_of(row), market_of(row), option)
        assert abs(price - row["price"]) < 1e-2 * row["spot"] / 100, row


@pytest.mark.parametrize(
    ("grids", "count"),
    [
        ([(33, 13, 8), (65, 25, 8), (129, 49, 8)], lambda grid: grid.spots - 1),
        ([(33, 13, 2), (33, 13, 4), (33, 13, 8)], lambda grid: grid.steps),
    ],
    ids=["space", "time"],
)
@pytest.mark.slow
def test_order(grids, count):
    puts = hj.European("put", STRIKES, 1)
    grids = [hj.Grid(spots=m, variances=n, steps=k) for m, n, k in grids]
    if grids[0].spots == grids[1].spots:
        exact = hj.price(MODEL, MARKET, puts, grid=dataclasses.replace(grids[0], steps=64))
    else:
        exact = hj.fourier_price(MODEL, MARKET, puts)
    errors = [np.abs(hj.price(MODEL, MARKET, puts, grid=grid) - exact).max() for grid in grids]
    assert fitted_order([count(grid) for grid in grids], errors) >= 3.7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fang_oosterlee", "dax", "equity_index"])
def test_order_where_the_variance_reaches_zero(name):
    (row,) = (row for row in parameter_sets("benchmark", "ordinary") if row["name"] == name)
    puts, exact = exact_smile(row)
    grids = (hj.Grid(spots=3 * n + 1, variances=n + 1, steps=12) for n in (32, 64))
    errors = [hj.price(model_of(row), market_of(row), puts, grid=grid) - exact for grid in grids]
    assert fitted_order([1, 2], np.abs(np.array(errors)).max(axis=1)) >= 3.7


@jax.jit
def exact_greeks(model, market, option):
    def value(model=model, spot=market.spot, rate=market.rate, maturity=option.maturity):
        here = hj.Market(spot, rate, market.dividend_yield)
        return hj.fourier_price(model, here, hj.European(option.kind, option.strike, maturity))

    by_model, delta, rho, ageing = jax.jacfwd(value, (0, 1, 2, 3))(
        model, market.spot, market.rate, option.maturity
    )
    gamma = jax.jacfwd(jax.jacfwd(lambda spot: value(spot=spot)))(market.spot)
    vega = 2 * jnp.sqrt(model.v0) * by_model.v0
    return {"delta": delta, "gamma": gamma, "theta": -ageing, "vega": vega, "rho": rho}, by_model


@named("benchmark")
def test_greeks(row):
    row = row | {"rate": 0.03, "dividend": 0.01}
    problem = model_of(row), market_of(row), hj.European("put", smile_strikes(row), row["maturity"])
    greeks, (exact, by_model) = hj.greeks(*problem), exact_greeks(*problem)
    for name, values in exact.items():
        allowed = (5e-3 if name == "gamma" else 1e-3) * np.abs(values).max()
        assert np.abs(getattr(greeks, name) - values).max() < allowed, name
    ours, theirs = (
        np.array(jax.tree.leaves(each)) * np.array(jax.tree.leaves(problem[0]))[:, None]
        for each in (greeks.model, by_model)
    )
    assert np.abs(ours - theirs).max() < 1e-3 * np.abs(theirs).max()


def test_far_strikes_at_short_maturities_have_exact_greeks():
    model, market = hj.Heston(0.1, 2, 0.1, 0.1, -0.5), hj.Market(100.0, 0.05, 0.01)
    strikes = np.append(np.linspace(50, 80, 20), np.linspace(125, 200, 21))
    for maturity in (1e-6, 1 / 365):
        problem = model, market, hj.European("put", strikes, maturity)
        greeks, (exact, _) = hj.greeks(*problem), exact_greeks(*problem)
        for name, values in exact.items():
            assert_allclose(getattr(greeks, name), values, atol=1e-7, err_msg=name)


@named("benchmark")
def test_gamma_has_one_hump_at_one_day(row):
    row = row | {"maturity": 1 / 365}
    puts = hj.European("put", smile_strikes(row, width=4), row["maturity"])
    gamma = np.asarray(hj.greeks(model_of(row), market_of(row), puts).gamma)
    assert gamma.min() > 0 and np.count_nonzero(np.diff(np.sign(np.diff(gamma)))) == 1


@named("benchmark", "ordinary")
@pytest.mark.slow
def test_digitals(row):
    problem = model_of(row), hj.Market(100, 0.03)
    strikes = smile_strikes(row)
    puts = (hj.European("put", strikes * (1 + h), row["maturity"]) for h in (1e-6, -1e-6))
    exact = np.subtract(*(hj.fourier_price(*problem, each) for each in puts)) / (2e-6 * strikes)
    below, above = (
        hj.price(*problem, hj.Digital(kind, strikes, row["maturity"])) for kind in ("put", "call")
    )
    assert_allclose(below, exact, atol=1e-4)
    assert_allclose(below + above, np.exp(-0.03 * row["maturity"]), atol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"maturity": 0.0},
        {"maturity": 1 / 8760},
        {"maturity": 30.0},
        {"xi": 0.0},
        {"v0": 0.0},
        {"kappa": 0.0},
        {"theta": 0.0},
        {"xi": 0.0, "kappa": 0.0},
        {"v0": 0.0, "theta": 0.0},
        {"rho": 1.0},
        {"rho": -1.0},
        {"rate": -0.03},
        {"spot": 1e-6},
        {"spot": 1e9},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_edges_of_the_input_are_ordinary(change, kind):
    row = {"maturity": 1.0, "spot": 100.0, "rate": 0.02} | vars(MODEL) | change
    strikes = np.array([1e-7, *np.linspace(0.71, 1.4, 39), 1e7]) * row["spot"]
    problem = model_of(row), market_of(row), hj.European(kind, strikes, row["maturity"])
    greeks = hj.greeks(*problem)
    assert all(np.isfinite(each).all() for each in jax.tree.leaves(greeks))
    error = np.abs(greeks.price - hj.fourier_price(*problem)) / np.maximum(row["spot"], strikes)
    assert error.max() < 1e-4 and greeks.price.min() >= 0


@pytest.mark.parametrize(
    ("values", "allowed"),
    [
        # A checkerboard beside zero variance must decay when the correlation is perfect.
        ((0.0285, 0.02245, 0.2396, 0.529, 1.933, -0.9896), 1e-2),
        ((0.0367, 0.0283, 0.0487, 1.07, 1.72, -1.0), 1e-1),
        ((0.716, 0.0186, 0.00963, 0.264, 0.31, 1.0), 1e-1),
        # The hardest corners of the parameter box.
        ((10, 0.005, 0.5, 0.1, 2.5, -0.95), 1e-2),
        ((10, 0.5, 0.005, 0.1, 2.5, -0.95), 1e-2),
        ((10, 0.5, 0.5, 0.1, 2.5, 0.7), 1e-2),
    ],
    ids=str,
)
def test_wild_variance_with_strong_correlation(values, allowed):
    row = dict(zip(NAMES[:6], values, strict=True))
    puts, exact = exact_smile(row)
    solution = hj.solve(model_of(row), market_of(row), puts)
    error = smile_error(solution.price, exact, puts.strike)
    assert error < min(allowed, 3 * smile_error(solution.error, 0, puts.strike))


def test_a_price_does_not_depend_on_its_company():
    maturities = np.array([0.5, 1.0, 0.5])
    solution = hj.solve(MODEL, MARKET, hj.European("put", STRIKES, maturities[:, None]))
    assert solution.price.shape == solution.error.shape == solution.status.shape == (3, 41)
    assert solution.stats.solves == 2 and solution.stats.residual < 1e-12
    alone = hj.price(MODEL, MARKET, hj.European("put", STRIKES[7], 1.0))
    assert solution.price[1, 7] == pytest.approx(float(alone), rel=1e-13)
    assert hj.price(MODEL, MARKET, hj.European("put", [], 1)).shape == (0,)


def test_a_solution_has_values_at_other_spots_and_variances():
    put = hj.European("put", 100, 1)
    solution, spots = hj.solve(MODEL, MARKET, put), np.array([85.0, 110.0])
    for v in (0.0, 0.09):
        moved = dataclasses.replace(MODEL, v0=v), dataclasses.replace(MARKET, spot=spots)
        assert_allclose(solution.value(spots, v), hj.fourier_price(*moved, put), atol=1e-3)
    with pytest.raises(ValueError, match="variance must be between 0 and"):
        solution.value(100, 50.0)
