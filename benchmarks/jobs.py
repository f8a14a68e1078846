"""Eight everyday jobs, which several benchmarks time."""

import numpy as np

import hocjax as hj

HESTON = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6)
STRIKES, MONTHS = np.linspace(80, 120, 41), np.array([[1], [2], [3], [6], [9], [12], [18], [24]])
DAILY = np.arange(1, 251) / 250


def _skewed():
    breaks, spots = np.array([0.1, 0.25, 0.5, 1, 1.5]), np.geomspace(50, 160, 12)
    powers = -0.5 / (1 + 3 * np.append(0, breaks))
    return hj.WithLeverage(
        HESTON, hj.Leverage(breaks, spots, 0.9 * (spots / 100) ** powers[:, None])
    )


def note(quarters, **more):
    levels = {"strike": 100, "trigger": 100, "coupon_barrier": 80, "protection": 70}
    return hj.Autocallable(np.arange(1, quarters + 1) / 4, coupon=2, **levels, **more)


def _knock_out(strike, **barrier):
    return hj.Barrier(hj.European("call", strike, 1), **barrier)


QUARTERLY = hj.Dividends(np.array([40, 131, 222, 313]) / 365, np.full(4, 0.8))
JUMPING = hj.WithJumps(HESTON, 0.5, -0.1, 0.15)
# Each has a model, cash dividends and a contract.
JOBS = {
    "328 Europeans, 8 expiries": (HESTON, None, hj.European("put", STRIKES, MONTHS / 12)),
    "328 Americans, 8 expiries": (HESTON, None, hj.American("put", STRIKES, MONTHS / 12)),
    "41 Americans with dividends": (HESTON, QUARTERLY, hj.American("put", STRIKES, 1)),
    "41 Americans with jumps": (JUMPING, None, hj.American("put", STRIKES, 0.5)),
    "A knock-out, watched daily": (HESTON, None, _knock_out(100, upper=130, watch=DAILY)),
    "A note, watched daily": (HESTON, None, note(4, watch=DAILY)),
    "A note under a leverage": (_skewed(), None, note(8, memory=True)),
    "41 knock-outs under a leverage": (_skewed(), None, _knock_out(STRIKES, upper=135)),
}


def problem(name, spot=100.0):
    model, dividends, option = JOBS[name]
    return model, hj.Market(spot, 0.03, dividends=dividends), option
