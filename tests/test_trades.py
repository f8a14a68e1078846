"""Trades that have begun: their history, their settlement and their cash."""

import dataclasses
import datetime

import dated_oracles
import desk
import grids
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from desk import END, MODEL, MONTHS, RATE, START, YIELD, day, market_on, years
from grids import SMALL, TINY

import hocjax as hj
from hocjax._history import ledger, seasoned

FLAT = dict.fromkeys(desk.DAYS.tolist(), 100.0)
PUT = hj.European("put", 100, END)
BOOKED = {"settlement": 2, "calendar": "NYSE"}
# Tuesday 15 July is one of `MONTHS`. Two business days after Friday 15 August are four days.
TUESDAY, FRIDAY = MONTHS[6], MONTHS[7]


def price(market, option, grid=TINY):
    return hj.price(MODEL, market, option, grid=grid)


def undated(market):
    return dataclasses.replace(market, as_of=None, fixings=None)


def history(**closes):
    """Flat at 100, but for the closes such as `jul_15=90` in 2025."""
    dated = {
        datetime.datetime.strptime(f"2025_{x}", "%Y_%b_%d").date(): y for x, y in closes.items()
    }
    return FLAT | dated


def discount(days, rate=RATE):
    return np.exp(-rate * np.asarray(days) / 365)


QUICK = ("asian", "lookback", "out on dates", "in", "note", "forward start")
NAMES = list(desk.twins(market_on("2025-07-16", FLAT)))


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in NAMES]
)
def test_a_history_gives_the_state_that_is_spelled_out(name):
    for seed, today, is_closed in [
        (1, "2025-08-01", False),
        (2, FRIDAY, False),
        (5, "2025-12-16", True),
        (5, "2025-02-18", True),
        (2, "2025-06-16", True),
    ]:
        market = market_on(today, desk.closes(seed), is_closed)
        dated, twin = desk.twins(market)[name]
        right = 0 if twin is None else price(undated(market), twin)
        right += float(desk.paid_today(market).get(name, 0))
        assert_allclose(price(market, dated), right, atol=1e-9)


def test_todays_fixing_is_the_close_if_there_is_one_and_else_the_spot():
    asian, closed = hj.Asian("call", 90, MONTHS), market_on(FRIDAY, history(aug_15=113), True)
    times, fixed = years(MONTHS[7:], FRIDAY), [100] * 7
    moved = dataclasses.replace(closed, spot=104)
    right = price(undated(moved), hj.Asian("call", 90, times[1:], fixed=[*fixed, 113]))
    assert_allclose(price(moved, asian), right, atol=1e-9)
    is_open = dataclasses.replace(market_on(FRIDAY, FLAT), spot=104)
    right = price(undated(moved), hj.Asian("call", 90, times[1:], fixed=[*fixed, 104]))
    assert_allclose(price(is_open, asian), right, atol=5e-3)


@pytest.mark.parametrize(
    ("contract", "closes", "owed"),
    [
        (hj.European("put", 110, FRIDAY), {"aug_15": 103}, 7),
        (hj.Asian("call", 90, MONTHS[4:8]), {"aug_15": 104}, 11),
        (hj.Barrier(PUT, 92, rebate=3, watch=MONTHS), {"aug_15": 92}, 3),
        (hj.OneTouch(END, 92, watch=hj.Window(START, END)), {"aug_15": 91}, 1),
        (desk.note(MONTHS), {"jun_16": 90, "jul_15": 90, "aug_15": 113}, 103),
        (hj.TargetForward("call", 98, MONTHS, target=20), {"aug_15": 113}, 6),
    ],
    ids=lambda x: type(x).__name__,
)
def test_one_that_has_ended_is_worth_what_it_has_yet_to_pay(contract, closes, owed):
    trade, closes = hj.Trade(contract, **BOOKED, spread=0.02), history(**closes)
    found = [price(market_on(f"2025-08-{x}", closes), trade) for x in (18, 19, 20)]
    assert_allclose(found, [owed * discount(1, RATE + 0.02), owed, 0], atol=1e-7)
    assert_allclose(price(market_on(FRIDAY, closes, True), contract), owed, atol=1e-9)
    assert_allclose(ledger(trade, market_on("2025-08-20", closes), day("2025-08-19")).cash, owed)


def test_gains_that_reach_the_target_but_for_rounding_end_it():
    closes = history(feb_18=100.1, mar_17=100.1, apr_15=100.1, may_15=90)
    trade = hj.Trade(hj.TargetForward("call", 100, MONTHS, target=0.3), **BOOKED)
    assert sum(closes[date] - 100 for date in MONTHS[:4].tolist()) < 0.3
    assert seasoned(market_on("2025-05-16", closes), trade)[1].amount == 0


def test_one_that_is_long_over_needs_no_fixings():
    option = hj.Asian("call", [90, 100], MONTHS[:3])
    assert_allclose(price(hj.Market(100, as_of="2025-08-01"), option), [0, 0])


def test_each_payment_is_discounted_from_its_own_payment_date():
    """A note that is never called or at risk is a bond. One coupon is fixed and not yet paid."""
    bond = desk.note(MONTHS, trigger=np.inf, coupon_barrier=0, protection=0)
    paid = np.busday_offset(MONTHS[6:], 2, holidays=["2026-01-19"])
    flows, times = np.array([1, 1, 1, 1, 1, 1, 101]), years(paid, "2025-07-16")
    curve = hj.Curve(["2025-09-01", "2026-03-02"], [0.03, 0.06])
    market, trade = market_on("2025-07-16", FLAT, rate=curve), hj.Trade(bond, **BOOKED, spread=0.02)
    values = flows * np.asarray(market.discount(times)) * np.exp(-0.02 * times)
    assert_allclose(price(market, trade), values.sum(), rtol=1e-7)


@pytest.mark.slow
def test_the_greeks_count_the_delays_and_the_spread():
    bond = desk.note(MONTHS, trigger=np.inf, coupon_barrier=0, protection=0)
    times = years(np.busday_offset(MONTHS[6:], 2, holidays=["2026-01-19"]), TUESDAY)
    values = np.array([1, 1, 1, 1, 1, 1, 101]) * np.exp(-(RATE + 0.02) * times)
    trade = hj.Trade(bond, **BOOKED, spread=0.02)
    found = hj.greeks(MODEL, market_on(TUESDAY, FLAT, True), trade, grid=TINY, parameters=False)
    right = [values.sum(), (RATE + 0.02) * values.sum(), -values @ times]
    assert_allclose([found.price, found.theta, found.rho], right, rtol=1e-5)


def test_a_settlement_and_a_spread_only_discount_a_european():
    market, trade = market_on(TUESDAY, FLAT), hj.Trade(PUT, **BOOKED, spread=0.02)
    factor = discount(5, RATE + 0.02) * discount(184, 0.02)  # it is paid after a long weekend
    assert_allclose(price(market, trade), factor * price(market, PUT), rtol=1e-9)
    exact = hj.fourier_price(MODEL, market, PUT)
    assert_allclose(hj.fourier_price(MODEL, market, trade), factor * exact)
    volatility = hj.implied_volatility(exact, market, PUT)
    assert_allclose(hj.implied_volatility(factor * exact, market, trade), volatility)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "today"), [(0, "2025-04-01"), (1, "2025-08-01")])
def test_against_quantlib(seed, today):
    market = market_on(today, desk.closes(seed))
    problems = [dated_oracles.asian(market, each) for each in ("geometric", "arithmetic")]
    problems += [dated_oracles.barrier(market, knock) for knock in ("out", "in")]
    for model, trade, right in problems:
        assert_allclose(hj.price(model, market, trade, grid=grids.FLAT), right, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["2025-06-13", "2025-10-14"])
def test_a_notes_value_and_cash_do_not_jump(first):
    """On this path it is knocked in on 16 June, and called with its arrears on 15 October."""
    trade = hj.Trade(desk.note(MONTHS, watch=MONTHS), **BOOKED)
    days = desk.DAYS[np.datetime64(first) <= desk.DAYS][:6]
    jumps = [*dated_oracles.daily_jumps(trade, desk.closes(6), days, grids.FLAT)]
    assert_allclose(jumps, np.zeros((5, 2)), atol=0.03)


def test_coupons_in_arrears_that_differ_by_date():
    market = market_on("2025-08-01", history(jun_16=90, jul_15=90))
    dated = desk.note(MONTHS, coupon=hj.ByDate(np.arange(13)))
    twin = desk.note(years(MONTHS[7:], "2025-08-01"), coupon=hj.ByDate([18, 8, 9, 10, 11, 12]))
    assert_allclose(price(market, dated), price(undated(market), twin), atol=1e-9)


def test_each_of_several_barriers_meets_its_own_fate():
    market = market_on("2025-08-01", history(jul_31=90))

    def knock_in(lower):
        return hj.Trade(hj.Barrier(PUT, lower, knock="in"), start=START)

    both = price(market, knock_in([85, 95]))
    assert_allclose(both, [price(market, knock_in(85)), price(market, PUT)], atol=1e-9)
    book = hj.Book({"a": knock_in(85), "b": (2, knock_in(95)), "c": hj.Trade(PUT, **BOOKED)})
    assert_allclose(price(market, book), [*both * np.array([1.0, 2.0]), both[1] * discount(5)])


def test_a_barrier_sees_only_the_closes_while_it_was_watched():
    market = market_on("2025-08-01", history(mar_3=80))
    untouched = price(undated(market), hj.NoTouch(years(END, "2025-08-01"), 92))
    for start, right in (("2025-03-03", 0), ("2025-03-04", untouched)):
        assert_allclose(price(market, hj.Trade(hj.NoTouch(END, 92), start=start)), right)
    ends_today = hj.NoTouch(END, 92, watch=hj.Window("2025-03-04", "2025-08-01"))
    found = price(dataclasses.replace(market, spot=[90, 100]), ends_today)
    assert_allclose(found, [0, discount(167)], atol=1e-7)


class Highest(hj.PathContract):
    dates: list[float]
    start: float = 0.0

    def update(self, index, spot, running):
        return jnp.maximum(running, jnp.where(spot > 105, index.astype(spot.dtype) + 1, 0))

    def payoff(self, spot, running):
        return running


class Coupons(hj.Contract):
    dates: list[float]
    maturity: float

    def payoff(self, spot):
        return 0 * spot

    def on_date(self, index, spot, values):
        return values + index.astype(spot.dtype)


def test_a_users_running_number_is_replayed():
    market = dataclasses.replace(market_on("2025-12-16", history(jul_15=106)), spot=40)
    assert_allclose(price(market, Highest(MONTHS)), 7 * discount(30), rtol=1e-6)


def test_a_users_backward_contract_loses_its_past_dates():
    market = market_on("2025-12-01", FLAT)
    assert_allclose(price(market, Coupons(MONTHS, END)), [11, 12] @ discount([14, 45]), rtol=1e-7)


def without(*dates):
    return {date: close for date, close in FLAT.items() if str(date) not in dates}


WATCHED = hj.Barrier(PUT, 92)
A_WEEK = [f"2025-06-0{day}" for day in range(2, 7)]


@pytest.mark.parametrize(
    ("closes", "option", "message"),
    [
        (without("2025-04-15"), hj.Asian("put", 100, MONTHS), "Asian: .* fixing of 2025-04-15, "),
        (without("2025-04-15"), desk.note(MONTHS), "fixing of 2025-04-15, which fixings lacks"),
        (without("2025-04-15"), hj.Barrier(PUT, 92, watch=MONTHS), "fixing of 2025-04-15"),
        (without(*A_WEEK), hj.Trade(WATCHED, start=START), "close of 2025-06-02 and of 4 more"),
        (without("2025-07-15"), hj.Trade(WATCHED, start=START, **BOOKED), "close of 2025-07-15"),
        (history(mar_3=92), WATCHED, r"close of 2025-03-03 .* Trade\(contract, start="),
        (
            dict.fromkeys(FLAT, 1e4) | {day("2025-07-16"): 100},
            hj.Asian("put", 100, MONTHS),
            "fixing of 2025-07-15 is 10000 and the spot is 100",
        ),
        (FLAT, hj.Trade(Coupons(MONTHS, END), **BOOKED), "fixed on 2025-07-15 is needed"),
        (FLAT, Highest(MONTHS, [0, 1]), "cannot have arrays for terms"),
    ],
)
def test_a_history_that_does_not_settle_the_state_is_refused(closes, option, message):
    market = market_on("2025-07-16", closes)
    with pytest.raises(ValueError, match=message):
        price(market, option)
    if not isinstance(option, Highest):
        with pytest.raises(ValueError, match=f"^trade 'old': .*{message}"):
            price(market, hj.Book({"fine": PUT, "old": option}))


def test_a_fixing_after_the_end_is_not_needed():
    closes = {date: x for date, x in history(mar_17=113, mar_3=92).items() if date.month < 4}
    market = hj.Market(100, as_of="2025-08-01", fixings=closes)
    for option in (desk.note(MONTHS), hj.Trade(WATCHED, start=START)):
        assert seasoned(market, option)[1].amount == 0


def test_the_ledger_says_what_happened():
    trade = hj.Trade(desk.note(MONTHS, watch=hj.Window(START, END)), **BOOKED)
    market = market_on("2025-08-20", history(jul_15=90, jul_30=88, aug_15=113))
    found = [
        (str(x.date), x.what, x.amount) for x in ledger(trade, market, day("2025-06-17")).entries
    ]
    assert found == [
        ("2025-06-18", "paid", 1),
        ("2025-07-15", "fixed", 90),
        ("2025-07-30", "knocked", 88),
        ("2025-08-15", "fixed", 113),
        ("2025-08-15", "ended", 113),
        ("2025-08-19", "paid", 102),
    ]


@pytest.mark.parametrize("name", ["asian", "out on dates", "note"])
def test_a_new_day_or_fixing_compiles_nothing(name, compiled):
    trade = hj.Trade(desk.twins(market_on("2025-07-16", FLAT))[name][0], **BOOKED)
    price(market_on("2025-03-03", FLAT), trade)
    compiled.clear()
    for today in ("2025-03-04", "2025-03-17", "2025-08-01", "2026-01-02"):
        price(market_on(today, FLAT), trade)
    assert not compiled


@pytest.mark.slow
def test_under_transforms_a_traced_barrier_meets_its_history():
    market = market_on("2025-08-18", history(aug_15=90))

    def value(lower, market):
        out = hj.Barrier(PUT, lower, rebate=3, watch=MONTHS)
        return price(market, hj.Trade(out, **BOOKED))

    plain = [value(lower, market) for lower in (85.0, 95.0)]
    assert_allclose(plain[1], 3 * discount(1))
    mapped = jax.jit(jax.vmap(value, (0, None)))(np.array([85.0, 95.0, -1.0]), market)
    assert_allclose(mapped[:2], plain, atol=1e-9)
    assert np.isnan(mapped[2])
    slopes = jax.grad(value, 1)(95.0, market)
    assert_allclose([slopes.spot, slopes.rate], [0, -plain[1] / 365], atol=1e-7)


@pytest.mark.slow
def test_an_asian_with_a_later_expiry():
    market, times = hj.Market(100, RATE, YIELD), [0.25, 0.5]
    early = price(market, hj.Asian("call", 100, times))
    assert_allclose(
        price(market, hj.Asian("call", 100, times, expiry=1)), early * np.exp(-RATE / 2)
    )
    # With one fixing, the mean is the strike of a forward start.
    for each in (market, dataclasses.replace(market, dividends=hj.Dividends([0.7], [2]))):
        floating, struck = hj.Asian("put", None, [0.5], expiry=1), hj.ForwardStart("put", 1, 0.5, 1)
        assert_allclose(price(each, floating, SMALL), price(each, struck, SMALL), atol=3e-3)
    dated, market = (
        hj.Asian("put", None, MONTHS[5:7], expiry=END),
        market_on(FRIDAY, history(jul_15=104)),
    )
    assert_allclose(price(market, dated), price(market, hj.European("put", 102, END)))


def test_hedges():
    market = hj.Market([90, 100], RATE, YIELD)
    right = market.spot * np.exp(-2 * YIELD) - 95 * np.exp(-2 * RATE)
    assert_allclose(price(market, hj.Forward(95, 2)), right, atol=1e-6)
    assert_allclose(price(market, hj.Share()), market.spot)


@pytest.mark.slow
def test_hedges_greeks_under_cash_dividends():
    market = hj.Market(100, RATE, YIELD, hj.Dividends([0.5], [2]))
    book = hj.Book({"share": (3, hj.Share()), "forward": hj.Forward(95, 1)})
    found = hj.greeks(MODEL, market, book, grid=SMALL, parameters=False)
    assert_allclose(np.array(found[:6])[:, 0], [300, 3, 0, 0, 0, 0], atol=1e-12)
    value = market.discount(1) * (market.forward(1) - 95)
    assert_allclose([found.price[1], found.delta[1]], [value, np.exp(-YIELD)], atol=1e-4)


@pytest.mark.slow
def test_risk_and_ladder_take_fixings():
    market = market_on("2025-08-18", history(jul_31=90, aug_15=104))
    strikes = np.array([90.0, 100, 110])
    volatilities = {"strike": strikes, "maturity": 0.5, "implied_volatility": [0.22, 0.2, 0.18]}
    quotes = hj.Quotes(**volatilities, spot=100, rate=RATE, as_of=market.as_of)
    fit = hj.calibrate(MODEL, quotes, fixed=["kappa", "theta", "xi"], method="fourier")
    trades = {
        "knocked in": hj.Trade(hj.Barrier(PUT, 92, knock="in"), start=START, **BOOKED),
        "put": PUT,
        "unpaid": hj.Trade(hj.European("call", 100, FRIDAY), **BOOKED),
        "share": hj.Share(),
    }
    risk = hj.risk(fit, hj.Book(trades), fixings=market.fixings)
    for column in (risk.value, risk.delta, risk.vega):
        assert_allclose(column[0], column[1] * discount(5), rtol=1e-4)
    assert_allclose(risk.value[2:], [4 * discount(1), 100], rtol=1e-7)
    assert_allclose([risk.delta[2:], risk.vega[2:]], [[0, 1], [0, 0]], atol=1e-6)
    ladder = hj.ladder(fit, hj.Book(trades), spots=1.1, fixings=market.fixings)
    puts = hj.fourier_price(fit.model, dataclasses.replace(fit.market, spot=[100, 110]), PUT)
    assert_allclose(ladder.change, [10 + (1 + discount(5)) * np.diff(puts)], atol=3e-3)
    with pytest.raises(ValueError, match="trade 'unpaid': .* but no fixings were given"):
        hj.risk(fit, hj.Book(trades))
