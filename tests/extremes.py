"""Seeded draws at the extremes of the contracts with fixings, and two laws for any draw.

The variance has no noise, so `sobol.py` gives each draw a precise reference.
"""

import zlib

import numpy as np
from cases import RUNNING, STYLES, Case
from net import NEED_SCALING, Shape, price

import hocjax as hj

DATES = 12
SHAPES = [
    Shape(style, features=features)
    for style in ("forward start", *RUNNING)
    for features in ((), ("dividends",))
    if not features or style not in NEED_SCALING
]
# By how much a finer grid's error may exceed twice a coarser one's, and a linear payoff may miss
# its forward. Like all errors here it is for a price of up to 100, and in proportion above that.
SLACK = 2e-3


def _schedule(rng, maturity):
    """Even, daily at the end, daily from today, or at random."""
    counts, day = np.arange(DATES), min(1 / 252, maturity / 24)
    schedules = [
        maturity * (counts + 1) / DATES,
        maturity - day * counts[::-1],
        day * counts,
        np.sort(rng.uniform(0, maturity, DATES)),
    ]
    return (*schedules[rng.integers(4)][:-1].tolist(), maturity)


def draw(shape, seed):
    """Odd seeds have three past fixings. Every dividend is on a fixing, but for rounding."""
    rng = np.random.default_rng([seed, zlib.crc32(f"extreme {tuple(shape)}".encode())])

    def log_uniform(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    def either(*choices):
        return choices[rng.integers(len(choices))]

    volatility = log_uniform(0.02, 1)
    maturity = log_uniform(0.05, min(10, 1.5 / volatility**2))
    deviation = volatility * maturity**0.5

    def level(centre=100.0, deviations=None):
        """Within a deviation of the centre, or up to twelve away, but within a factor of 7."""
        deviations = deviations or either(1, 1, 12)
        distance = np.clip(deviation * deviations * rng.uniform(-1, 1), -2, 2)
        return round(centre * float(np.exp(distance)), 2)

    past = level()
    case = Case(
        style=shape.style,
        kind=either("put", "call"),
        strike=level(),
        maturity=maturity,
        dates=_schedule(rng, maturity),
        fixed=tuple(level(past, 0.3) for _ in range(3 * (seed % 2))),
        volatility=volatility,
        rate=round(rng.uniform(-0.01, 0.08), 3),
        dividend_yield=round(rng.uniform(0, 0.05), 3),
    )
    if shape.features:
        times = np.sort(rng.choice(case.dates[1:], 2, replace=False)).tolist()
        dividends = tuple((time, round(rng.uniform(0.2, 4), 2)) for time in times)
        case = case.replace(dividends=dividends, rounding=either(-1, 1))
    if shape.style.startswith("cliquet"):
        low, high = (deviation * log_uniform(0.05, 1) for _ in range(2))
        case = case.replace(local_bounds=(either(-low, 0.0, -np.inf), either(high, np.inf)))
        if shape.style in NEED_SCALING:
            case = case.replace(sum_bounds=(either(0.0, -low), either(2 * high, 1.0)))
    if shape.style.startswith("target forward"):
        gained = sum(max(case.exercise_value(spot), 0) for spot in case.fixed)
        a_gain = max(case.exercise_value(100), 0) + 30 * deviation
        case = case.replace(target=gained + a_gain * either(1e-3, log_uniform(0.5, 12)))
    return case


def made_linear(case):
    """A case like it whose payoff is linear wherever the spot can go, or None if there is none."""
    spread = case.deviation * case.largest_leverage * (2 if case.xi else 1)
    reach = 8 * spread + spread**2 + abs(case.growth(case.maturity)) + 4 * any(case.jumps)
    far, past = float(np.exp(min(reach, 10))), len(case.fixed) or 3
    if 100 / far < 2 * sum(dict(case.dividends).values()) or case.style.startswith("cliquet"):
        case = case.replace(dividends=tuple((time, 0.0) for time, _ in case.dividends))
    deep = {"kind": "call", "strike": (100 / far - sum(dict(case.dividends).values())) / 3}
    changes = {
        "asian": deep,
        "asian, floating": {"kind": "put", "fixed": (500 * far,) * past},
        "lookback": {"kind": "put", "fixed": (deep["strike"],) * past, "strike": 100.0},
        "lookback, floating": {"kind": "call", "fixed": (deep["strike"],) * past},
        "forward start": deep,
        "cliquet": {"local_bounds": (-np.inf, np.inf)},
        "cliquet, bounded": {"local_bounds": (-np.inf, np.inf), "sum_bounds": (-1e3, 1e3)},
        **{name: deep | {"target": 1e4 * far} for name in RUNNING if name.startswith("target")},
    }
    if STYLES[case.style].on_path is None:
        barriers = dict.fromkeys(("lower", "upper", "window", "watch_dates"))
        return case.replace(style="european", **deep, **barriers)
    return case.replace(**changes[case.style]) if case.style in changes else None


def forward_value(case):
    """What it pays if the spot follows its forward, discounted."""

    def forward(time):
        paid = (cash * np.exp(-case.growth(t)) for t, cash in case.dividends if t <= time)
        return (case.spot - sum(paid)) * np.exp(case.growth(time))

    style = STYLES[case.style]
    if style.on_path is None:
        return case.discount(case.maturity) * case.payoff(forward(case.maturity))
    paid = style.on_path(case, np.array([[forward(time)] for time in case.dates]))
    return style.notional * case.discount(case.maturity) * paid[0]


def _error_on(case, grid, right):
    try:
        return abs(price(case, grid=grid) - right)
    except RuntimeError:
        return np.inf


def broken_laws(case, right, doubt):
    """The names of the laws that the case breaks, given its reference and that one's doubt."""
    steps = 8 + 2 * len(case.calendar) + 64 * (case.style == "american")
    finer = 161 if case.style == "cliquet, bounded" else 321  # which has more layers than nodes
    coarse, fine = (
        _error_on(case, hj.Grid(spots=spots, variances=13, steps=steps), right)
        for spots in (81, finer)
    )
    if not fine < 2 * coarse + 3 * doubt + SLACK * max(abs(right) / 100, 1):
        yield f"a finer grid is no worse ({coarse:.1e}, then {fine:.1e})"
    if linear := made_linear(case):
        value = forward_value(linear)
        missed = _error_on(linear, hj.Grid(spots=finer, variances=13, steps=steps), value)
        if not missed < SLACK * max(abs(value) / 100, 1):
            yield f"a linear payoff is worth its forward (off by {missed:.1e})"
