"""What a call shares: one solve between strikes, and compiled stages between problems."""

import jax
import numpy as np
import pytest
from checks import assert_allclose
from grids import SMALL, with_steps

import hocjax as hj

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100.0, 0.025)
PAYING = hj.Market(100.0, 0.025, dividends=hj.Dividends([0.2, 0.45, 0.7, 0.95], [0.5] * 4))
STRIKES = np.linspace(80, 120, 41)


@pytest.mark.parametrize(
    ("market", "build"),
    [
        (PAYING, lambda k: hj.European("put", k, 1)),
        (MARKET, lambda k: hj.Barrier(hj.European("call", k, 1), upper=130, rebate=2)),
        pytest.param(
            PAYING,
            lambda k: hj.Barrier(hj.Digital("put", k, 1), 85, rebate=1, watch=[0.3, 1]),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["dividends", "barrier", "both, on dates"],
)
def test_a_transposed_smile_is_one_solve_and_each_strikes_own_price(market, build):
    smile = hj.solve(MODEL, market, build(STRIKES), grid=SMALL)
    alone = [hj.price(MODEL, market, build(strike), grid=SMALL) for strike in STRIKES[::10]]
    assert smile.stats.solves == 1
    assert_allclose(smile.price[::10], alone, atol=1e-10)


@pytest.mark.slow
def test_a_transposed_smiles_greeks_are_each_strikes_own():
    smile, alone = (
        hj.greeks(MODEL, MARKET, hj.Barrier(hj.European("call", k, 1), upper=130), grid=SMALL)
        for k in (STRIKES, STRIKES[7])
    )
    assert_allclose([x[7] for x in jax.tree.leaves(smile)], jax.tree.leaves(alone), atol=1e-8)


@pytest.mark.slow
def test_an_american_smile_with_dividends_shares_solves():
    smile = hj.solve(MODEL, PAYING, hj.American("put", STRIKES, 1))
    rough, own_grid = (len(each.results) for each in smile._results.solved)
    assert rough < len(STRIKES) and own_grid <= 8  # this smile has two kinks, at 80 and at 100
    assert_allclose(hj.price(MODEL, PAYING, hj.American("put", 93, 1)), smile.price[13], atol=1e-11)
    # A barrier that cannot be reached makes it a solve of its own, on another mesh.
    own = hj.price(MODEL, PAYING, hj.Barrier(hj.American("put", STRIKES[::20], 1), upper=1e4))
    assert_allclose(smile.price[::20], own, atol=1e-3)


def test_another_model_contract_or_schedule_does_not_compile_the_solve_again(compiled):
    def grid(steps):
        return with_steps(SMALL, steps)

    hj.price(MODEL, MARKET, hj.Bermudan("put", 100, [0.5, 1]), grid=grid(4))
    compiled.clear()
    hj.price(
        hj.Garch(0.05, 1, 0.04, 1, 0), MARKET, hj.Bermudan("put", 100, [0.1, 0.7, 1]), grid=grid(9)
    )
    hj.price(MODEL, MARKET, hj.NoTouch(1, 80), grid=grid(5))
    assert compiled and not {"bands", "weighted", "factorise", "step"} & set(compiled)


@pytest.mark.slow
def test_vmap_over_schedules_agrees_with_a_loop():
    schedules = np.sort(np.random.default_rng(0).uniform(0.1, 1, (3, 3)))

    def value(times):
        return hj.price(MODEL, MARKET, hj.Bermudan("put", 100, times), grid=SMALL)

    for mapped in (jax.vmap(value), jax.jit(jax.vmap(value))):
        assert_allclose(mapped(schedules), [*map(value, schedules)], atol=1e-10)
