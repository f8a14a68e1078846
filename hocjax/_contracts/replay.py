"""Running a term sheet forward, over past fixings or over many paths at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._noun import AnyArray, Number, elementwise, is_traced, numpy_for
from .._time.same import is_by
from .sheet import State, TermSheet, where
from .watch import Watcher, Window


class Payment(NamedTuple):
    time: Number  # when it is fixed
    amount: Number


class Replay(NamedTuple):
    """What has happened to a contract that its holder did not exercise."""

    state: State
    payments: list[Payment]  # one for each date that was reached, and one for a knock-out
    ended: Number  # when it ended, or inf if it is still alive
    touch: Number  # when its barrier was first touched before the maturity, or inf


def first_touch(watcher: Watcher, times: np.ndarray, spots: AnyArray) -> Number:
    """When a barrier is first touched, or inf. `spots` has a last axis with one for each time.

    For a barrier that is watched on dates, the times must be its first ones. A continuous barrier
    sees the times within its window, and nothing between them.
    """
    if not len(times):
        return np.inf
    touches = watcher.touches(spots)
    if isinstance(window := watcher.watch, Window):
        start, end = (numpy_for(x).expand_dims(x, -1) for x in (window.start, window.end))
        is_open = elementwise("logical_and", is_by(start, times), is_by(times, end))
        touches = elementwise("logical_and", touches, is_open)
    return where(touches, times, np.inf).min(axis=-1)


def replayed(
    sheet: TermSheet, count: int, spot_on: Callable[[int], AnyArray], touch: Number = np.inf
) -> Replay:
    """Run the first `count` dates.

    `spot_on` gives the spot on the date with an index. It is not asked once the contract has surely
    ended. `touch` is the time of the first touch of its barrier.
    """
    assert sheet.rule is not None or not count
    state, payments = sheet.start, []
    touch = where(is_by(touch, sheet.times[..., -1]), touch, np.inf)
    knocked_out: Number = touch if sheet.knock and sheet.knock.ends else np.inf
    ended: Number = np.inf
    for index in range(count):
        time = sheet.times[..., index]
        is_alive = ~is_by(elementwise("minimum", ended, knocked_out), time)
        if not (is_traced(is_alive) or is_alive.any()) or sheet.rule is None:
            break
        fixed = sheet.rule(np.asarray(index, np.int32), spot_on(index), state, is_by(touch, time))
        state = fixed.state
        payments.append(Payment(time, where(is_alive, fixed.cash, 0.0)))
        ends = index == sheet.times.shape[-1] - 1 or fixed.ends
        ended = where(elementwise("logical_and", is_alive, ends), time, ended)
    if sheet.knock and sheet.knock.ends:
        is_first = elementwise("less", knocked_out, ended)
        rebate = where(is_first, sheet.knock.cash, 0.0)
        payments.append(Payment(where(is_first, knocked_out, 0.0), rebate))
    return Replay(state, payments, elementwise("minimum", ended, knocked_out), touch)
