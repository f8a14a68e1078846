"""What `explain` takes each trade to have done between its two days, worked out by hand."""

import dataclasses

import numpy as np
import pytest
from checks import assert_allclose
from test_risk import Call

import hocjax as hj
from hocjax._books.attribution.overnight import overnight, with_earlier_close
from hocjax._contracts.linear import Cash
from hocjax._contracts.position import main_contract

FRIDAY, MONDAY, TUESDAY, WEDNESDAY = "2026-03-06", "2026-03-09", "2026-03-10", "2026-03-11"
CALL, DATED = hj.European("call", 100, 0.5), hj.European("call", 100, "2026-12-18")
TERMS = {"strike": 100, "trigger": 100, "coupon": 1, "coupon_barrier": 90, "protection": 95}


def held(option, closes):
    """Three of it, from Friday to Wednesday, with the spot at 100 in both fits."""
    before, after = (hj.Market(100.0, as_of=day, fixings=closes) for day in (FRIDAY, WEDNESDAY))
    found = overnight(hj.Book({"it": (3, option)}), *with_earlier_close(before, after), 0.0)
    return found, main_contract(found.after["it"][1])


@pytest.mark.parametrize(
    ("day", "events"), [(FRIDAY, "paid"), (MONDAY, "knocked, ended, paid")], ids=["first", "later"]
)
@pytest.mark.parametrize(
    "option",
    [
        hj.Barrier(CALL, 95, rebate=2),
        hj.Barrier(CALL, 95, rebate=2, watch=hj.Window(0, 0.5)),
        hj.Trade(hj.Barrier(CALL, 95, rebate=2), start=FRIDAY),
        hj.Barrier(DATED, 95, rebate=2),
    ],
    ids=["in years", "window", "start", "dated"],
)
def test_a_close_between_the_fits_knocks_out_and_pays_the_rebate(option, day, events):
    found, left = held(option, {FRIDAY: 100, MONDAY: 99, TUESDAY: 99} | {day: 90})
    assert isinstance(left, Cash) and left.amount == 0
    assert found.cash.tolist() == [6] and found.events == (events,)


def test_a_close_between_the_fits_knocks_in_a_note_in_years():
    note = hj.Autocallable([0.25, 0.5], **TERMS, watch=hj.Window(0, 0.5))
    found, left = held(note, {MONDAY: 94, TUESDAY: 99})
    assert left.knocked_in and found.events == ("knocked",)
    assert_allclose(left.times, np.array([0.25, 0.5]) - 5 / 365, rtol=0, atol=1e-13)
    assert not held(note, {MONDAY: 96, TUESDAY: 99})[1].knocked_in


def test_a_time_of_zero_is_fixed_on_the_earlier_day():
    _, left = held(hj.ForwardStart("put", 0.9, 0, 0.25), {FRIDAY: 110})
    assert type(left) is hj.European
    assert_allclose([left.strike, left.maturity], [99, 0.25 - 5 / 365], rtol=1e-12)
    assert held(hj.Asian("put", 100, [0, 0.25, 0.5]), None)[1].fixed[-1] == 100


def test_a_touch_that_no_close_confirms_is_named():
    option = hj.Trade(hj.Barrier(DATED, 100.5), start=FRIDAY)
    before, after = hj.Market(100.0, as_of=FRIDAY), hj.Market(103.0, as_of=MONDAY)
    for close, names in {102: ["it"], 100: []}.items():
        markets = with_earlier_close(dataclasses.replace(before, fixings={FRIDAY: close}), after)
        assert overnight(hj.Book({"it": option}), *markets, 0).revived == names


def test_a_contract_of_ones_own_in_years_is_refused_once_touched():
    with pytest.raises(ValueError, match="trade 'it': its barrier is touched between"):
        held(hj.Barrier(Call(100, 0.5), 95, watch=hj.Window(0, 0.5)), {MONDAY: 90})
    _, left = held(hj.Barrier(Call(100, 0.5), 101, knock="in"), None)
    assert not isinstance(left, hj.Barrier)
    assert_allclose(left.maturity, 0.5 - 5 / 365)


def test_a_rebate_that_may_be_unpaid_needs_every_close_before_its_touch():
    def value(today, rebate):
        option = hj.Barrier(DATED, 95, rebate=rebate)
        market = hj.Market(100, as_of=today, fixings={FRIDAY: 94})
        trade = hj.Trade(option, start="2026-01-02", settlement=2)
        return hj.price(hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7), market, trade)

    with pytest.raises(ValueError, match="needs the close of 2026-01-02"):
        value(TUESDAY, 3)
    assert value(TUESDAY, 0) == 0 and value(WEDNESDAY, 3) == 0


def test_a_quanto_stays_one_when_it_is_replayed():
    terms = {"rate": 0.02, "fx_volatility": 0.1, "correlation": 0.3}
    option = hj.Barrier(CALL, 95, knock="in")
    found, left = held(hj.Trade(hj.Quanto(option, **terms)), {MONDAY: 90})
    assert type(left) is hj.European and found.after["it"][1].quanto.correlation == 0.3
