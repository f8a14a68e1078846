"""Trades that have begun: `after`, a note's state, and `ByDate`."""

import dataclasses

import jax.numpy as jnp
import monte_carlo
import numpy as np
import pytest
from checks import assert_allclose
from grids import SMALL

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), hj.Market(100, 0.03, 0.01)
QUARTERS = np.linspace(0.25, 1, 4)
TERMS = {"strike": 100, "trigger": 105, "coupon": 2, "coupon_barrier": 95, "protection": 80}
NOTE, CALL = hj.Autocallable(QUARTERS, memory=True, **TERMS), hj.European("call", 100, 1)


class Coupons(hj.Contract):
    """Its rules count its dates and use its maturity, so its fields cannot simply be moved up."""

    times: list[float]
    amounts: list[float]
    schedules = ("times", "amounts")

    @property
    def dates(self):
        return self.times

    @property
    def maturity(self):
        return self.times[-1]

    def payoff(self, spot):
        return 100 * self.maturity + 0 * spot

    def on_date(self, index, spot, values):
        return values + jnp.asarray(self.amounts)[index]


class Chooser(hj.Contract):
    dates: list[float]
    maturity: float

    def payoff(self, spot):
        return jnp.maximum(spot - 100, 0), jnp.maximum(100 - spot, 0)

    def on_date(self, index, spot, values):
        return jnp.maximum(*values), values[1]


def price(option, market=MARKET):
    return hj.price(MODEL, market, option, grid=SMALL)


def test_a_model_loses_the_pieces_that_have_ended():
    table = hj.Leverage([0.25, 1], [[80, 120], [70, 130], [60, 140]], [[1, 2], [3, 4], [5, 6]])
    theta = hj.Piecewise([0.5, 0.75], [0.04, 0.05, 0.06])
    later = hj.after(0.5, hj.WithLeverage(hj.Heston(0.04, 1.5, theta, 0.3, -0.7), table))
    assert later.model == hj.Heston(0.04, 1.5, hj.Piecewise([0.25], [0.05, 0.06]), 0.3, -0.7)
    assert later.leverage == hj.Leverage([0.5], [[70, 130], [60, 140]], [[3, 4], [5, 6]])
    assert (
        hj.after(3, hj.WithLeverage(MODEL, hj.Leverage([1], [90], [[1], [2]]))).leverage(1.0) == 2
    )


@pytest.mark.parametrize("time", [0.1, 0.5, 0.7, 2, 3])
def test_a_market_keeps_its_forward_rates(time):
    curve = hj.Curve([0, 0.5, 1, 2], [0.01, 0.02, 0.03, 0.025])
    market = hj.Market(100, curve, 0.01, hj.Dividends([0.5, 1], [1, 2]))
    later, times = hj.after(time, market), np.array([0.05, 0.6, 4])
    assert_allclose(later._discount(times), market._discount(times + time) / market._discount(time))
    left = [] if later.dividends is None else later.dividends.times + time
    assert_allclose(left, [each for each in (0.5, 1) if each > time])
    assert (later.spot, later.dividend_yield) == (100, 0.01)


def test_dates_move_up_and_past_ones_drop_out():
    by_date = {"trigger": [104, 103, 102, 101], "coupon": hj.ByDate([1, 2, 3, 4]), "watch": [0.1]}
    left = {"trigger": [103, 102, 101], "coupon": hj.ByDate([2, 3, 4]), "times": [0, 0.25, 0.5]}
    pairs = [
        (CALL, hj.European("call", 100, 0.5)),
        (hj.American(["call", "put"], 90, [0.5, 2]), hj.American(["call", "put"], 90, [0, 1.5])),
        (hj.ForwardStart("put", 1, 0.5, 1), hj.ForwardStart("put", 1, 0, 0.5)),
        (hj.Payoff(jnp.log, 1), hj.Payoff(jnp.log, 0.5)),
        (dataclasses.replace(NOTE, **by_date), dataclasses.replace(NOTE, **left)),
    ]
    for today, later in pairs:
        assert hj.after("6m", today) == later
    books = (hj.Book({str(i): (2, x) for i, x in enumerate(each)}) for each in (pairs[0], pairs[4]))
    assert [hj.after(0.25, book)["1"][1].maturity for book in books] == [0.25, 0.25]
    assert hj.after(0.1 + 0.2, hj.European("put", 1, 0.3)).maturity == 0


def test_a_contract_of_ones_own_keeps_its_rules():
    bond = Coupons([0.25, 0.5, 1, 2], [1, 2, 3, 4])
    later = hj.after(0.2, hj.after(0.3, bond))
    assert later.maturity == 1.5 and repr(later) == f"after(0.5, {bond!r})"
    assert_allclose(price(later), 2 + 3 * np.exp(-0.015) + 204 * np.exp(-0.045), rtol=1e-7)


@pytest.mark.parametrize(
    ("time", "thing", "message"),
    [
        (1.5, CALL, "European: after 1.5 years it has expired"),
        (0.75, hj.Book({"old": hj.Digital("put", 1, 0.5)}), "trade 'old': Digital: .* expired"),
        (0.6, hj.ForwardStart("put", 1, 0.5, 1), "its strike has been set by a past spot"),
        (0.6, Chooser([0.5], 1), "which of its 2 states"),
        (-1, CALL, "time must be one concrete number"),
        ("soon", CALL, "time must be one concrete number"),
        (1, hj.Curve([1], [0.1]), "thing must be a model, a market, a contract or a Book"),
    ],
)
def test_what_cannot_be_moved_is_refused(time, thing, message):
    with pytest.raises(ValueError, match=message):
        hj.after(time, thing)


def test_a_note_that_has_begun_obeys_identities():
    certain = dataclasses.replace(NOTE, coupon_barrier=0)
    owed = price(dataclasses.replace(certain, missed=3)) - price(certain)
    assert_allclose(owed, 3 * 2 * np.exp(-0.03 / 4), rtol=1e-6)
    # Knocked in, never called and with no coupon, it is a bond less a put.
    bare = dataclasses.replace(NOTE, trigger=np.inf, coupon=0, knocked_in=True, watch=[0.5])
    put = hj.fourier_price(MODEL, MARKET, hj.European("put", 100, 1))
    assert_allclose(price(bare), 100 * np.exp(-0.03) - put, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"knocked_in": True, "missed": 2},
        {"coupon": hj.ByDate([1, 2, 4, 8]), "coupon_barrier": hj.ByDate([104, 100, 96, 90])},
    ],
)
def test_a_note_against_simulation(changes):
    note = dataclasses.replace(NOTE, **changes)
    mean, error = monte_carlo.autocallable(MODEL, MARKET, note, 64, 150_000)
    assert abs(price(note) - mean) < 3.5 * error < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"missed": 1.5}, "missed must be a whole number"),
        ({"missed": 1, "memory": False}, "missed must be 0 without memory"),
        ({"missed": 1, "coupon": hj.ByDate([1, 2, 3, 4])}, "Add what is owed to the first coupon"),
        ({"knocked_in": 1}, "knocked_in must be True or False"),
        ({"coupon": hj.ByDate([1, 2])}, "coupon must have an entry for each of the 4 times"),
        ({"coupon_barrier": hj.ByDate([1, 2, -3, 4])}, "coupon_barrier must be zero or more"),
        ({"protection": hj.ByDate([1, 2, 3, 4])}, "protection must be a real number"),
    ],
)
def test_bad_notes(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(NOTE, **changes)


def test_a_barrier_is_taken_not_to_have_been_touched():
    later, steps = hj.after(0.5, CALL), hj.ByDate([130, 125, 120, 115])
    pairs = [
        (hj.Barrier(CALL, 80, knock="in"), hj.Barrier(later, 80, knock="in")),
        (
            hj.Barrier(CALL, 80, steps, watch=QUARTERS),
            hj.Barrier(later, 80, hj.ByDate([125, 120, 115]), watch=[0, 0.25, 0.5]),
        ),
        (
            hj.NoTouch(1, 80, watch=hj.Window(0.25, 0.75)),
            hj.NoTouch(0.5, 80, watch=hj.Window(0, 0.25)),
        ),
        (hj.Barrier(CALL, 80, watch=[0.25]), later),
    ]
    for today, moved in pairs:
        assert hj.after(0.5, today) == moved
    over = {"lower": 80, "watch": hj.Window(0, 0.5)}
    ended = (
        hj.Barrier(CALL, knock="in", rebate=3, **over),
        hj.NoTouch(1, **over),
        hj.OneTouch(1, **over),
    )
    found = [price(hj.after(0.5, each)) for each in ended]
    assert_allclose(found, np.exp(-0.015) * np.array([3, 1, 0]), atol=1e-8)


@pytest.mark.slow
def test_levels_by_date_against_simulation_and_parity():
    lower, upper = np.array([80, 85, 95, 105]), np.array([112, 140, 125, 130])
    spots = np.array([*monte_carlo.heston_spots(MODEL, MARKET, 1, 64, 100_000)])[15::16]
    inside = (spots > lower[:, None, None]) & (spots < upper[:, None, None])
    paid = np.exp(-0.03) * inside.all(axis=0) * np.maximum(spots[-1] - 100, 0)
    mean, error = monte_carlo.mean_and_error(paid)
    terms = {"lower": hj.ByDate(lower), "upper": hj.ByDate(upper), "watch": QUARTERS}
    out, knocked_in = (price(hj.Barrier(CALL, knock=x, **terms)) for x in ("out", "in"))
    assert abs(out - mean) < 3.5 * error < 0.06
    assert_allclose(out + knocked_in, hj.fourier_price(MODEL, MARKET, CALL), atol=3e-3)
    # Several strikes share one transposed solve, which has to see the same levels.
    several = hj.Barrier(hj.European("call", [100, 110], 1), **terms)
    assert_allclose(price(several)[0], out, atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"lower": hj.ByDate([80, 90])}, "lower is a ByDate, so watch must be a list of times"),
        ({"upper": hj.ByDate([120]), "watch": [0.5, 1]}, "an entry for each of the 2 times"),
        ({"lower": 90, "upper": hj.ByDate([120, 85]), "watch": [0.5, 1]}, "must be below upper"),
    ],
)
def test_bad_levels_by_date(terms, message):
    with pytest.raises(ValueError, match=message):
        hj.Barrier(CALL, **terms)
