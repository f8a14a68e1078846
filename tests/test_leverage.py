"""Prices under a given leverage."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose
from grids import SMALL, with_steps
from jax.tree_util import Partial
from scipy.linalg import solve_banded
from scipy.stats import ncx2, norm

import hocjax as hj

HESTON, MARKET = hj.Heston(0.04, 1.5, 0.05, 0.3, -0.6), hj.Market(100, 0.03, 0.01)
STRIKES = np.linspace(70, 130, 41)
PUTS = hj.European("put", STRIKES, 1.0)
TABLE = hj.Leverage([0.5], [70, 100, 130], [[1.4, 1, 0.9], [1.2, 1.1, 1]])


def displaced(shift, spot):
    return (spot + shift) / spot


def power(exponent, spot):
    return (spot / 100) ** exponent


def test_a_constant_leverage_is_heston_with_scaled_variances():
    model = hj.WithLeverage(HESTON, hj.Leverage([], [100], [[1.5]]))
    scaled = hj.Heston(0.09, 1.5, 0.1125, 0.45, -0.6)
    solution = hj.solve(model, MARKET, PUTS)
    assert solution.stats.solves == 1
    assert_allclose(solution.price, hj.fourier_price(scaled, MARKET, PUTS), atol=1e-4)


@pytest.mark.slow
def test_a_displaced_spot_follows_heston_at_fourth_order():
    model, market = hj.WithLeverage(HESTON, Partial(displaced, 10.0)), hj.Market(100)
    exact = hj.fourier_price(HESTON, hj.Market(110), hj.European("put", STRIKES + 10, 1))
    assert_allclose(hj.price(model, market, PUTS), exact, atol=1e-4)
    grids = (hj.Grid(spots=3 * n + 1, variances=n + 1, steps=8) for n in (16, 32))
    errors = [np.abs(hj.price(model, market, PUTS, grid=grid) - exact).max() for grid in grids]
    assert reference.fitted_order([16, 32], errors) > 3.7


def cev_puts(exponent):
    """Schroder's formula, for a volatility of 20% at a spot of 100, and no rates."""
    a, c = ((x / 100) ** (-2 * exponent) / (0.2 * exponent) ** 2 for x in (STRIKES, 100))
    b = -1 / exponent
    return STRIKES * ncx2.sf(c, b, a) - 100 * ncx2.cdf(a, b + 2, c)


@pytest.mark.slow
def test_a_power_is_cev_and_its_exponent_is_differentiable():
    def value(exponent):
        model = hj.WithLeverage(reference.plain(0.2), Partial(power, exponent))
        return hj.price(model, hj.Market(100), PUTS)

    found, slope = jax.jvp(value, (-0.7,), (1.0,))
    assert_allclose(found, cev_puts(-0.7), atol=1e-4)
    assert_allclose(slope, (cev_puts(-0.699) - cev_puts(-0.701)) / 0.002, atol=1e-3)


@pytest.mark.slow
def test_a_barrier_against_quantlib_extrapolated():
    model = hj.WithLeverage(HESTON, Partial(power, -0.7))
    option = hj.Barrier(hj.European("call", 100, 1), lower=85)
    coarse, fine = (
        oracles.quantlib_levered(model, MARKET, option, (50 * n, 100 * n, 25 * n)) for n in (1, 2)
    )
    assert_allclose(hj.price(model, MARKET, option), fine + (fine - coarse) / 3, atol=3e-3)


@pytest.mark.slow
def test_sabr_as_a_users_model_against_hagans_formula():
    model, puts = (
        hj.WithLeverage(reference.Lognormal(0.04, 0.4, -0.3), Partial(power, -0.5)),
        hj.European("put", STRIKES[8:33:4], 0.25),
    )
    found = hj.implied_volatility(hj.price(model, hj.Market(100), puts), hj.Market(100), puts)
    exact = [oracles.ql.sabrVolatility(k, 100, 0.25, 2.0, 0.5, 0.4, -0.3) for k in puts.strike]
    assert_allclose(found, exact, atol=2e-4)  # which is the expansion's own error


@pytest.mark.slow
def test_greeks_hold_the_leverage_still_and_reach_each_of_its_values():
    table = hj.Leverage([0.5], np.linspace(70, 130, 9), np.linspace(1.3, 0.9, 18).reshape(9, 2).T)
    model, put = hj.WithLeverage(HESTON, table), hj.European("put", 100, 1)
    greeks = hj.greeks(model, MARKET, put, grid=SMALL)

    def value(spot=100.0, bump=0.0):
        moved = dataclasses.replace(table, values=table.values + bump * (np.arange(9) == 4))
        return hj.price(
            hj.WithLeverage(HESTON, moved), hj.Market(spot, 0.03, 0.01), put, grid=SMALL
        )

    assert_allclose(greeks.delta, (value(100.01) - value(99.99)) / 0.02, atol=1e-6)
    slope = (value(bump=1e-5) - value(bump=-1e-5)) / 2e-5
    assert_allclose(greeks.model.leverage.values[:, 4].sum(), slope, rtol=1e-5)


@pytest.mark.slow
def test_with_jumps_beneath_it_and_early_exercise():
    one, put = hj.Leverage([], [100], [[1.0]]), hj.American("put", 100, 1)
    jumping = hj.WithJumps(HESTON, 1, -0.1, 0.1)
    found, exact = (
        hj.price(m, MARKET, put, grid=with_steps(SMALL, 48))
        for m in (hj.WithLeverage(jumping, one), jumping)
    )
    assert_allclose(found, exact, atol=3e-3)


@pytest.mark.slow
def test_a_sweep_over_tables():
    values = np.array([TABLE.values, -TABLE.values])
    found = hj.sweep(
        hj.WithLeverage(HESTON, dataclasses.replace(TABLE, values=values)), MARKET, PUTS, grid=SMALL
    )
    assert_allclose(
        found[0], hj.price(hj.WithLeverage(HESTON, TABLE), MARKET, PUTS, grid=SMALL), atol=1e-9
    )
    assert np.isnan(found[1]).all()


def gammas_by_implicit_euler(table, spots, maturity):
    """Of a put at 100, with no rates. The volatility is 20% × L, and L is 1 after the break."""
    nodes, steps = np.linspace(30, 250, 11001), 1000
    deviation, h = 0.2 * np.sqrt(maturity - table.times[0]), nodes[1] - nodes[0]
    d1 = np.log(nodes / 100) / deviation + deviation / 2
    values = 100 * norm.cdf(deviation - d1) - nodes * norm.cdf(-d1)
    weights = (0.2 * np.asarray(table(nodes)) * nodes / h) ** 2 / 2 * table.times[0] / steps
    weights[[0, -1]] = 0
    band = np.stack([-np.roll(weights, 1), 1 + 2 * weights, -np.roll(weights, -1)])
    for _ in range(steps):
        values = solve_banded((1, 1), band, values)
    return np.interp(spots, nodes[1:-1], np.diff(values, 2) / h**2)


def test_a_long_options_gamma_follows_a_leverage_that_is_sharp_for_four_days():
    smile = [2.5, 1.8, 1.3, 1.0, 0.8, 0.75, 0.9, 1.5, 3.0]
    table = hj.Leverage([4 / 365], np.linspace(96, 104, 9), [smile, np.ones(9)])
    model, put = hj.WithLeverage(reference.plain(0.2), table), hj.European("put", 100, 3)
    spots, h = np.array([97.5, 99, 100, 101, 102.5]), 0.05
    prices = hj.price(model, hj.Market(spots + h * np.array([[-1], [0], [1]])), put)
    gammas = np.diff(prices, 2, axis=0)[0] / h**2
    assert_allclose(gammas, gammas_by_implicit_euler(table, spots, 3), rtol=0.01)


def test_a_table_passes_through_its_values_and_levels_off():
    assert_allclose([TABLE(TABLE.spots, time) for time in (0.2, 0.7)], TABLE.values)
    assert_allclose(TABLE([1e-3, 1e5]), TABLE([1e-6, 1e8]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.Leverage([], [90, 100], [[1, -1]]), "values must be positive"),
        (lambda: hj.Leverage([], [90, 100], [[1, np.nan]]), "values must be positive"),
        (lambda: hj.Leverage([], [100, 90], [[1, 1]]), "spots must be sorted"),
        (lambda: hj.Leverage([1], [90, 100], [[1, 1]]), "a row for each of the 2 pieces"),
        (lambda: hj.WithLeverage(HESTON, 2), "leverage must be a Leverage"),
        (
            lambda: hj.price(hj.WithLeverage(HESTON, lambda s: jnp.sign(s - 95)), MARKET, PUTS),
            "leverage must be positive",
        ),
    ],
)
def test_bad_leverages_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
