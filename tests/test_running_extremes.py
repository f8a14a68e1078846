"""Contracts with fixings at their extremes, against forwards and Sobol paths."""

import dataclasses
from types import SimpleNamespace

import extremes
import jax.numpy as jnp
import net
import numpy as np
import pytest
import sobol
from bands import dense
from cases import Case
from checks import assert_allclose
from grids import FLAT, NARROW, TINY, with_steps

import hocjax as hj
from hocjax._pde.mesh.axis import Clusters, Layout, Mesh, stretched
from hocjax._pde.operator.banded import widen
from hocjax._pde.operator.equation import Local, bands
from hocjax._pricing.prices import plan_of
from hocjax._pricing.problem import pose
from hocjax._pricing.results import Results
from hocjax._pricing.solved import Solved

MONTHS = np.arange(1, 13) / 12
BASE = Case(kind="call", rate=0.02, dividend_yield=0.01)


def on(dates, **terms):
    return BASE.replace(dates=tuple(dates), maturity=float(dates[-1]), **terms)


def assert_near_sobol(case, within, grid=None):
    right, doubt = sobol.price(case)
    assert doubt < within
    assert_allclose(net.price(case, grid), right, atol=within)


def test_sobol_paths_against_the_closed_form():
    case = on([0.5, 1], style="asian", long_volatility=0.3, later_rates=(0.06, 0.0))
    exact = hj.fourier_price(case.model(), case.market(), hj.European("call", 100, 1))
    right, doubt = sobol.price(case.replace(dates=(1.0,)))
    assert abs(right - exact) < doubt < 2e-3


def test_a_drift_that_flows_in_at_an_edge_does_not_grow():
    """At zero variance nothing diffuses, so only the edge's own equation can keep it stable."""

    def axis(low, high, count, **ends):
        even = Clusters(*jnp.array([[low], [100.0], [1.0]]))
        return stretched(Layout(jnp.array(low), jnp.array(high), even, **ends), count)

    x = axis(-0.1, 0.1, TINY.spots, barred=jnp.zeros(2, bool), beyond=jnp.ones(2))
    y = axis(0.0, 0.004, TINY.variances)
    for carry in (0.04, -0.04):
        numbers = jnp.array([0, carry, 0, 0, 1e-4])
        on_nodes = y.nodes, 1.5 * (0.0016 - y.nodes), 0 * y.nodes, jnp.ones(TINY.spots)
        local = Local(*on_nodes, *numbers, None)
        mass, operator = bands(4, local, Mesh(x, y))
        mass, operator = dense(np.asarray(widen(mass))), dense(np.asarray(operator))
        # The forward itself grows at the carry.
        assert np.linalg.eigvals(np.linalg.solve(mass, operator)).real.max() < 0.05


DEEP = {"style": "asian", "strike": 40, "fixed": (103, 99, 101)}


@pytest.mark.parametrize(
    "grid",
    [NARROW, pytest.param(hj.Grid(spots=641, variances=13, steps=60), marks=pytest.mark.slow)],
)
def test_a_deep_asian_is_worth_its_forward(grid):
    calm = on(10 * MONTHS, volatility=0.04, **DEEP)
    noisy = on(3 * MONTHS, volatility=0.08, xi=0.15, rho=-0.2, rate=0.05, **DEEP)
    for case in (calm, noisy):
        # A price is clipped to its lower bound, which is the forward. Its error estimate is not.
        found = hj.solve(*case.problem(), grid=with_steps(grid, 60))
        assert_allclose(found.price, extremes.forward_value(case), atol=1e-6)
        assert found.error < 1e-6


def test_a_lookback_far_from_its_extreme():
    case = on(MONTHS / 4, style="lookback, floating", fixed=(50,), rate=0.03, dividend_yield=0.03)
    found = hj.solve(*case.problem(), grid=FLAT)
    assert_allclose(found.price, 50 * np.exp(-0.0075), atol=1e-6)
    assert found.error < 1e-6
    # An extreme that the first fixing is sure to beat changes nothing, at any variance.
    noisy = case.replace(xi=0.5, rho=-0.7, long_volatility=0.3)
    beaten = [net.price(noisy.replace(fixed=(each,)), FLAT) for each in (190, 400)]
    assert_allclose(beaten, net.price(noisy.replace(fixed=()), FLAT), atol=3e-3)


def cliquet(local_bounds, sum_bounds):
    terms = {"local_bounds": local_bounds, "sum_bounds": sum_bounds}
    return on([0, *MONTHS], style="cliquet, bounded", **terms)


CLIQUETS = hj.Grid(spots=65, variances=9, steps=32)  # the default, for a constant variance


@pytest.mark.slow
def test_a_cliquet_with_no_local_bounds():
    assert_near_sobol(cliquet((-np.inf, np.inf), (0, 1)), 3e-3, CLIQUETS)


@pytest.mark.slow
def test_a_cliquets_derivatives_by_its_local_bounds():
    def value(bounds):
        return hj.price(*cliquet(bounds, (0.001, 0.101)).problem(), grid=CLIQUETS)

    bounds = np.array([-0.02, 0.02])
    for direction in np.eye(2):
        low, high = (
            sobol.price(cliquet(tuple(bounds + h * direction), (0.001, 0.101)))[0] / 100
            for h in (-2e-5, 2e-5)
        )
        # So small a step gives what `grad` does, and compiles nothing more.
        found = (value(tuple(bounds + 1e-7 * direction)) - value(tuple(bounds))) / 1e-7
        assert_allclose(found, (high - low) / 4e-5, rtol=5e-3)


LATE = on(5 + np.arange(5) / 252, rate=0.03, dividend_yield=0, dividends=((1.0, 2.0),))


def with_few_variances(case):
    """The default grid, but for a constant variance."""
    return dataclasses.replace(pose(*case.problem(), None).grid, variances=9)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["asian, floating", "lookback, floating"])
def test_fixings_that_are_bunched_years_away(style):
    case = LATE.replace(style=style)
    assert_near_sobol(case, 2e-3, with_few_variances(case))


SEASONED = on(
    2 - np.arange(12)[::-1] / 365,
    volatility=0.5,
    dividends=((0.25, 2.0), (0.6, 3.0)),
    fixed=(150, 160, 140),
)


@pytest.mark.slow
def test_bunched_fixings_with_a_fixed_strike_need_no_fine_mesh():
    assert_near_sobol(SEASONED.replace(style="asian", strike=95), 1e-2, with_steps(FLAT, 30))


@pytest.mark.slow
def test_a_seasoned_lookback_with_bunched_fixings():
    case = SEASONED.replace(style="lookback, floating", kind="put")
    assert_near_sobol(case, 1e-2, with_few_variances(case))


@pytest.mark.slow
def test_a_target_forward_whose_gains_are_nearly_certain():
    case = on(MONTHS, style="target forward, full", strike=90, target=55, volatility=0.03)
    assert_near_sobol(case, 2e-2, with_few_variances(case))


NOTE = {"strike": 100, "trigger": 110, "coupon": 2, "coupon_barrier": 80, "protection": 70}


@pytest.mark.parametrize(
    ("option", "too_low", "sound", "too_high"),
    [
        (hj.Asian("call", 40, MONTHS), 58, 60, 165),
        (hj.Asian("put", None, MONTHS, average="geometric"), -1, 5, 165),
        (hj.Lookback("call", MONTHS, fixed=[50]), 48, 51, 165),
        (hj.Lookback("call", MONTHS, strike=90), 9, 20, 3.8e7),
        (hj.Cliquet(MONTHS, local_floor=0.01, local_cap=0.02), 0.1, 0.15, 0.3),
        (hj.Cliquet(MONTHS, local_floor=-np.inf, local_cap=np.inf, cap=1), np.nan, 0.1, 1.1),
        (hj.VarianceSwap(0.04, MONTHS), -0.05, 0.01, np.inf),
        (hj.VarianceOption("put", 0.04, MONTHS), -0.01, 0.01, 0.05),
        (hj.TargetForward("call", 100, MONTHS, target=20), -1300, -5, 25),
        (hj.Autocallable(MONTHS, **NOTE), -5, 100, 130),
    ],
    ids=lambda each: type(each).__name__,
)
def test_only_a_finite_price_within_its_bounds_has_the_status_ok(option, too_low, sound, too_high):
    problem = pose(BASE.model(), BASE.market(), option, TINY)
    plan = plan_of(problem)
    solve = SimpleNamespace(sound=np.True_)  # in place of the solves, whose values are made up
    results = Results(plan.problem, plan.legs, [Solved.of([solve], np.int32(0))], None)
    for value in (too_low, sound, too_high):
        price, status = results.checked([value / plan.legs[0].size])
        assert (status == hj.Status.OK) == (value == sound)
        assert price == pytest.approx(sound) if value == sound else np.isnan(price)
