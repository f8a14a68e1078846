"""A small solver for models whose volatility is a known function of the spot and time.

It shares no code with the engine, and no method either: the grid is even in ln S, the differences
are of second order, the steps are Crank and Nicolson's, exercise is by policy iteration, and jumps
are a convolution. It prices a `cases.Case` that has no noise in its variance.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.signal import fftconvolve
from scipy.stats import norm


class Solver:
    """`fineness` multiplies the numbers of nodes and of steps."""

    def __init__(self, case, fineness):
        self.case, self.fineness = case, fineness
        intensity, mean, volatility = case.jumps
        spread = case.deviation * case.largest_leverage
        reach = 6 * np.hypot(
            spread, np.hypot(mean, volatility) * (intensity * case.maturity) ** 0.5
        )
        reach += abs(mean) + 3 * volatility + abs(case.growth(case.maturity))
        fall = -np.log1p(-sum(amount for _, amount in case.dividends) / case.spot)

        # Each barrier lies on a node.
        barriers = np.log([x for x in (case.lower, case.upper) if x is not None] or [case.strike])
        self.h = case.deviation / 50
        if len(barriers) == 2:
            self.h = np.ptp(barriers) / np.ceil(np.ptp(barriers) / self.h)
        self.h /= fineness
        ends = (np.log(case.spot) + np.array([-reach - 2 * fall, reach]) - barriers[0]) / self.h
        self.x = barriers[0] + self.h * np.arange(np.floor(ends[0]), ends[1])
        self.spots = np.exp(self.x)
        self.share_touched = self.share_beyond(0.0)  # of each cell. It is a half on a barrier
        self.kernel, self.mean_jump = self._jump_law(mean, volatility)

    def _jump_law(self, mean, volatility):
        """The chance of a jump of each number of cells, and the spot's mean relative jump."""
        count = int((abs(mean) + 6 * volatility) / self.h) + 2
        offsets, volatility = self.h * np.arange(-count - 1, count + 2), max(volatility, 1e-9)
        t = (offsets - mean) / volatility
        kernel = np.diff(volatility * (t * norm.cdf(t) + norm.pdf(t)), 2) / self.h
        return kernel, kernel @ np.expm1(offsets[1:-1])

    def share_beyond(self, dividend):
        """How much of each cell lies on or beyond a barrier, once the dividend is paid."""
        shares = np.zeros_like(self.x)
        for level, side in ((self.case.lower, 1), (self.case.upper, -1)):
            if level is not None:
                shares += np.clip(0.5 + side * (np.log(level + dividend) - self.x) / self.h, 0, 1)
        return shares

    def _landing(self, values):
        padded = np.pad(values, len(self.kernel) // 2, "edge")
        return fftconvolve(padded, self.kernel[::-1], "valid")

    def _generator(self, time):
        """The weights of each node's lower neighbour, itself and its upper neighbour."""
        case, intensity = self.case, self.case.jumps[0]
        variance = case.variance_at(time) * case.leverage_at(self.spots, time) ** 2
        rate, dividend_yield = case.rates_at(time)
        drift = rate - dividend_yield - intensity * self.mean_jump - variance / 2
        drift -= case.covariances[0] * np.sqrt(variance)
        rate = case.quanto[0] if case.quanto else rate
        down, up = (variance / (2 * self.h**2) + side * drift / (2 * self.h) for side in (-1, 1))
        down[[0, -1]] = up[[0, -1]] = 0  # the ends are too far away to matter
        return down, -down - up - rate - intensity, up

    def step(self, values, generator, k, implicit, floor=None, barrier=None):
        """One step back, of which the share `implicit` is implicit.

        `barrier` has the values where the spot has touched a barrier that is being watched: as the
        diffusion meets them at the step's end, and as a jump does at its start and at its end.
        """
        (down, centre, up), intensity = generator, self.case.jumps[0]
        is_fixed = (self.share_touched > 0.25) & (barrier is not None)

        def jumps(values, which):
            if not intensity:
                return 0
            if barrier is not None:
                values = values + self.share_touched * (barrier[which] - values)
            return intensity * self._landing(values)

        def diffusion(values):
            return down * np.roll(values, 1) + centre * values + up * np.roll(values, -1)

        known = values + (1 - implicit) * k * (diffusion(values) + jumps(values, 1))
        weight, new = implicit * k, values
        is_exercised = np.zeros_like(is_fixed) if floor is None else (values <= floor) & (floor > 0)
        for _ in range(500):
            right, is_set = known + weight * jumps(new, 2), is_fixed | is_exercised
            wanted = right if floor is None else np.where(is_exercised, floor, right)
            wanted = wanted if barrier is None else np.where(is_fixed, barrier[0], wanted)
            below, middle, above = (-weight * each * ~is_set for each in generator)
            last, new = new, dgtsv(below[1:], 1 + middle, above[:-1], wanted)[3]
            change = weight * intensity * np.max(np.abs(new - last) / (1 + np.abs(new)))
            was_exercised = is_exercised
            if floor is not None:
                lift = new - weight * diffusion(new) - right
                is_exercised = np.where(is_exercised, lift > -1e-10, new < floor - 1e-10)
                is_exercised &= ~is_fixed
            if change < 1e-8 and (is_exercised == was_exercised).all():
                return new
        raise RuntimeError("the policy iteration did not settle")

    def steps(self, start, end):
        """Each step's generator, length and implicit share, from `end` back to `start`.

        They are short at first, and the first two are fully implicit, to damp what a date leaves.
        """
        count = self.fineness * int(12 + 36 * ((end - start) / self.case.maturity) ** 0.5)
        times = end - (end - start) * np.linspace(0, 1, count + 1) ** 2
        for i, (later, earlier) in enumerate(zip(times[:-1], times[1:], strict=True)):
            yield self._generator((later + earlier) / 2), later - earlier, 1 if i < 4 else 0.5

    def dropped(self, values, dividend):
        """The values at each spot less the dividend."""
        return np.interp(self.spots - dividend, self.spots, values)

    def payoff(self):
        """Beside the strike, its mean over each cell."""
        parts = self.h * (np.arange(8) - 3.5) / 8
        means = self.case.payoff(np.exp(self.x[:, None] + parts), self.h / 8).mean(axis=1)
        is_near = np.abs(self.x - np.log(self.case.strike)) < self.h
        return np.where(is_near, means, self.case.payoff(self.spots))

    def on_date(self, time, spots, values, cell):
        case = self.case
        values = case.on_date(time, spots, values, cell)
        return np.maximum(values, case.exercise_value(spots)) if case.can_exercise(time) else values

    def price(self):
        """The option without its barriers is marched beside the one with them."""
        case = self.case
        floor = case.exercise_value(self.spots) if case.style == "american" else None
        knocks_in, rebate = case.knock == "in", np.full_like(self.x, case.rebate)
        own_floor = None if knocks_in else floor
        foreseen = rebate if own_floor is None else np.maximum(rebate, own_floor)

        plain = self.payoff()
        barred = rebate if knocks_in else plain
        times = case.calendar
        for start, end in zip(times[-2::-1], times[:0:-1], strict=True):
            # Backwards through the date: the contract's own event, then the watch and the dividend.
            plain = self.on_date(end, self.spots, plain, self.h)
            barred = barred if knocks_in else self.on_date(end, self.spots, barred, self.h)
            dividend = dict(case.dividends).get(end, 0.0)
            plain, barred = self.dropped(plain, dividend), self.dropped(barred, dividend)
            if own_floor is not None:
                barred = np.maximum(barred, own_floor)
            if case.is_watched(end):
                touched = plain if knocks_in else foreseen
                barred = barred + self.share_beyond(dividend) * (touched - barred)
            plain = plain if floor is None else np.maximum(plain, floor)

            is_watched = case.is_watched((start + end) / 2)
            if is_watched:
                barred = np.where(
                    self.share_touched > 0.25, plain if knocks_in else foreseen, barred
                )
            for step in self.steps(start, end):
                later, barrier = plain, (foreseen, rebate, rebate)
                if knocks_in:
                    plain = self.step(plain, *step, floor)
                    barrier = plain, later, plain
                barred = self.step(barred, *step, own_floor, barrier if is_watched else None)

        if case.is_watched(0.0) and case.is_touched(case.spot):
            if not knocks_in:
                return case.rebate
            return self.on_date(0.0, case.spot, self._at_spot(plain, False), 0.0)
        value = self._at_spot(barred, case.is_watched(times[1] / 2))
        return value if knocks_in else self.on_date(0.0, case.spot, value, 0.0)

    def _at_spot(self, values, is_watched):
        """By a cubic through the nearest nodes, on the spot's side of a barrier."""
        distances = self.x - np.log(self.case.spot)
        is_beyond = is_watched & (self.share_touched > 0.75)
        near = np.argsort(np.where(is_beyond, np.inf, np.abs(distances)))[:4]
        return np.polyfit(distances[near] / self.h, values[near], 3)[-1]


def price(case, fineness=1):
    """The price, extrapolated from two grids, and their difference as its doubt."""
    coarse, fine = (Solver(case, each * fineness).price() for each in (1, 2))
    return fine + (fine - coarse) / 3, abs(fine - coarse)
