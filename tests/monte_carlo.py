"""Seeded simulations, in NumPy alone."""

import numpy as np


def heston_spots(model, market, maturity, steps, paths):
    """The spot after each step, in antithetic pairs. Feller's condition should hold."""
    rng, k = np.random.default_rng(1), maturity / steps
    logs, v = np.full((2, paths), np.log(market.spot)), np.full((2, paths), model.v0)
    for _ in range(steps):
        own, shared = rng.standard_normal((2, 1, paths)) * np.array([[1], [-1]]) * k**0.5
        root = np.sqrt(v)
        # Milstein's step for the variance. The spot takes its shared noise from that step.
        pull = model.kappa * (model.theta - v) * k
        later = np.abs((root + model.xi * shared / 2) ** 2 + pull - model.xi**2 * k / 4)
        mean = (v + later) / 2
        shared = (later - v - model.kappa * (model.theta - mean) * k) / model.xi
        noise = model.rho * shared + np.sqrt((1 - model.rho**2) * mean) * own
        logs += (market.rate - market.dividend_yield - mean / 2) * k + noise
        v = later
        yield np.exp(logs)


def mean_and_error(values):
    """Of antithetic pairs."""
    pairs = values.mean(axis=0)
    return pairs.mean(), pairs.std() / len(pairs) ** 0.5


def autocallable(model, market, note, steps, paths):
    """Its times, and any that it watches, must be on the steps."""
    maturity = note.times[-1]
    on_step = {round(time / maturity * steps): i for i, time in enumerate(note.times)}
    watched = set() if note.watch is None else set(np.round(note.watch / maturity * steps))
    value, owed, alive, is_in = 0.0, 0.0, True, note.knocked_in
    coupons, barriers = (
        np.broadcast_to(getattr(each, "values", each), note.times.shape)
        for each in (note.coupon, note.coupon_barrier)
    )
    owed += note.missed * coupons[0]
    for step, spot in enumerate(heston_spots(model, market, maturity, steps, paths), 1):
        if step in watched or step == steps:
            is_in = is_in | (spot < note.protection)
        if step in on_step:
            paid = spot > barriers[on_step[step]]
            called = spot > np.broadcast_to(note.trigger, note.times.shape)[on_step[step]]
            due = coupons[on_step[step]] + owed * note.memory
            flow = paid * due + called * note.notional
            if step == steps:
                flow += (
                    ~called * note.notional * np.where(is_in, np.minimum(spot / note.strike, 1), 1)
                )
            value = value + alive * flow * np.exp(-market.rate * maturity * step / steps)
            owed, alive = ~paid * due, alive & ~called
    return mean_and_error(value)


def knock_out_with_jumps(volatility, jumps, market, option, paths):
    """Merton's model, exactly: from one jump to the next, with a Brownian bridge between them."""
    (intensity, mean, deviation), (kind, strike, maturity) = jumps, vars(option.option).values()
    rng, side = np.random.default_rng(2), 1 if option.upper is None else -1
    drift = market.rate - market.dividend_yield - volatility**2 / 2
    drift -= intensity * np.expm1(mean + deviation**2 / 2)
    barrier = np.log(option.lower or option.upper)
    logs, time, alive = np.full(paths, np.log(market.spot)), np.zeros(paths), np.ones(paths)
    while len(going := np.flatnonzero(time < maturity)):
        start, left = logs[going], maturity - time[going]
        k = np.minimum(rng.exponential(1 / intensity, len(going)), left)
        end = start + drift * k + volatility * np.sqrt(k) * rng.standard_normal(len(going))
        gaps = np.maximum(side * (start - barrier), 0) * np.maximum(side * (end - barrier), 0)
        alive[going] *= -np.expm1(-2 * gaps / (volatility**2 * k))
        logs[going] = end + (k < left) * rng.normal(mean, deviation, len(going))
        time[going] = np.where(k < left, time[going] + k, maturity)
    payoff = np.maximum((np.exp(logs) - strike) * (1 if kind == "call" else -1), 0)
    return mean_and_error((np.exp(-market.rate * maturity) * alive * payoff)[None])
