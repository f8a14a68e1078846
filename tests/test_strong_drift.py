"""Americans and barriers where the carry outweighs the volatility, or the maturity is long."""

import jax
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose

import hocjax as hj

pytestmark = pytest.mark.slow
SPOTS = np.linspace(70, 130, 240)


def slopes(model, spots, rates, option):
    def delta(spots):
        return jax.jvp(lambda s: hj.price(model, hj.Market(s, *rates), option), (spots,), (one,))[1]

    one = np.ones_like(spots)
    return jax.jvp(delta, (spots,), (one,))


@pytest.mark.parametrize(
    ("model", "spot", "rates", "option", "gamma", "tolerance"),
    [
        (
            hj.Heston(0.01, 1, 0.12, 1.2, 0.7),
            100,
            (0.05, 0.45),
            hj.American("call", 100, 1),
            0.021,
            0.02,
        ),
        (hj.Heston(0.01, 1, 0.04, 1, -0.9), 99, (0.15, 0), hj.American("put", 100, 2), 0.027, 0.05),
        # Gamma falls from 0.057 to 0.033 within half a unit of this spot.
        (
            hj.Heston(0.01, 1, 0.04, 1, -0.9),
            93.25,
            (0.05, 0),
            hj.American("put", 100, 5),
            0.048,
            0.25,
        ),
    ],
)
def test_gamma_beside_a_thin_boundary_layer(model, spot, rates, option, gamma, tolerance):
    deltas, gammas = slopes(model, np.append(spot, SPOTS), rates, option)
    assert_allclose(gammas[0], gamma, rtol=tolerance)
    assert gammas.min() > -0.01 * gammas.max()
    if option.kind == "call":
        assert_allclose(deltas[0], 0.129, atol=1e-3)


def vega_and_rho(kind, row):
    def ours(volatility, rate):
        market = hj.Market(100, rate, row["dividend_yield"])
        return hj.price(
            reference.plain(volatility), market, hj.American(kind, 100, row["maturity"])
        )

    def exact(name, h):
        moved = (row | {name: row[name] + sign * h} for sign in (1, -1))
        return np.subtract(*(oracles.american_fixed_point(kind, 100, 100, **x) for x in moved)) / (
            2 * h
        )

    right = exact("volatility", 1e-3 * row["volatility"]), exact("rate", min(1e-4, row["rate"] / 2))
    return jax.grad(ours, (0, 1))(row["volatility"], row["rate"]), right


def test_american_vega_and_rho_against_quantlib():
    rng = np.random.default_rng(10)
    cases = [
        ("put", {"maturity": 1, "rate": 0.45, "dividend_yield": 0.05, "volatility": 0.05}),
        ("put", {"maturity": 30, "rate": 0.05, "dividend_yield": 0.0, "volatility": 0.2}),
        ("call", {"maturity": 21, "rate": 0.335, "dividend_yield": 0.025, "volatility": 0.075}),
        *((kind, reference.draw_with_strong_drift(rng)) for kind in ["put", "call"] * 5),
    ]
    for kind, row in cases:
        assert_allclose(*vega_and_rho(kind, row), rtol=0.03, atol=3e-4, err_msg=f"{kind} {row}")
        rates, option = (
            (row["rate"], row["dividend_yield"]),
            hj.American(kind, 100, row["maturity"]),
        )
        gammas = slopes(reference.plain(row["volatility"]), np.append(100, SPOTS), rates, option)[1]
        assert gammas.min() >= -0.01 * gammas.max() - 1e-6, (kind, row)


def test_barriers_against_the_formula():
    rng = np.random.default_rng(10)
    first = {"maturity": 1, "rate": 0.45, "dividend_yield": 0.05, "volatility": 0.02}
    cases = [("call", 149.18, 95, first)]
    for i in range(24):
        row = reference.draw_with_strong_drift(rng)
        growth = (row["rate"] - row["dividend_yield"]) * row["maturity"]
        near_forward = growth + row["volatility"] * row["maturity"] ** 0.5 * rng.uniform(
            -1.5, 1.5, 2
        )
        level = rng.uniform(-0.3, 0.3), near_forward[1], growth * rng.random()
        cases.append((("call", "put")[i % 2], *100 * np.exp([near_forward[0], level[i % 3]]), row))
    for kind, strike, level, row in cases:
        option = hj.Barrier(
            hj.European(kind, strike, row["maturity"]),
            **{"lower" if level < 100 else "upper": level},
        )
        market = hj.Market(100, row["rate"], row["dividend_yield"])
        exact = oracles.knock_out_formula(kind, 100, strike, level, **row)
        assert_allclose(
            hj.price(reference.plain(row["volatility"]), market, option), exact, atol=3e-3
        )


def test_a_drift_beyond_the_checked_range_is_refused_with_a_remedy():
    problem = (
        reference.plain(0.012),
        hj.Market(100, 0.45),
        hj.Barrier(hj.European("call", 150, 1), 95),
    )
    with pytest.raises(RuntimeError, match="over 20 volatilities.*pass tol="):
        hj.price(*problem)
    exact = oracles.knock_out_formula("call", 100, 150, 95, 1, 0.45, 0, 0.012)
    assert_allclose(hj.price(*problem, tol=5e-2), exact, atol=1e-2)
