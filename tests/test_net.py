"""A seeded part of `benchmarks/trust.py net`, and checks of the net itself."""

import itertools

import net
import numpy as np
import one_factor
import pytest
import simulation
from net import BARE, EVERYTHING, Shape

import hocjax as hj


def features_of(case):
    ends, watched = (0.0, case.maturity), {*(case.window or ()), *(case.watch_dates or ())}
    has = {
        "exercise": case.style == "american",
        "watch: always": case.has_barrier and not watched,
        "watch: window": case.window,
        "watch: dates": case.watch_dates,
        "knock-in": case.knock == "in",
        "rebate": case.rebate,
        "jumps": any(case.jumps),
        "dividends": case.dividends,
        "curves": case.later_rates,
        "leverage": case.skews,
        "stochastic variance": case.xi,
        "one axis": case.one_axis,
        "quanto": case.quanto,
        "a date today or on the maturity": (watched | set(dict(case.dividends))) & set(ends),
    }
    return {name for name, value in has.items() if value}


def test_the_draws_have_every_pair_of_features():
    cases = [net.draw(shape, seed) for shape in net.SHAPES for seed in range(6)]
    drawn = [features_of(case) for case in cases]
    names = set.union(*drawn)
    assert len(names) == 14
    for pair in itertools.combinations(names, 2):
        are_alternatives = all(name.startswith("watch") for name in pair)
        are_alternatives |= set(pair) == {"one axis", "stochastic variance"}
        assert are_alternatives or any(set(pair) <= each for each in drawn), pair
    for field in ("window", "watch_dates", "dates"):
        assert any(set(getattr(x, field) or ()) & set(dict(x.dividends)) for x in cases), field


def test_the_solver_against_the_closed_form_with_jumps_and_curves():
    case = net.draw(Shape("european", features=("jumps", "curves")), 0)
    case = case.replace(long_volatility=None)
    model = hj.Bates(case.theta, 1, case.theta, 0, 0, *case.jumps)
    exact = hj.fourier_price(model, case.market(), case.option())
    assert abs(one_factor.price(case)[0] - exact) < 2e-4


@pytest.mark.parametrize(
    "shape", [("european", "window", "in"), ("american", "dates", "out"), ("coupons", None, "out")]
)
def test_the_two_references_agree(shape):
    case = net.draw(Shape(*shape, EVERYTHING), 6)
    pairs = simulation.values_on_paths(case, simulation.PAIRS).reshape(2, -1).mean(axis=0)
    assert abs(pairs.mean() - one_factor.price(case)[0]) < 4 * np.std(pairs) / len(pairs) ** 0.5


@pytest.mark.parametrize(
    "shape",
    [
        Shape("american", "dates", "out", BARE),
        *(
            pytest.param(Shape(*each, EVERYTHING), marks=pytest.mark.slow)
            for each in [
                ("american", "always", "out"),
                ("american", "dates", "in"),
                ("european", "window", "in"),
            ]
        ),
    ],
    ids=lambda shape: " ".join(shape[:3]),
)
def test_prices_match_their_references_and_keep_the_laws(shape):
    for seed in range(3):
        case = net.draw(shape, seed)
        verdict = net.judged(case)
        assert not verdict.faults, (case, verdict)
