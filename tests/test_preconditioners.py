"""Block LU and cyclic reduction: each against a dense solve, and one against the other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bands import dense, random_band
from checks import assert_allclose
from grids import TINY

import hocjax as hj
from hocjax._pde.linear import implicit
from hocjax._pde.linear.block_lu import BLOCK_LU
from hocjax._pde.linear.cyclic_reduction import CYCLIC_REDUCTION
from hocjax._pde.linear.preconditioner import factor_bytes, factor_types
from hocjax._stage import stage
from hocjax._stage.platforms import as_accelerator, by_platform
from hocjax._stage.threads import in_threads

SHAPE = (9, 6)
HESTON, MARKET = hj.Heston(0.04, 1.5, 0.05, 0.5, -0.6), hj.Market(100, 0.03, 0.01)
PUT = hj.European("put", 100, 1)

on_both = pytest.mark.parametrize("forced", [False, True], ids=["LU", "cyclic reduction"])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# The fewest lines, an even number, and numbers that leave a pair over on one level or another.
@pytest.mark.parametrize("shape", [(21, 6), slow((7, 5)), slow((32, 13)), slow((50, 7))], ids=str)
@pytest.mark.parametrize("solver", [BLOCK_LU, CYCLIC_REDUCTION], ids=["LU", "cyclic reduction"])
def test_it_solves_the_band_and_its_transpose_exactly(solver, shape):
    band, b = random_band(shape, 0), np.random.default_rng(1).normal(size=shape)
    factors = jax.jit(solver.factorise)(band)
    assert sum(each.nbytes for each in factors) == factor_bytes(*shape, band.dtype)
    for solve, matrix in ((solver.solve, dense(band)), (solver.solve_transposed, dense(band).T)):
        exact = np.linalg.solve(matrix, b.ravel())
        assert_allclose(jax.jit(solve)(factors, band, b).ravel(), exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("spots", [7, 8, 9, 10, 17, 8193])
def test_cyclic_reduction_fits_the_room_for_factors(spots):
    band = jax.ShapeDtypeStruct((5, 5, spots, 5), float)
    assert jax.eval_shape(CYCLIC_REDUCTION.factorise, band) == factor_types(spots, 5, float)


@on_both
def test_batches_of_matrices_and_of_right_sides_match_dense_solves(forced):
    bands = np.stack([random_band(SHAPE, seed) for seed in (0, 1)])
    sides = np.random.default_rng(2).normal(size=(SHAPE[0], 3, SHAPE[1]))

    def solve(band, b):
        return implicit.solve(implicit.System(None, band, None, implicit.factorise(band)), b)

    with as_accelerator(forced):
        x, effort = jax.jit(jax.vmap(jax.vmap(solve, (None, 1)), (0, None)))(bands, sides)
    assert not np.any(effort.iterations)  # or BiCGSTAB could be hiding wrong factors
    for i, j in np.ndindex(2, 3):
        exact = np.linalg.solve(dense(bands[i]), sides[:, j].ravel())
        assert_allclose(x[i, j].ravel(), exact, rtol=0, atol=1e-13)


@on_both
def test_a_singular_matrix_gives_nan(forced):
    band = random_band(SHAPE, 0)
    band[:, :, 4, 3] = 0
    with as_accelerator(forced):
        system = implicit.System(None, band, None, implicit.factorise(band))
        assert np.isnan(jax.jit(implicit.solve)(system, np.ones(SHAPE))[0]).all()


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, stage()], ids=["plain", "jit", "stage"])
def test_the_switch_never_reuses_the_other_program(wrap, monkeypatch):
    monkeypatch.setenv("HOCJAX_THREADS", "4")
    which = wrap(lambda x: by_platform(jnp.negative, jnp.square, x, like=x))
    for forced in (False, True, False, True):
        with as_accelerator(forced):
            found = in_threads(which, jnp.full(50, 3.0))
        assert_allclose(found, 9 if forced else -3)


def test_the_platform_is_chosen_when_one_traced_program_is_lowered():
    def solve(band, b):
        return implicit.solve(implicit.System(None, band, None, implicit.factorise(band)), b)

    traced = jax.jit(solve).trace(random_band(SHAPE, 0), np.ones(SHAPE))
    cpu, cuda = (traced.lower(lowering_platforms=(x,)).as_text() for x in ("cpu", "cuda"))
    assert cuda.count("stablehlo.while") == 1  # BiCGSTAB's own
    assert cpu.count("stablehlo.while") > 1 and "custom_call" not in cpu


@pytest.mark.parametrize(
    "model",
    [HESTON, hj.Heston(0.04, 0.5, 0.04, 1.0, -0.999), hj.Heston(0.04, 8.0, 0.09, 0.0, 0.0)],
    ids=["usual", "extreme correlation", "no volatility of variance"],
)
def test_cyclic_reduction_is_exact_on_the_engines_own_matrices(model):
    with as_accelerator(True):
        solution = hj.solve(model, MARKET, PUT, grid=TINY)
    assert solution.stats.iterations == 0
    assert_allclose(solution.price, hj.price(model, MARKET, PUT, grid=TINY), rtol=1e-11)
