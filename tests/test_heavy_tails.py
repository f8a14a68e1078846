"""Prices and error estimates where the variance is lognormal, and runs over many decades."""

import jax.numpy as jnp
import numpy as np
import pytest
from reference import Lognormal
from scipy.integrate import trapezoid
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import ncx2, qmc

import hocjax as hj
from hocjax._pricing import estimate

MARKET, STRIKES = hj.Market(100.0), np.array([60.0, 100.0, 160.0])
COARSE = hj.Grid(spots=41, variances=11, steps=4)


def lognormal_volatility_paths(start, growth, noise, maturity, steps=256, paths=2**14, batches=8):
    """For dσ = growth σ dt + noise σ dW: ∫σ² dt and ∫σ dW, with a row for each batch of paths.

    A batch is a scrambled Sobol sequence on the principal components of W. The batches are
    independent, so their scatter gives the error.
    """
    times = np.linspace(0, maturity, steps + 1)
    sizes, shapes = np.linalg.eigh(np.minimum.outer(times[1:], times[1:]))
    components = (shapes * np.sqrt(sizes)).T[::-1]
    variances, moves = [], []
    for seed in range(batches):
        points = qmc.Sobol(steps, seed=seed).random(paths)
        w = np.pad(ndtri(points + 2.0**-31) @ components, ((0, 0), (1, 0)))
        sigma = start * np.exp((growth - noise**2 / 2) * times + noise * w)
        variances.append(trapezoid(sigma**2, times))
        moves.append((sigma[:, -1] - start - growth * trapezoid(sigma, times)) / noise)
    return np.array(variances), np.array(moves)


def puts_given_the_volatility(paths, rho, spot, strikes):
    """Given the volatility's path the spot is lognormal. With no rates: prices and their errors."""
    variance, move = (each[..., None] for each in paths)
    logs = np.log(spot / strikes) + rho * move - rho**2 * variance / 2
    deviation = np.sqrt((1 - rho**2) * variance)
    d1 = logs / deviation + deviation / 2
    batches = np.mean(strikes * (ndtr(deviation - d1) - np.exp(logs + log_ndtr(-d1))), axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / len(batches) ** 0.5


def simulated(model, maturity):
    growth, noise = (
        (0, model.xi) if type(model) is Lognormal else (-(model.xi**2) / 8, model.xi / 2)
    )
    paths = lognormal_volatility_paths(model.v0**0.5, growth, noise, maturity)
    return puts_given_the_volatility(paths, model.rho, MARKET.spot, STRIKES)


def assert_error_is_of_its_own_size(model, maturity, exact, doubt, grid, most, margin=1):
    solution = hj.solve(model, MARKET, hj.European("put", STRIKES, maturity), grid=grid)
    wrong_by = np.abs(solution.price - exact)
    assert np.all(wrong_by < margin * solution.error + 4 * doubt), (wrong_by, solution.error, doubt)
    assert np.all(solution.error < most), (wrong_by, solution.error, doubt)


CASES = [
    (hj.Garch(0.04, 0, 0.04, 1.2, -0.7), 10),
    (Lognormal(0.04, 0.6, -0.3), 10),
    (Lognormal(0.04, 1, -0.3), 5),
    (Lognormal(0.04, 1.5, 0.3), 2),
]


@pytest.mark.parametrize(("model", "maturity"), CASES, ids=repr)
def test_the_error_estimate_against_simulation(model, maturity):
    assert_error_is_of_its_own_size(model, maturity, *simulated(model, maturity), None, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "maturity"), CASES, ids=repr)
def test_a_coarse_mesh_is_stable(model, maturity):
    """So few nodes are far from the scheme's order, and the estimate may be half the error."""
    exact, doubt = simulated(model, maturity)
    assert_error_is_of_its_own_size(model, maturity, exact, doubt, COARSE, most=3, margin=2)


@pytest.mark.slow
def test_sabr_with_its_leverage():
    """With no correlation it is a square-root process, absorbed at zero, on a random clock."""
    sabr = hj.WithLeverage(Lognormal(0.04, 0.6, 0.0), lambda spot: (spot / 100) ** -0.5)
    clock = lognormal_volatility_paths(0.2, 0, 0.6, 10, paths=2**12)[0][..., None]
    x, y = 4 / clock, 4 * STRIKES / 100 / clock
    batches = np.mean(STRIKES * ncx2.sf(x, 2, y) - 100 * ncx2.cdf(y, 4, x), axis=1)
    doubt = batches.std(axis=0, ddof=1) / len(batches) ** 0.5
    assert_error_is_of_its_own_size(sabr, 10, batches.mean(axis=0), doubt, None, 0.03)


@pytest.mark.parametrize("factor", [1e13, np.nan])
def test_a_companion_that_breaks_down_gives_an_infinite_error(monkeypatch, factor):
    compare = estimate._errors_at_nodes

    def with_broken_companion(scale, ours, companion):
        broken = companion.values.replace(u=factor * companion.values.u)
        return compare(scale, ours, companion.replace(values=broken))

    monkeypatch.setattr(estimate, "_errors_at_nodes", with_broken_companion)
    solution = hj.solve(CASES[0][0], MARKET, hj.European("put", STRIKES, 1))
    assert jnp.all(jnp.isfinite(solution.price)) and jnp.all(solution.error == np.inf)
