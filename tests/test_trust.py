"""Error estimates, and properties that hold for any input."""

import draws
import numpy as np
import pytest
from grids import scaled_default
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    NAMES,
    WIDE,
    draw_from_box,
    exact_smile,
    market_of,
    model_of,
    smile_error,
)

import hocjax as hj


def test_the_box_is_accurate_and_its_errors_are_covered():
    rng, errors, covered, ratios = np.random.default_rng(7), [], [], []
    for _ in range(200):
        row = draw_from_box(rng)
        puts, exact = exact_smile(row)
        solution = hj.solve(model_of(row), market_of(row), puts)
        errors.append(smile_error(solution.price, exact, puts.strike))
        covered.append(np.abs(solution.price - exact) <= solution.error)
        ratios.append(smile_error(solution.error, 0, puts.strike) / errors[-1])
    assert np.quantile(errors, 0.95) < 1e-3 and max(errors) < 1e-2
    assert np.mean(covered) >= 0.95 and np.median(ratios) <= 10


ANYWHERE = {
    name: st.floats(*np.log(ends)).map(np.exp) if i < 5 else st.floats(*ends)
    for i, (name, *ends) in enumerate(zip(NAMES, *WIDE, strict=True))
}


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.fixed_dictionaries(ANYWHERE))
def test_prices_are_sound_and_never_wrong_beyond_their_estimate(row):
    puts, exact = exact_smile(row)
    strikes, problem = puts.strike, (model_of(row), market_of(row))
    solution = hj.solve(*problem, puts)
    put, error = np.asarray(solution.price), np.asarray(solution.error)
    assert (
        np.abs(put - exact) <= np.maximum(1e-2 * np.maximum(1, strikes / 100), 10 * error)
    ).all()

    call = hj.price(*problem, hj.European("call", strikes, puts.maturity))
    cash, shares = (np.exp(-row[name] * row["maturity"]) for name in ("rate", "dividend"))
    rounding = 1e-8 * np.maximum(100 * shares, strikes * cash)
    assert (np.abs(call - put - (100 * shares - strikes * cash)) <= rounding).all()
    assert (put >= 0).all() and (put <= strikes * cash + rounding).all()

    slack = 2 * (error + rounding)
    assert (np.diff(put) >= -slack[1:] - slack[:-1]).all()
    share = np.diff(strikes)[:-1] / (strikes[2:] - strikes[:-2])
    chord = (1 - share) * (put + slack)[:-2] + share * (put + slack)[2:]
    assert ((put - slack)[1:-1] <= chord).all()


@pytest.mark.parametrize("maturity", [0.1, 0.5, 2])
def test_the_estimate_sees_a_variance_range_that_is_cut_short(maturity):
    model = hj.Heston(0.1912, 15.56, 0.0746, 3.295, -0.512)  # fitted to the DAX
    problem = model, hj.Market(100, 0.035), hj.European("put", np.linspace(80, 120, 41), maturity)
    solution = hj.solve(*problem)
    assert (np.abs(solution.price - hj.fourier_price(*problem)) <= solution.error).all()


@pytest.mark.slow
@pytest.mark.parametrize("contract", draws.CONTRACTS)
def test_no_contract_is_silently_wrong(contract):
    """A few of benchmarks/trust.py's draws, on grids half as fine so that they are quick."""
    for seed in range(2):
        problem = draws.draw(seed, contract, "Heston", False)
        coarse = hj.solve(*problem[:3], grid=scaled_default(problem, 0.5))
        error = abs(coarse.price - hj.price(*problem[:3]))
        assert error <= max(1e-3, 2 * coarse.error), problem
