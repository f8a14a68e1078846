"""Barrier and no-touch options."""

import jax
import numpy as np
import one_factor
import oracles
import pytest
import QuantLib as ql
from cases import Case
from checks import assert_allclose
from reference import ORDINARY, draw_from_box, market_of, model_of, table

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.06, 0.7, -0.7)
MARKET = hj.Market(100.0, 0.05, 0.02)


@pytest.mark.parametrize("row", table("barrier"), ids=lambda row: row["source"])
@pytest.mark.slow
def test_published_prices(row):
    if row["kind"] == "no_touch":
        option, allowed = hj.NoTouch(row["maturity"], row["lower"], row["upper"]), 2e-4
    else:
        plain, allowed = hj.European(row["kind"], row["strike"], row["maturity"]), 2e-3
        option = hj.Barrier(plain, row["lower"], row["upper"], row["knock"], row["rebate"])
    assert (
        abs(hj.price(model_of(row), market_of(row), option) - row["price"]) < allowed + row["trust"]
    )


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("level", [90.0, 115.0])
@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.slow
def test_constant_variance_against_the_closed_form(kind, level, knock):
    volatility = ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), 0.2, ql.Actual360())
    rates = oracles.curve(MARKET.dividend_yield), oracles.curve(MARKET.rate)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(100), *rates, ql.BlackVolTermStructureHandle(volatility)
    )
    side, name = ("lower", "Down") if level < 100 else ("upper", "Up")
    for strike in (80.0, level, level + 0.1, 100.0, 125.0):  # on and beyond the barrier too
        plain = hj.European(kind, strike, 1.0)
        how = getattr(ql.Barrier, name + knock.title()), level, 2.0
        exact = ql.BarrierOption(*how, oracles.payoff(plain), ql.EuropeanExercise(oracles.date(1)))
        exact.setPricingEngine(ql.AnalyticBarrierEngine(process))
        option = hj.Barrier(plain, **{side: level}, knock=knock, rebate=2)
        assert abs(hj.price(hj.Heston(0.04, 1, 0.04, 0, 0), MARKET, option) - exact.NPV()) < 5e-4


@pytest.mark.slow
def test_greeks_right_beside_the_barrier_against_put_call_symmetry():
    """With no correlation and no carry, a down-and-out call is a call less K/B puts at B²/K."""
    model, spots = hj.Heston(0.04, 1.5, 0.06, 0.7, 0), 90 + np.geomspace(0.01, 40, 41)

    def exact(model, spot, maturity):
        market = hj.Market(spot, 0.03, 0.03)
        call = hj.fourier_price(model, market, hj.European("call", 100, maturity))
        return call - hj.fourier_price(model, market, hj.European("put", 81, maturity)) / 0.9

    def delta(spot):
        return jax.jvp(lambda spot: exact(model, spot, 1.0), (spot,), (np.ones(41),))[1]

    option = hj.Barrier(hj.European("call", 100, 1), lower=90)
    greeks = hj.greeks(model, hj.Market(spots, 0.03, 0.03), option)
    by_model, ageing = jax.jit(jax.jacfwd(exact, (0, 2)))(model, spots, 1.0)
    pairs = {
        "price": (greeks.price, exact(model, spots, 1.0)),
        "delta": (greeks.delta, jax.jit(delta)(spots)),
        "gamma": (greeks.gamma, jax.jit(lambda s: jax.jvp(delta, (s,), (np.ones(41),))[1])(spots)),
        "theta": (greeks.theta, -ageing),
    } | {name: (vars(greeks.model)[name], vars(by_model)[name]) for name in ("v0", "kappa", "xi")}
    for name, (ours, theirs) in pairs.items():
        assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max(), name


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_in_and_out_make_the_vanilla_and_a_far_barrier_changes_nothing(seed):
    row = draw_from_box(np.random.default_rng(seed), ORDINARY)
    problem, call = (model_of(row), market_of(row)), hj.European("call", 105, row["maturity"])
    vanilla = hj.fourier_price(*problem, call)
    out, into = (hj.price(*problem, hj.Barrier(call, 85, knock=knock)) for knock in ("out", "in"))
    assert min(out, into) > 0 and abs(out + into - vanilla) < 1e-3
    for far in (hj.Barrier(call, lower=1e-3), hj.Barrier(call, upper=1e9), hj.Barrier(call, 1e-30)):
        assert abs(hj.price(*problem, far) - vanilla) < 2e-3


def test_a_spot_on_or_through_its_barrier():
    market, call = hj.Market([70.0, 90.0], 0.05, 0.02), hj.European("call", 100, 1)
    assert hj.price(MODEL, market, hj.Barrier(call, 90, rebate=3)).tolist() == pytest.approx([3, 3])
    knocked_in = hj.price(MODEL, market, hj.Barrier(call, 90, knock="in", rebate=3))
    assert_allclose(knocked_in, hj.fourier_price(MODEL, market, call), atol=1e-3)
    assert not hj.price(MODEL, market, hj.NoTouch(1, lower=90)).any()


def test_a_digital_beyond_its_barrier_is_a_no_touch_or_nothing():
    sure, never = (
        hj.price(MODEL, MARKET, hj.Barrier(hj.Digital(kind, 70, 1), lower=85))
        for kind in ("call", "put")
    )
    assert abs(sure - hj.price(MODEL, MARKET, hj.NoTouch(1, lower=85))) < 1e-4 and never == 0


@pytest.mark.slow
def test_a_rate_curve_against_quantlib():
    market, put = hj.Market(100.0, hj.Curve([0.5, 1], [0.0, 0.06])), hj.European("put", 100.0, 1.0)
    model, values = hj.Heston(0.04, 2, 0.04, 0.3, -0.5), []
    for n in (1, 2):
        exercise = ql.EuropeanExercise(oracles.date(1))
        option = ql.BarrierOption(ql.Barrier.UpOut, 110, 0, oracles.payoff(put), exercise)
        grid = 50 * n, 100 * n, 30 * n
        option.setPricingEngine(ql.FdHestonBarrierEngine(oracles.heston(model, market), *grid))
        values.append(option.NPV())
    price = hj.price(model, market, hj.Barrier(put, upper=110))
    assert abs(price - values[1]) < 2e-3 + abs(values[1] - values[0]) < 0.02


@pytest.mark.slow
def test_a_dividend_on_a_watched_date_moves_the_jump_without_loss():
    """Two close dates narrow the cells at the barrier. Two strikes take the transposed march."""
    dates, dividends = (0.25, 0.254, 0.75, 1.0), ((0.25, 3.0), (0.75, 3.0))
    case = Case(lower=85.0, upper=130.0, rebate=1.0, watch_dates=dates, dividends=dividends)
    right = [one_factor.price(case.replace(strike=strike))[0] for strike in (110.0, 125.0)]
    assert_allclose(hj.price(*case.replace(strike=[110, 125]).problem()), right, rtol=0, atol=2e-3)
