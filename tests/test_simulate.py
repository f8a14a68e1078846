"""`simulate`'s prices, against formulas and the PDE. Its own `.error` is the tolerance."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal
from desk import MONTHS, closes, market_on, note, twins
from oracles import black_scholes, discounted_mean, knock_out_formula, three_halves_puts
from reference import table
from scipy.stats import norm

import hocjax as hj
from hocjax._analytic.geometric import geometric_option
from hocjax._analytic.riccati import HestonPeriods
from hocjax._cli import main

BLACK, HESTON = hj.BlackScholes(0.2), hj.Heston(0.04, 1.5, 0.05, 0.6, -0.7)
MARKET, CALL, PUT = hj.Market(100, 0.05), hj.European("call", 100, 1), hj.European("put", 100, 1)
QUARTERS, FEW = np.arange(1, 5) / 4, {"paths": 2**14, "steps": 32}


def assert_within_error(found, exact, most):
    """`most` bounds the error, which could otherwise excuse any price."""
    assert np.all(abs(found.price - exact) <= found.error), (found, exact)
    assert np.all(found.standard_error <= found.error) and np.all(found.error <= most), found


class Cev(hj.Model):
    v0: float
    rho: float
    inflow: float
    power: float

    def drift(self, v):
        return self.inflow - 1.5 * v

    def volatility(self, v):
        return 0.6 * v**self.power


class RangeAccrual(hj.PathContract):
    """Pays 1 if the spot was above the level on every date."""

    level: float
    dates: list[float]
    start = 0.0

    def update(self, index, spot, running):
        return running + jnp.where(spot > self.level, 1.0, 0.0)

    def payoff(self, spot, running):
        return jnp.where(running >= len(self.dates), 1.0, 0.0)


class Chooser(hj.Contract):
    maturity = 1.0
    dates = (0.5,)

    def payoff(self, spot):
        return spot

    def on_date(self, index, spot, values):
        return jnp.maximum(values, 100)


def test_calls_and_puts_broadcast_and_do_not_depend_on_each_other():
    strikes, spots = np.array([80, 100, 125]), np.array([[100], [110]])
    options = hj.European(["put", "call", "call"], strikes, 1)
    found = hj.simulate(BLACK, hj.Market(spots, 0.05), options)
    calls, puts = (black_scholes(kind, spots, strikes, 1, 0.05, 0.2) for kind in ("call", "put"))
    assert_within_error(found, np.where([0, 1, 1], calls, puts), 0.02)
    assert_allclose(found.price[0, 1], hj.simulate(BLACK, MARKET, CALL).price, rtol=1e-13)
    assert list(found.to_frame()["option"]) == [*range(6)]
    assert hj.simulate(BLACK, MARKET, hj.European("put", np.ones(0), 1)).price.shape == (0,)


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        hj.Heston(0.04, 0.5, 0.04, 1.5, -0.9),  # far from Feller's condition
        hj.Heston(0, 40, 0.09, 1, 1),
        hj.Heston(0.04, 0, 0, 0, -1),
    ],
)
def test_heston_agrees_with_its_formula(model):
    options = hj.European("put", [80, 100, 120, 140], 1)
    found = hj.simulate(model, MARKET, options, **FEW)
    assert_within_error(found, hj.fourier_price(model, MARKET, options), 0.6)


def test_jumps_piecewise_parameters_and_curves_agree_with_the_formula():
    theta, intensity = hj.Piecewise([0.3, 2], [0.02, 0.09, 1]), hj.Piecewise([0.6], [3, 0.5])
    model = hj.Bates(0.04, 2, theta, 0.4, -0.6, intensity, -0.1, 0.1)
    market = hj.Market(100, hj.Curve([0.5, 1], [0.02, 0.06]), hj.Curve([0.7, 3], [0.04, 0.01]))
    found = hj.simulate(model, market, PUT, paths=2**16, steps=16)
    assert_within_error(found, hj.fourier_price(model, market, PUT), 0.25)


def test_frequent_jumps_get_the_steps_that_they_need():
    model = hj.WithJumps(BLACK, 40, -0.02, 0.02)
    exact = hj.fourier_price(hj.Bates(0.04, 1, 0.04, 0, 0, 40, -0.02, 0.02), MARKET, PUT)
    assert_within_error(hj.simulate(model, MARKET, PUT, paths=2**15), exact, 0.2)


def test_the_three_halves_model_agrees_with_its_formula():
    model = hj.ThreeHalves(0.06, 22.84, 0.218, 8.56, -0.99)
    found = hj.simulate(model, hj.Market(100), hj.European("put", 100, 0.5), paths=2**14)
    assert_within_error(found, three_halves_puts(model, np.array([100.0]), 0.5)[0], 0.3)


def test_a_users_model_is_simulated_like_a_built_in_one():
    own, built_in = (
        hj.simulate(x, MARKET, PUT, **FEW) for x in (Cev(0.04, -0.7, 0.075, 0.5), HESTON)
    )
    assert_allclose(own.price, built_in.price, rtol=1e-9)
    for bad in Cev(0.04, -0.7, -0.01, 0.5), Cev(0.04, -0.7, 0.075, 0):
        with pytest.raises(
            ValueError, match="Cev: drift and volatility must be such that at v = 0"
        ):
            hj.simulate(bad, MARKET, PUT, **FEW)


def test_a_leverage_of_one_over_the_spot_gives_bacheliers_price():
    model, put = hj.WithLeverage(BLACK, lambda spot: 100 / spot), hj.European("put", 90, 1)
    found = hj.simulate(model, hj.Market(100), put, tol=0.03)
    assert_within_error(found, 20 * norm.pdf(0.5) - 10 * norm.cdf(-0.5), 0.03)


def test_cash_dividends_come_before_the_payoff_and_stop_at_zero():
    def value(spot):
        return black_scholes("put", max(spot - 70, 0), 20 + 4, 0.5, 0.05, 0.2) - black_scholes(
            "put", max(spot - 70, 0), 4, 0.5, 0.05, 0.2
        )

    market = hj.Market(100, 0.05, dividends=hj.Dividends([0.5, 1, 1.1], [70, 4, 50]))
    found = hj.simulate(BLACK, market, hj.European("put", 20, 1))
    assert_within_error(found, discounted_mean(value, 100, 0.5, 0.05, 0.2), 0.02)


def test_continuous_barriers_agree_with_the_method_of_images():
    exact = knock_out_formula("call", 100, 100, 130, 1, 0.05, 0, 0.2)
    out, knocked_in = (
        hj.simulate(BLACK, MARKET, hj.Barrier(CALL, upper=130, knock=x), **FEW)
        for x in ("out", "in")
    )
    assert_within_error(out, exact, 0.15)
    assert_within_error(knocked_in, black_scholes("call", 100, 100, 1, 0.05, 0.2) - exact, 0.15)
    assert knocked_in.expected_life == pytest.approx(1)


def test_a_touch_is_paid_when_it_happens():
    """With no drift in ln S, the time of the touch has Lévy's distribution."""
    market, distance = hj.Market(100, 0.3, 0.28), np.log(100 / 90) / 0.2
    times = (np.arange(10**5) + 0.5) / 10**5
    untouched = 2 * norm.cdf(distance / times**0.5) - 1
    found = hj.simulate(BLACK, market, hj.OneTouch(1, 90), **FEW)
    assert_within_error(found, np.exp(-0.3 * times[1:]) @ -np.diff(untouched), 0.01)
    assert_allclose(found.expected_life, untouched.mean(), atol=0.005)
    assert_allclose(found.to_frame().iloc[0], [1, untouched[-1], 1 - untouched[-1]], atol=0.005)
    assert hj.simulate(BLACK, market, hj.OneTouch(1, 100), **FEW).price == 1


def test_a_users_running_number_agrees_with_a_barrier_on_dates_and_with_orthants():
    """With no drift in ln S, a walk stays above its start for four steps in 35 of 128 cases."""
    market = hj.Market(100, 0, -0.02)
    for option in RangeAccrual(100, QUARTERS), hj.NoTouch(1, 100, watch=QUARTERS):
        assert_within_error(hj.simulate(BLACK, market, option), 35 / 128, 0.004)


def test_a_notes_dates_add_up_to_its_price_and_its_life():
    terms = {"strike": 100, "trigger": 100, "coupon": 2, "coupon_barrier": 0, "protection": 0}
    found = hj.simulate(BLACK, hj.Market(100, 0.05, 0.03), hj.Autocallable(QUARTERS, **terms))
    time, alive, cash = found.to_frame().to_numpy().T
    assert_array_equal(time, QUARTERS)
    assert_allclose(alive, [1, 1 / 2, 3 / 8, 5 / 16], atol=0.002)
    assert_allclose(cash, 2 * alive - 100 * np.diff(alive, append=0), rtol=1e-12)
    assert_allclose(
        [cash @ np.exp(-0.05 * time), alive.sum() / 4], [found.price, found.expected_life]
    )


def test_what_the_pde_refuses_for_two_running_numbers_is_simulated():
    cliquet = hj.Cliquet([0, *QUARTERS], local_floor=-0.03, local_cap=0.04, floor=0, cap=0.08)
    levered = hj.WithLeverage(hj.BlackScholes(0.1), hj.Leverage([], [100], [[2]]))
    with pytest.raises(ValueError, match=r"two running numbers.*\. Use simulate$"):
        hj.price(levered, MARKET, cliquet)
    found = hj.simulate(levered, MARKET, cliquet, paths=2**15, steps=1)
    returns = np.random.default_rng(0).lognormal(0.03 / 4, 0.1, (4, 10**6)) - 1
    exact = np.exp(-0.05) * returns.clip(-0.03, 0.04).sum(0).clip(0, 0.08).mean()
    assert_within_error(found, exact, 6e-4)


def test_a_quanto_has_its_own_forward_and_rate():
    quanto = hj.Quanto(CALL, rate=0.02, fx_volatility=0.3, correlation=-0.5)
    exact = black_scholes("call", 100, 100, 1, 0.05 + 0.03, 0.2) * np.exp(0.06)
    assert_within_error(hj.simulate(BLACK, MARKET, quanto), exact, 0.02)


def test_the_geometric_twin_of_an_asian_has_its_published_prices():
    rows = [
        x for x in table("running_published") if x["source"] == "kim2016" and x["fixings"] == 52
    ]
    assert rows
    for row in rows:
        weeks = np.ones(52)
        periods = HestonPeriods(weeks / 52, *(row[x] * weeks for x in HestonPeriods._fields[1:]))
        forward = 100 * np.exp(0.05 * 53 / 104)
        numbers = row["v0"], periods, weeks / 52, row["strike"] / forward, 1.0
        value, error = jax.jit(geometric_option)(*jax.tree.map(np.asarray, numbers))
        assert_allclose(np.exp(-0.05) * forward * value, row["price"], atol=1e-4)
        assert error < 1e-8


def test_an_asians_control_cuts_its_noise_and_keeps_its_price():
    asian, constant = (
        hj.Asian("put", 105, QUARTERS, fixed=[90, 95], expiry=1.5),
        hj.Piecewise([], [0.2]),
    )
    found, plain = (hj.simulate(x, MARKET, asian) for x in (BLACK, hj.BlackScholes(constant)))
    assert_within_error(found, plain.price, 0.01)
    assert found.standard_error < plain.standard_error / 2
    is_sure = hj.Asian("call", 10, QUARTERS, fixed=[90, 95], expiry=1.5)  # so it has no twin
    exact = ((185 + 100 * np.exp(0.05 * QUARTERS).sum()) / 6 - 10) * np.exp(-0.075)
    assert_within_error(hj.simulate(BLACK, MARKET, is_sure), exact, 0.01)


def test_a_book_gives_each_trade_times_its_quantity():
    book = hj.Book({"short": (-3, CALL), "put": PUT, "share": (2, hj.Share())})
    found = hj.simulate(BLACK, MARKET, book, tol=0.02)
    call, put = (black_scholes(kind, 100, 100, 1, 0.05, 0.2) for kind in ("call", "put"))
    assert_within_error(found, np.array([-3 * call, put, 200]), 0.02)
    frame = found.to_frame()
    assert list(frame["name"]) == list(book)
    assert_allclose(frame["cash"] * np.exp(-0.05 * frame["time"]), found.price)


def test_a_trade_that_has_ended_is_worth_what_it_has_yet_to_pay():
    market = hj.Market(90, 0.05, as_of="2026-03-06", fixings={"2026-03-05": 107})
    trade = hj.Trade(hj.European("call", 100, "2026-03-05"), settlement=2, spread=0.01)
    found = hj.simulate(HESTON, market, trade)
    assert_allclose([found.price, found.error], [7 * np.exp(-0.06 * 3 / 365), 0], rtol=1e-14)
    assert str(found.to_frame()["date"][0].date()) == "2026-03-09"


def test_a_date_today_sees_the_spot_exactly():
    found = hj.simulate(BLACK, hj.Market(4468.17), hj.Digital(["call", "put"], 4468.17, 0))
    assert_array_equal(found.price, [0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "asian",
        "floating lookback",
        "floored cliquet",
        "target",
        "variance swap",
        "out on dates",
        "in",
        "note",
    ],
)
def test_a_trade_that_has_begun_agrees_with_the_pde(name):
    market = market_on("2025-07-16", closes(5, 0.1), dividends=None)
    contract = twins(market)[name][0]
    trade = (
        contract
        if isinstance(contract, hj.Trade)
        else hj.Trade(contract, settlement=20, spread=0.02)
    )
    exact = hj.price(BLACK, market, trade)
    assert (exact == 0) == (name == "out on dates")  # this history has knocked that one out
    found = hj.simulate(BLACK, market, trade, steps=16)
    assert_within_error(found, exact, max(abs(exact) / 25, 0.005))


@pytest.mark.slow
@pytest.mark.parametrize("knock", ["in", "out"])
def test_a_barrier_on_a_dated_note_agrees_with_the_pde(knock):
    market = market_on("2025-10-16", dict.fromkeys(closes(0), 100.0))
    option = hj.Barrier(
        note(MONTHS, trigger=104, memory=False), 95, knock=knock, rebate=30, watch=MONTHS
    )
    assert_within_error(hj.simulate(BLACK, market, option), hj.price(BLACK, market, option), 0.3)


@pytest.mark.slow
def test_a_quanto_barrier_under_every_feature_at_once_agrees_with_the_pde():
    leverage = hj.Leverage([0.5], [70, 100, 130], [[1.3, 1, 0.8], [1.2, 1, 0.9]])
    model = hj.WithLeverage(
        hj.WithJumps(hj.Garch(0.04, 2, 0.05, 1.5, -0.6), 1, -0.1, 0.1), leverage
    )
    market = hj.Market(100, 0.03, 0.01, hj.Dividends([0.4], [4]))
    barrier = hj.Barrier(PUT, 70, 125, rebate=2, watch=hj.Window(0.2, 0.8))
    option = hj.Quanto(
        barrier, rate=0.06, fx_volatility=0.4, correlation=0.6, variance_correlation=0
    )
    assert_within_error(hj.simulate(model, market, option), hj.price(model, market, option), 0.15)


def test_the_error_covers_the_bias_of_long_steps():
    model = hj.WithLeverage(BLACK, lambda spot: 100 / spot)
    found = hj.simulate(model, hj.Market(100), hj.European("put", 70, 1), paths=2**17, steps=4)
    exact = 20 * norm.pdf(1.5) - 30 * norm.cdf(-1.5)
    assert abs(found.price - exact) > 10 * found.standard_error
    assert_within_error(found, exact, 0.2)


def test_the_error_covers_what_no_path_reaches():
    wild = hj.simulate(hj.BlackScholes(10), MARKET, hj.European(["call", "put"], 100, 1))
    assert_within_error(wild, np.array([100, 100 * np.exp(-0.05)]), np.array([250, 0.01]))
    rare = hj.simulate(BLACK, MARKET, hj.Digital("put", 35, 1))
    assert_within_error(rare, np.exp(-0.05) * norm.cdf((np.log(0.35) - 0.03) / 0.2), 1e-4)


def test_the_counts_that_met_a_tolerance_give_the_same_price_again():
    found = hj.simulate(HESTON, MARKET, PUT, tol=0.06)
    assert_within_error(found, hj.fourier_price(HESTON, MARKET, PUT), 0.06)
    again = hj.simulate(HESTON, MARKET, PUT, paths=found.paths, steps=found.steps)
    assert found.paths > 2**13
    assert_allclose([again.price, again.error], [found.price, found.error], rtol=1e-9)


@pytest.mark.parametrize(
    ("option", "options", "message"),
    [
        (hj.American("put", 100, 1), {}, "American: simulate cannot price early exercise"),
        (hj.Barrier(hj.American("put", 100, 1), 80), {}, "American: simulate cannot"),
        (hj.Book({"b": hj.Bermudan("put", 100, [1])}), {}, "trade 'b': Bermudan: simulate cannot"),
        (Chooser(), {}, "Chooser: its on_date runs backward"),
        (PUT, {"tol": 1e-6}, r"tol=1e-06 would take about .* paths .* hours"),
        (PUT, {"tol": 0}, "tol must be one positive"),
        (PUT, {"tol": 1, "paths": 100}, "give tol, or paths and steps"),
        (PUT, {"paths": 0}, "paths must be a whole number"),
        (PUT, {"steps": 2.5}, "steps must be a whole number"),
        (PUT, {"seed": -1}, "seed must be a whole number"),
        ([PUT], {}, "pass Book"),
        (hj.Book({}), {}, "no trades"),
        (
            hj.Book({x: hj.Trade(PUT, underlying=x) for x in "AB"}),
            {},
            "a book is priced in one market",
        ),
    ],
)
def test_refusals(option, options, message):
    with pytest.raises(ValueError, match=message):
        hj.simulate(HESTON, MARKET, option, **options)


def test_a_payment_that_is_not_finite_is_a_failure():
    with pytest.raises(RuntimeError, match="the simulation failed"):
        hj.simulate(BLACK, MARKET, hj.Payoff(lambda spot: jnp.log(spot - 80), 1))


def test_sampled_paths_have_the_models_moments():
    market = hj.Market(100, 0.05, as_of="2026-01-01", dividends=hj.Dividends(["2026-03-15"], [3]))
    dates = ["2026-01-01", "2026-03-15", "2027-01-01"]
    spots, variances = hj.sample_paths(HESTON, market, dates, paths=20_001, steps=16)
    assert spots.shape == variances.shape == (20_001, 3) and variances.min() >= 0
    assert_allclose(spots.mean(0), market.forward(dates), rtol=1e-3)
    assert_allclose(
        variances.mean(0), 0.05 - 0.01 * np.exp(-1.5 * np.array([0, 0.2, 1])), rtol=0.01
    )
    assert_array_equal(hj.sample_paths(HESTON, market, dates, paths=5, steps=16).spots, spots[:5])
    for times, message in ([1, 0.5], "one increasing list"), ([-1], "today or later"):
        with pytest.raises(ValueError, match=message):
            hj.sample_paths(HESTON, market, times, paths=5)


@pytest.mark.slow
def test_the_command_prints_the_simulation_beside_the_pde_or_alone(capsys):
    def rows(flags):
        assert (
            main(["price", "--model", "black-scholes", "--volatility", "0.2", *flags.split()]) == 0
        )
        return capsys.readouterr().out

    (row,) = json.loads(rows("--strike 100 --simulate --format json"))
    assert list(row)[-2:] == ["simulated", "simulated_error"]
    assert 0 < abs(row["simulated"] - row["price"]) < row["simulated_error"] < 0.02
    cliquet = "--contract cliquet --times 0,0.5,1 --floor 0 --dividends 0.2:1"
    text = rows(f"{cliquet} --simulate")
    assert "The PDE has no price" in text and text.splitlines()[-2].split() == [
        "maturity",
        *list(row)[-2:],
    ]
    assert main(["price", *cliquet.split()]) == 2
    assert "Add --simulate" in capsys.readouterr().err


def test_the_error_covers_a_strike_that_only_the_far_tail_reaches():
    found = hj.simulate(hj.BlackScholes(0.8), MARKET, hj.European("call", 1e6, 30))
    assert_within_error(found, black_scholes("call", 100, 1e6, 30, 0.05, 0.8), 300)
