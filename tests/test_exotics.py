"""Dated and window barriers, touches, autocallables, forward starts and payoff functions."""

import dataclasses

import jax
import jax.numpy as jnp
import monte_carlo
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose
from grids import SMALL
from jax.tree_util import Partial
from reference import ORDINARY, market_of, model_of

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Market(100, 0.03, 0.01)
QUARTERS = np.linspace(0.25, 2, 8)
TERMS = {"strike": 100, "trigger": 100, "coupon": 2, "coupon_barrier": 80, "protection": 70}
NOTE, CALL = hj.Autocallable(QUARTERS, **TERMS), hj.European("call", 100, 1)


@pytest.mark.parametrize(
    "contract",
    [
        "autocallable",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("knock_out", "one_touch", "forward_start")
        ),
    ],
)
def test_reference_prices(contract):
    for row in (row for row in reference.table("exotics") if row["contract"] == contract):
        found = hj.price(model_of(row), market_of(row), reference.exotic_of(row))
        assert (
            abs(found - row["price"]) < (2e-5 if row["kind"] == "cash" else 2e-4) + row["trust"]
        ), row


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"memory": True, "coupon_barrier": 92, "trigger": np.linspace(110, 96, 8)},
        {"watch": np.arange(1, 129) / 64, "protection": 80},
    ],
    ids=["memory", "watched"],
)
def test_autocallables_against_monte_carlo(changes):
    note = dataclasses.replace(NOTE, **changes)
    exact, error = monte_carlo.autocallable(MODEL, MARKET, note, 128, 150_000)
    found, plain = (
        hj.price(MODEL, MARKET, x, grid=SMALL)
        for x in (note, dataclasses.replace(note, memory=False, watch=None))
    )
    assert abs(found - exact) < 3 * error and abs(found - plain) > 10 * error


@pytest.mark.slow
def test_a_note_watched_all_its_life_is_a_bond_less_a_knock_in_put():
    terms = TERMS | {"trigger": np.inf, "coupon": 0, "watch": hj.Window(0, 2)}
    found = hj.price(reference.plain(0.25), MARKET, hj.Autocallable(QUARTERS, **terms), grid=SMALL)
    put, out = (
        oracles.knock_out_formula("put", 100, 100, x, 2, 0.03, 0.01, 0.25) for x in (1e-6, 70)
    )
    assert_allclose(found, 100 * np.exp(-0.06) - (put - out), atol=5e-3)


@pytest.mark.slow
def test_the_fair_coupon_is_one_newton_step():
    def value(coupon):
        return hj.price(MODEL, MARKET, dataclasses.replace(NOTE, coupon=coupon), grid=SMALL)

    price, slope = jax.value_and_grad(value)(2.0)
    assert_allclose(value(2 + (100 - price) / slope), 100, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "at"),
    [
        (lambda x: dataclasses.replace(NOTE, coupon_barrier=x), 80.0),
        (lambda x: hj.Barrier(CALL, upper=125, watch=hj.Window(x, 0.8)), 0.3),
        (lambda x: hj.Barrier(hj.American("put", 100, 1), lower=x), 90.0),
    ],
    ids=["level", "window", "American barrier"],
)
def test_derivatives_by_a_contracts_own_terms(build, at):
    def value(x):
        return hj.price(MODEL, MARKET, build(x), grid=SMALL)

    slope = (value(1.002 * at) - value(0.998 * at)) / (0.004 * at)
    assert_allclose(jax.jvp(value, (at,), (1.0,))[1], slope, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("watching", ["always", "dates", "window"])
def test_identities(watching):
    rng = np.random.default_rng(13)
    for _ in range(3):
        row = reference.draw_from_box(rng, ORDINARY)
        t, (low, strike, high) = row["maturity"], reference.smile_strikes(row, 3, 1.5)
        watch = {"dates": t * np.array([0.3, 0.5, 1]), "window": hj.Window(t / 4, t / 2)}.get(
            watching
        )
        call, problem = hj.European("call", strike, t), (model_of(row), market_of(row))
        terms = {"lower": min(low, 95), "upper": high, "watch": watch}
        touch, no_touch, knock_in, knock_out = (
            hj.price(*problem, option, grid=SMALL)
            for option in (
                hj.OneTouch(t, pay="maturity", **terms),
                hj.NoTouch(t, **terms),
                *(hj.Barrier(call, knock=knock, **terms) for knock in ("in", "out")),
            )
        )
        assert 0.01 < touch < 0.99 and knock_out > 0.01
        assert_allclose(touch + no_touch, np.exp(-row["rate"] * t), atol=1e-9)
        assert_allclose(knock_in + knock_out, hj.fourier_price(*problem, call), atol=1e-3)


@pytest.mark.slow
def test_a_whole_window_is_continuous_and_more_dates_tend_to_it():
    def value(watch, grid=SMALL):
        return hj.price(MODEL, MARKET, hj.Barrier(CALL, upper=125, watch=watch), grid=grid)

    assert_allclose(value(hj.Window(0, 1)), value(None), atol=1e-4)
    gaps = [value(np.arange(1, n + 1) / n) - value(None) for n in (16, 64)]
    assert 1.8 < gaps[0] / gaps[1] < 2.2  # as the root of the time between dates


@pytest.mark.slow
def test_a_window_against_quadrature_over_the_barrier_formula():
    """One that opens late is a continuous barrier from then on."""
    option = hj.Barrier(CALL, lower=90, watch=hj.Window(0.4, 1))

    def later(spot):
        return (spot > 90) * oracles.knock_out_formula("call", spot, 100, 90, 0.6, 0.03, 0, 0.25)

    exact = oracles.discounted_mean(later, 100, 0.4, 0.03, 0.25)
    assert_allclose(hj.price(reference.plain(0.25), hj.Market(100, 0.03), option), exact, atol=1e-4)


@pytest.mark.slow
def test_american_barriers():
    put, model, market = hj.American("put", 100, 1), reference.plain(0.25), hj.Market(100, 0.06)
    # It is exercised before it reaches a low barrier, and on reaching a high one.
    exact = oracles.american_fixed_point("put", 100, 100, 1, 0.06, 0, 0.25)
    assert_allclose(hj.price(model, market, hj.Barrier(put, lower=50)), exact, atol=1e-3)
    touch = hj.price(model, market, hj.OneTouch(1, lower=90))
    held = oracles.knock_out_formula("put", 100, 100, 90, 1, 0.06, 0, 0.25)
    assert 0 <= hj.price(model, market, hj.Barrier(put, lower=90)) - (10 * touch + held) < 0.02

    def once_in(spot):
        return oracles.american_fixed_point("put", spot, 100, 0.5, 0.06, 0, 0.25) * (spot < 100)

    late = hj.Barrier(put, lower=100, knock="in", watch=[0.5])
    centred = hj.Market(100 * np.exp(-(0.06 - 0.25**2 / 2) / 2), 0.06)  # so that it jumps at z = 0
    exact = oracles.discounted_mean(once_in, centred.spot, 0.5, 0.06, 0.25)
    assert_allclose(hj.price(model, centred, late), exact, atol=2e-3)


def spread(low, high, spot):
    return jnp.clip(spot - low, 0, high - low)


def test_a_payoff_of_a_spread_is_its_two_europeans():
    exact = -np.diff(hj.fourier_price(MODEL, MARKET, hj.European("call", [95, 110], 1)))[0]
    option = hj.Payoff(Partial(spread, 95.0, 110.0), 1, kinks=[95, 110])
    assert_allclose(hj.price(MODEL, MARKET, option), exact, atol=2e-5)


@pytest.mark.slow
def test_a_kink_that_is_not_declared_shows_in_the_error():
    for level in (93.0, 101.3, 108.7):
        option = hj.Payoff(Partial(lambda k, spot: jnp.where(spot > k, 10.0, 0), level), 1)
        exact = 10 * hj.fourier_price(MODEL, MARKET, hj.Digital("call", level, 1))
        solution = hj.solve(MODEL, MARKET, option)
        assert abs(solution.price - exact) < solution.error < 0.2


@pytest.mark.slow
def test_delta_and_gamma_a_day_before_an_observation():
    """Against Black's price after the date, integrated over the spots that are not knocked out."""
    day, spots = 1 / 365, np.linspace(96, 104, 81)
    option = hj.Barrier(hj.European("call", 80, 0.5), upper=100, watch=[day])

    def exact(spot):
        def later(spot):
            return oracles.black_scholes("call", spot, 80, 0.5 - day, 0.03, 0.2)

        deviation = 0.2 * day**0.5
        top = (np.log(100 / spot) - (0.03 - 0.02) * day) / deviation
        z, weights = np.polynomial.legendre.leggauss(80)
        z, weights = (top + 12) / 2 * z + (top - 12) / 2, weights * (top + 12) / 2
        values = later(spot * np.exp(0.01 * day + deviation * z)) * oracles.norm.pdf(z)
        return np.exp(-0.03 * day) * values @ weights

    low, middle, high = (np.array([*map(exact, spots + h)]) for h in (-0.01, 0, 0.01))
    greeks = hj.greeks(reference.plain(0.2), hj.Market(spots, 0.03), option)
    for found, right in (
        (greeks.delta, (high - low) / 0.02),
        (greeks.gamma, (high - 2 * middle + low) / 1e-4),
    ):
        assert_allclose(found, right, rtol=0, atol=0.01 * np.abs(right).max())


@pytest.mark.slow
def test_jit_and_vmap_over_a_note_with_curves_and_dividends():
    market = hj.Market(
        100, hj.Curve([1, 2], [0.02, 0.04]), dividends=hj.Dividends([0.5, 1.1], [2, 2])
    )

    def value(trigger):
        note = dataclasses.replace(NOTE, trigger=trigger, memory=True)
        return hj.price(MODEL, market, note, grid=SMALL)

    found = jax.jit(jax.vmap(value))(np.array([100.0, -1.0, 105.0]))
    assert_allclose(found[::2], [value(100.0), value(105.0)], atol=1e-9)
    assert np.isnan(found[1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.Barrier(CALL, 80, watch=[0.5, 0.2]), "watch must be sorted"),
        (
            lambda: hj.Barrier(CALL, 80, watch=[0.5, 1.2]),
            "watch must be no later than the maturity",
        ),
        (lambda: hj.NoTouch(1, 80, watch=[]), "watch must be None, a Window"),
        (lambda: hj.NoTouch(1, 80, watch=hj.Window(0, 2)), "end of watch must be no later"),
        (lambda: hj.Window(0.5, 0.2), r"end must be after the start \(0.5\)"),
        (lambda: hj.OneTouch(1, 80, pay="now"), 'pay must be "hit" or "maturity"'),
        (
            lambda: hj.Barrier(dataclasses.replace(NOTE, watch=[1.0]), 50),
            "has a barrier already",
        ),
        (lambda: hj.Autocallable([1, 0.5], **TERMS), "times must be sorted"),
        (
            lambda: hj.Autocallable([1, 2], **TERMS | {"trigger": [1, 2, 3]}),
            "one for each of the 2",
        ),
        (lambda: hj.Autocallable([1], **TERMS, watch=[2]), "watch must be no later"),
        (lambda: hj.Autocallable([1], **TERMS | {"coupon": np.nan}), "coupon must be finite"),
        (lambda: hj.ForwardStart("call", 1, 2, 1), "start must be before the maturity"),
        (lambda: hj.Payoff(3, 1), "function must be a function of the spot"),
        (lambda: hj.price(MODEL, MARKET, hj.Payoff(lambda s: max(s, 0), 1)), "with jax.numpy"),
        (
            lambda: hj.price(MODEL, MARKET, hj.Payoff(lambda s: jnp.log(s - 90), 1)),
            "finite, not NaN",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
