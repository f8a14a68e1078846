"""One plan on a few meshes: what a call solves, what it compiles, and what it shows meanwhile."""

import dataclasses
import functools
import sys

import jax
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose
from grids import SMALL

import hocjax as hj
from hocjax._display import progress
from hocjax._pricing.greeks import greeks_on_held_mesh
from hocjax._pricing.meshes import MESHES
from hocjax._stage import compiler, stage

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6), hj.Market(100.0, 0.03)
PAYING = hj.Market(100.0, 0.03, dividends=hj.Dividends([0.1, 0.35, 0.6, 0.85], [0.8] * 4))
BATES = hj.Bates(*vars(MODEL).values(), 0.5, -0.2, 0.15)
STRIKES = np.linspace(80, 120, 41)


def rows(listing):
    """For each row of the table: the contract, the march, the grid's counts and the solves."""
    cells = [line.replace(" x ", " ").split() for line in str(listing).splitlines()[3:-2]]
    return [(x[0], x[1], tuple(map(int, x[3:6])), int(x[6])) for x in cells]


def test_a_plan_lists_the_solves_that_are_run():
    surface = hj.European("put", STRIKES, [[0.5], [1], [1], [2]])
    assert rows(hj.plan(MODEL, MARKET, surface)) == [("European", "backward", (113, 33, 4), 3)]
    assert hj.solve(MODEL, MARKET, surface).stats.solves == 3
    assert rows(hj.plan(MODEL, MARKET, surface, tol=1e-3))[0][2:] == ((81, 24, 2), 3)
    trades = {f"<{k}>": hj.Barrier(hj.European("call", k, 1), upper=130) for k in (90, 100, 110)}
    listing = hj.plan(MODEL, MARKET, hj.Book(trades), grid=SMALL)
    assert rows(listing) == [("Barrier", "transposed", (81, 24, 12), 1)]
    assert "<td>transposed</td>" in listing._repr_html_()


def test_americans_with_dividends_take_few_solves_on_their_own_grid():
    fine, rough = rows(hj.plan(MODEL, PAYING, hj.American("put", STRIKES, 1)))
    assert fine[2] == (209, 41, 96) and fine[3] <= 7
    assert rough[2] == (81, 14, 32)


@pytest.mark.parametrize("model", [MODEL, hj.WithJumps(MODEL, 1, -0.1, 0.1)])
@pytest.mark.parametrize("market", [MARKET, PAYING])
@pytest.mark.parametrize(
    "option",
    [
        hj.European("put", 100, 1),
        hj.Digital("put", 100, 1),
        hj.American("put", 100, 1),
        hj.Bermudan("put", 100, [0.5, 1]),
        hj.NoTouch(1, 80),
        hj.Asian("call", 100, [0.5, 1]),
    ],
    ids=lambda option: type(option).__name__,
)
def test_default_grids_are_on_the_list(model, market, option):
    assert {grid[:2] for _, _, grid, _ in rows(hj.plan(model, market, option))} <= set(MESHES)


def test_another_count_of_strikes_or_kind_of_claim_reuses_the_meshs_stages(compiled):
    hj.solve(MODEL, MARKET, hj.European("put", STRIKES, 1), grid=SMALL)
    compiled.clear()
    for strikes in (100.0, STRIKES[:7], np.linspace(50, 150, 200)):
        hj.solve(MODEL, MARKET, hj.European("put", strikes, 1), grid=SMALL)
    assert not compiled
    hj.price(MODEL, MARKET, hj.Barrier(hj.European("put", 100, 1), lower=80), grid=SMALL)
    assert not {"bands", "step", "equation", "payoff", "interpolated"} & set(compiled)


def test_several_transposed_marches_are_each_read_for_their_own_options():
    maturities, strikes = np.array([[0.5], [1.0]]), STRIKES[::10]
    option = hj.Barrier(hj.European("call", strikes, maturities), upper=130)
    formula = np.vectorize(functools.partial(oracles.knock_out_formula, "call", 100))
    found = hj.price(reference.plain(0.25), MARKET, option, grid=SMALL)
    assert_allclose(found, formula(strikes, 130, maturities, 0.03, 0, 0.25), atol=2e-3)


@pytest.mark.parametrize("maturity", [1.0, 0.01])
@pytest.mark.parametrize("model", [MODEL, pytest.param(BATES, marks=pytest.mark.slow)])
def test_greeks_on_a_held_mesh_are_the_closed_forms(compiled, model, maturity):
    strikes = 100 + (STRIKES[::10] - 100) * maturity**0.5
    puts = hj.European("put", strikes, maturity)
    found = greeks_on_held_mesh(hj.solve(model, MARKET, puts))
    unneeded = "spread_", "plan_", "axes_", "bands_", *["step_"] * (model is MODEL)
    assert not [name for name in compiled if name.startswith(unneeded)]

    def slope(change, h=1e-5):
        up, down = (hj.fourier_price(*change(x)) for x in (h, -h))
        return (up - down) / (2 * h)

    vega = slope(lambda h: (dataclasses.replace(model, v0=(0.2 + h) ** 2), MARKET, puts))
    rho = slope(lambda h: (model, hj.Market(100.0, 0.03 + h), puts))
    theta = slope(lambda h: (model, MARKET, hj.European("put", strikes, maturity - h)))
    assert_allclose([found.vega, found.rho, found.theta], [vega, rho, theta], rtol=1e-4, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "option"),
    [
        (hj.Market(100.0, hj.Curve([0.5, 1], [0.02, 0.04])), hj.American("put", STRIKES[::20], 1)),
        (PAYING, hj.Barrier(hj.European("call", STRIKES[::20], 1), upper=130, rebate=1)),
        (PAYING, hj.European("call", 100, 1)),
    ],
    ids=["American", "transposed", "dividends"],
)
def test_greeks_on_a_held_mesh_are_near_those_on_a_moving_one(market, option):
    held = greeks_on_held_mesh(hj.solve(MODEL, market, option, grid=SMALL))
    moving = hj.greeks(MODEL, market, option, grid=SMALL, parameters=False)
    assert_allclose(held[:6], moving[:6], rtol=2e-3, atol=2e-2)


def test_a_slow_call_shows_its_solves(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    surface = hj.European("put", 100, [0.5, 1, 2])
    hj.price(MODEL, MARKET, surface, grid=SMALL)
    assert capsys.readouterr().err == ""  # not in a terminal
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    hj.price(MODEL, MARKET, surface, grid=SMALL)
    assert "price: 2 of 3 solves" in capsys.readouterr().err


def test_machine_code_that_is_dropped_from_memory_is_freed(monkeypatch):
    def loaded():
        return len(jax.devices()[0].client.live_executables())

    few = functools.lru_cache(maxsize=2)(compiler._executable.__wrapped__)
    monkeypatch.setattr(compiler, "_executable", few)
    doubled, before = stage()(lambda x: 2 * x), loaded()
    assert [doubled(np.ones(n)).size for n in range(1, 9)] == [*range(1, 9)]
    assert loaded() <= before + 2
