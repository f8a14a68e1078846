"""Each contract's forward rules, against payments that were worked out from its definition."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj
from hocjax._contracts.replay import first_touch, replayed

TIMES = np.array([1.0, 2.0, 3.0])
# Three paths: one that rises by 10% twice, one that dips and recovers, and one that falls.
PATHS = np.array([[100, 110, 121], [100, 80, 104], [100, 90, 72]], float)
CALL, PUT = hj.European("call", 100, 3), hj.European("put", 100, 3)
NOTE = hj.Autocallable(
    TIMES, strike=100, trigger=105, coupon=5, coupon_barrier=95, protection=70, memory=True
)
SQUARES = np.array(
    [
        2 * math.log(1.1) ** 2,
        math.log(0.8) ** 2 + math.log(1.3) ** 2,
        np.sum(np.log([0.9, 0.8]) ** 2),
    ]
)
LOCAL = {"local_floor": -0.15, "local_cap": 0.2}


class CappedCoupons(hj.PathContract):
    dates: list[float]
    start: float = 0.0

    def update(self, index, spot, running):
        return jnp.minimum(running + jnp.maximum(spot - 95, 0), 18)

    def cash(self, index, spot, running):
        return self.update(index, spot, running) - running


def payments(contract, paths=PATHS):
    """What it pays, with a row for each path and a column for each of `TIMES`."""
    sheet, touch = contract._term_sheet(), np.inf
    if sheet.knock:
        watcher = sheet.knock.watcher
        seen = watcher.watch if watcher.is_on_dates else TIMES
        touch = first_touch(watcher, seen, paths[:, np.searchsorted(TIMES, seen)])
    columns = np.searchsorted(TIMES, sheet.times)
    replay = replayed(sheet, len(columns), lambda index: paths[:, columns[index]], touch)
    zeros = 0 * paths[:, 0]
    return [
        sum((zeros + amount) * (time == each).astype(float) for time, amount in replay.payments)
        for each in TIMES
    ]


def at_the_end(*amounts):
    return [[0, 0, each] for each in amounts]


def note(**changes):
    return dataclasses.replace(NOTE, **changes)


CASES = [
    (CALL, at_the_end(21, 4, 0)),
    (hj.American("put", 100, 3), at_the_end(0, 0, 28)),
    (hj.Bermudan("put", 100, [2, 3]), at_the_end(0, 0, 28)),
    (hj.Digital("put", 104, 3), at_the_end(0, 0, 1)),
    (hj.Payoff(lambda spot: (spot - 100) ** 2, 3), at_the_end(441, 16, 784)),
    (hj.ForwardStart("call", 1.05, 2, 3), at_the_end(5.5, 20, 0)),
    (hj.Asian("call", 90, TIMES), at_the_end(61 / 3, 14 / 3, 0)),
    (hj.Asian("put", None, TIMES, fixed=[110]), at_the_end(0, 0, 21)),
    (
        hj.Asian("put", 100, [1, 2], average="geometric"),
        [[0, 0, 0], [0, 100 - 8000**0.5, 0], [0, 100 - 9000**0.5, 0]],
    ),
    (hj.Asian("call", None, [1, 2], expiry=3), at_the_end(16, 14, 0)),
    (hj.Asian("put", 100, [1, 2], expiry=3), at_the_end(0, 10, 5)),
    (hj.Forward(100, 3), at_the_end(21, 4, -28)),
    (hj.Lookback("call", TIMES, strike=100), at_the_end(21, 4, 0)),
    (hj.Lookback("put", TIMES, strike=100, fixed=[75]), at_the_end(25, 25, 28)),
    (hj.Lookback("call", TIMES), at_the_end(21, 24, 0)),
    (hj.Lookback("put", TIMES, fixed=[115]), at_the_end(0, 11, 43)),
    (hj.Cliquet(TIMES, **LOCAL), at_the_end(0.2, 0.05, -0.25)),
    (hj.Cliquet(TIMES, **LOCAL, floor=0, cap=0.15), at_the_end(0.15, 0.05, 0)),
    (hj.Cliquet(TIMES, **LOCAL, fixed=[50, 125]), at_the_end(0.25, 0.1, -0.2)),
    (hj.VarianceSwap(0.04, TIMES), at_the_end(*SQUARES / 2 - 0.04)),
    (hj.VarianceOption("call", 0, TIMES, years=1), at_the_end(*SQUARES)),
    (hj.VarianceOption("put", 0.04, TIMES), at_the_end(*np.maximum(0.04 - SQUARES / 2, 0))),
    (
        hj.TargetForward("call", 95, TIMES, target=12, gearing=2),
        [[5, 7, 0], [5, -30, 7], [5, -10, -46]],
    ),
    (
        hj.TargetForward("call", 95, TIMES, target=12, last="full"),
        [[5, 15, 0], [5, -15, 9], [5, -5, -23]],
    ),
    (
        hj.TargetForward("put", 95, TIMES, target=25, last="none", fixed=[85]),
        [[-5, -15, -26], [-5, 0, 0], [-5, 5, 0]],
    ),
    (NOTE, [[5, 105, 0], [5, 0, 110], [5, 0, 100]]),
    (note(memory=False, protection=75), [[5, 105, 0], [5, 0, 105], [5, 0, 72]]),
    (note(missed=2, knocked_in=True), [[15, 105, 0], [15, 0, 110], [15, 0, 72]]),
    (note(coupon=hj.ByDate([1, 2, 4])), [[1, 102, 0], [1, 0, 106], [1, 0, 100]]),
    (note(strike=130, protection=80, watch=[2]), [[5, 105, 0], [5, 0, 90], [5, 0, 7200 / 130]]),
    (hj.Barrier(CALL, lower=80, rebate=2), [[0, 0, 21], [0, 2, 0], [0, 0, 2]]),
    (hj.Barrier(PUT, lower=85, knock="in", rebate=2), at_the_end(2, 0, 28)),
    (hj.Barrier(CALL, upper=hj.ByDate([105, 115]), watch=[1, 2]), at_the_end(21, 4, 0)),
    (hj.Barrier(CALL, lower=85, rebate=2, watch=hj.Window(2.5, 3)), at_the_end(21, 4, 2)),
    (hj.Barrier(NOTE, lower=85, rebate=3), [[5, 105, 0], [5, 3, 0], [5, 0, 3]]),
    (hj.Barrier(NOTE, lower=85, knock="in", rebate=3), at_the_end(3, 110, 100)),
    (hj.NoTouch(3, 75, 120), at_the_end(0, 1, 0)),
    (hj.OneTouch(3, lower=85), [[0, 0, 0], [0, 1, 0], [0, 0, 1]]),
    (hj.OneTouch(3, lower=85, pay="maturity", watch=[2]), at_the_end(0, 1, 0)),
    (CappedCoupons(TIMES), [[5, 13, 0], [5, 0, 9], [5, 0, 0]]),
]


@pytest.mark.parametrize(("contract", "paid"), CASES, ids=lambda x: type(x).__name__)
def test_what_a_contract_pays(contract, paid):
    assert_allclose(np.transpose(payments(contract)), paid, atol=1e-12)


def test_the_same_rules_run_under_jit():
    found = jax.jit(lambda paths: [payments(contract, paths) for contract, _ in CASES])(PATHS)
    assert_allclose(np.swapaxes(found, 1, 2), [paid for _, paid in CASES], atol=1e-12)


def test_a_term_sheet_states_the_holders_right():
    any_time = hj.American("put", 100, 3)._term_sheet().exercise
    until_out = hj.Barrier(hj.American("call", 90, 3), upper=130)._term_sheet().exercise
    assert any_time.times is None and CALL._term_sheet().exercise is None
    assert_allclose(
        [any_time.cash(PATHS[:, 1]), until_out.cash(PATHS[:, 1])], [[0, 20, 10], [20, 0, 0]]
    )
    assert_allclose(hj.Bermudan("put", 100, [2, 3])._term_sheet().exercise.times, [2, 3])
