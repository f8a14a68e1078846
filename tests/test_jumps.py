"""Bates's model, and jumps on other models."""

import dataclasses

import jax
import monte_carlo
import numpy as np
import oracles
import pytest
import QuantLib as ql
import reference
from checks import assert_allclose
from grids import TINY
from reference import market_of, model_of

import hocjax as hj
from hocjax._pde.linear import bicgstab

HESTON, JUMPS = hj.Heston(0.04, 1.5, 0.05, 0.5, -0.6), (1.0, -0.1, 0.15)
BATES, MARKET = hj.Bates(*vars(HESTON).values(), *JUMPS), hj.Market(100, 0.03, 0.01)
PUTS = hj.European("put", np.linspace(70, 130, 41), 1.0)


def flat(tree):
    return np.array(jax.tree.leaves(tree))


@pytest.mark.parametrize("exercise", ["european", pytest.param("american", marks=pytest.mark.slow)])
def test_reference_prices(exercise):
    for row in (row for row in reference.table("bates") if row["exercise"] == exercise):
        cls = hj.American if exercise == "american" else hj.European
        problem = model_of(row), market_of(row), cls(row["kind"], row["strike"], row["maturity"])
        assert abs(hj.price(*problem) - row["price"]) < 2e-4 + row["trust"], row
        if exercise == "european":
            assert abs(hj.fourier_price(*problem) - row["price"]) < 1e-9 + row["trust"], row


def test_the_closed_form_over_the_box_against_a_sum_over_the_number_of_jumps():
    """With no volatility of variance each term is Black's, also for jumps of a fixed size."""
    rng, counts = np.random.default_rng(3), np.arange(250)[:, None]
    for draw in range(20):
        row = reference.draw_with_jumps(rng) | {"xi": 0.0, "dividend": 0.0}
        row |= {"theta": row["v0"], "jump_volatility": row["jump_volatility"] * (draw % 3 > 0)}
        puts, found = reference.exact_smile(row)
        t, growth = row["maturity"], row["jump_mean"] + row["jump_volatility"] ** 2 / 2
        spots = 100 * np.exp(counts * growth - row["intensity"] * t * np.expm1(growth))
        volatilities = np.sqrt(row["v0"] + counts * row["jump_volatility"] ** 2 / t)
        terms = oracles.black_scholes("put", spots, puts.strike, t, row["rate"], volatilities)
        exact = oracles.poisson.pmf(counts, row["intensity"] * t).T @ terms
        assert reference.smile_error(found, exact[0], puts.strike) < 1e-8, row


def test_the_closed_form_against_quantlib():
    rates = oracles.curve(MARKET.rate), oracles.curve(MARKET.dividend_yield)
    process = ql.BatesProcess(*rates, ql.makeQuoteHandle(100), *vars(BATES).values())
    option = ql.VanillaOption(ql.PlainVanillaPayoff(-1, 100), ql.EuropeanExercise(oracles.date(1)))
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000))
    assert_allclose(hj.fourier_price(BATES, MARKET, PUTS)[20], option.NPV(), atol=1e-8)


@pytest.mark.slow
def test_the_box_is_accurate_and_its_errors_are_covered():
    rng, errors, covered = np.random.default_rng(12), [], []
    for _ in range(40):
        row = reference.draw_with_jumps(rng)
        puts, exact = reference.exact_smile(row)
        solution = hj.solve(model_of(row), market_of(row), puts)
        errors.append(reference.smile_error(solution.price, exact, puts.strike))
        covered.append(np.abs(solution.price - exact) <= solution.error)
    assert np.quantile(errors, 0.95) < 1e-3 and max(errors) < 1e-2 and np.mean(covered) >= 0.95


@pytest.mark.parametrize(
    ("model", "maturity"),
    [
        (hj.Bates(0.005, 0.25, 0.037, 0.13, -0.73, 7.75, -0.31, 0.04), 0.164),
        (hj.Bates(0.009, 0.6, 0.007, 0.055, -0.24, 3.5, -0.28, 0.094), 0.7),
        (hj.Bates(0.005, 1, 0.005, 0.1, -0.5, 8, 0.2, 0.01), 0.25),
    ],
    ids=["down", "down, for longer", "up"],
)
def test_large_jumps_all_one_way_leave_the_near_edge_stable(model, maturity):
    """The mesh is short on the side that the spot cannot come from, and jumps cross that edge."""
    puts = dataclasses.replace(PUTS, maturity=maturity)
    assert_allclose(hj.price(model, MARKET, puts), hj.fourier_price(model, MARKET, puts), atol=2e-3)


@pytest.mark.slow
def test_fourth_order():
    exact, cells = hj.fourier_price(BATES, MARKET, PUTS), (16, 32)
    grids = (hj.Grid(spots=3 * n + 1, variances=n + 1, steps=8) for n in cells)
    errors = [np.abs(hj.price(BATES, MARKET, PUTS, grid=grid) - exact).max() for grid in grids]
    assert reference.fitted_order(cells, errors) > 3.7


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{}, {"intensity": 0.0}, {"jump_volatility": 0.0}, {"maturity": 1 / 365}], ids=str
)
def test_all_eight_sensitivities_by_reverse_mode(change):
    maturity = change.get("maturity", 1.0)
    model = dataclasses.replace(BATES, **{k: v for k, v in change.items() if k != "maturity"})
    puts = hj.European("put", 100 * (PUTS.strike / 100) ** maturity**0.5, maturity)
    found, exact = (
        flat(jax.grad(lambda model, pricer=pricer: pricer(model, MARKET, puts).sum())(model))
        for pricer in (hj.price, hj.fourier_price)
    )
    assert_allclose(found, exact, rtol=0, atol=1e-3 * np.abs(exact).max())


def test_no_intensity_is_heston_and_the_wrapper_is_bates():
    heston = hj.fourier_price(HESTON, MARKET, PUTS)
    assert_allclose(
        hj.price(dataclasses.replace(BATES, intensity=0), MARKET, PUTS), heston, atol=1e-4
    )
    wrapped = hj.solve(hj.WithJumps(HESTON, *JUMPS), MARKET, PUTS)
    assert_allclose(wrapped.price, hj.price(BATES, MARKET, PUTS), atol=1e-9)
    assert 0 < wrapped.stats.iterations < 5 * wrapped.stats.implicit_steps
    assert hj.solve(HESTON, MARKET, PUTS).stats.iterations == 0


@pytest.mark.slow
def test_two_kinds_of_jump_and_pieces_against_the_closed_form():
    stepped = dataclasses.replace(BATES, intensity=hj.Piecewise([0.4], [3, 0.2]))
    model = hj.WithJumps(stepped, 0.3, hj.Piecewise([0.7], [0.1, -0.3]), 0.05)
    assert_allclose(hj.price(model, MARKET, PUTS), hj.fourier_price(model, MARKET, PUTS), atol=2e-4)
    # Only the expected number of jumps matters to a European.
    mean = dataclasses.replace(BATES, intensity=0.4 * 3 + 0.6 * 0.2)
    assert_allclose(*(hj.fourier_price(m, MARKET, PUTS) for m in (stepped, mean)), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "barrier"), [("put", {"lower": 85}), ("call", {"upper": 115})])
def test_a_knock_out_that_jumps_cross_against_monte_carlo(kind, barrier):
    option, jumps = hj.Barrier(hj.European(kind, 100, 0.5), **barrier), (2.0, -0.03, 0.2)
    exact, error = monte_carlo.knock_out_with_jumps(0.2, jumps, MARKET, option, 4_000_000)
    found = hj.price(hj.WithJumps(reference.plain(0.2), *jumps), MARKET, option)
    assert error < 1.5e-3 and abs(found - exact) < 3 * error


@pytest.mark.slow
def test_jit_vmap_and_sweep_agree_and_spare_the_good_members():
    models = hj.WithJumps(hj.Garch(0.04, 1.5, 0.05, 1.0, -0.6), [0.5, -1.0, 2.0], -0.1, 0.15)
    alone = [
        hj.price(dataclasses.replace(models, intensity=each), MARKET, PUTS, grid=TINY)
        for each in (0.5, 2.0)
    ]
    batch = jax.tree.map(lambda leaf: np.broadcast_to(leaf, 3), models)
    mapped = jax.vmap(lambda model: hj.price(model, MARKET, PUTS, grid=TINY))(batch)
    for found in map(np.asarray, (mapped, hj.sweep(models, MARKET, PUTS, grid=TINY))):
        assert_allclose(found[::2], alone, atol=1e-7)
        assert np.isnan(found[1]).all()


@pytest.mark.slow
def test_an_iteration_that_does_not_converge_is_a_failure(monkeypatch):
    monkeypatch.setattr(bicgstab, "MOST_ITERATIONS", 1)
    spoiled = hj.Grid(spots=23, variances=7, steps=1)  # no other test shares this program
    with pytest.raises(RuntimeError, match="did not reach its residual"):
        hj.price(BATES, MARKET, PUTS, grid=spoiled)


@pytest.mark.parametrize("name", ["intensity", "jump_volatility"])
def test_negative_parameters_are_refused(name):
    for model in (BATES, hj.WithJumps(HESTON, *JUMPS)):
        with pytest.raises(ValueError, match=f"{name} must be zero or more.*-0.1"):
            dataclasses.replace(model, **{name: -0.1})


def test_only_hestons_variance_has_a_closed_form():
    with pytest.raises(ValueError, match="got WithJumps on Garch"):
        hj.fourier_price(hj.WithJumps(hj.Garch(0.04, 1, 0.04, 1, 0), *JUMPS), MARKET, PUTS)


def test_a_users_own_field_named_like_a_hook_is_just_a_parameter():
    class Mine(hj.Heston):
        jumps: float
        leverage: float
        intensity: float

    mine = Mine(*vars(HESTON).values(), 5.0, 3.0, 2.0)
    assert_allclose(hj.price(mine, MARKET, PUTS), hj.price(HESTON, MARKET, PUTS), atol=1e-9)
