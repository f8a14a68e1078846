"""The engine's parts, each against dense linear algebra or quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.linalg
from bands import dense, random_band
from checks import assert_allclose

from hocjax._pde.linear import bicgstab, implicit
from hocjax._pde.march import stepping
from hocjax._pde.mesh import smoothing
from hocjax._pde.operator import banded
from hocjax._stage import stage

SHAPE = (9, 6)
BAND, B = random_band(SHAPE, 0), np.random.default_rng(1).normal(size=SHAPE)


@jax.jit
def solve_with_factors_of(other, band, b):
    return implicit.solve(implicit.System(None, band, None, implicit.factorise(other)), b)[0]


def test_the_operator_and_its_transpose():
    for apply, matrix in ((banded.apply, dense(BAND)), (banded.apply_transposed, dense(BAND).T)):
        assert_allclose(apply(BAND, B).ravel(), matrix @ B.ravel(), atol=1e-13)


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_operators_derivatives_are_those_of_its_dense_matrix(width, transposed):
    middle = slice(2 - width // 2, 3 + width // 2)
    # A three-wide band has no weights beyond the edges in y.
    columns = np.arange(SHAPE[1]) + np.arange(-2, 3)[:, None]
    inside = (width == 5) | ((columns >= 0) & (columns < SHAPE[1]))[None, :, None]
    bands = np.zeros((2, *BAND.shape))
    bands[:, middle, middle] = (np.stack([BAND, random_band(SHAPE, 3)]) * inside)[:, middle, middle]
    matrices = np.stack([dense(each).T if transposed else dense(each) for each in bands])
    vectors = np.random.default_rng(4).normal(size=(2, *SHAPE))
    apply = banded.apply_transposed if transposed else banded.apply

    def by_band(x):
        band = jnp.tensordot(x[:2], bands[:, middle, middle], 1)
        return jnp.sum(apply(band, jnp.tensordot(x[2:], vectors, 1)) ** 2)

    def by_matrix(x):
        return jnp.sum((jnp.tensordot(x[:2], matrices, 1) @ (x[2:] @ vectors.reshape(2, -1))) ** 2)

    def derivatives(function):
        def both(x):
            return jax.hessian(function)(x), jax.grad(lambda x: jax.vmap(function)(x[None])[0])(x)

        return np.vstack(jax.jit(both)(np.array([0.7, -0.4, 1.1, 0.3])))

    assert_allclose(derivatives(by_band), derivatives(by_matrix), rtol=1e-12)


@pytest.mark.parametrize("scale", [1.0, 1e-14, 1e-200, 0.0])
def test_bicgstab_mends_a_poor_preconditioner_in_both_directions(scale):
    other = BAND + 0.2 * random_band(SHAPE, 2)
    x, pull_back = jax.vjp(lambda b: solve_with_factors_of(other, BAND, b), scale * B)
    for found, matrix in ((x, dense(BAND)), (pull_back(scale * B)[0], dense(BAND).T)):
        exact = scale * np.linalg.solve(matrix, B.ravel())
        assert_allclose(found.ravel(), exact, rtol=0, atol=1e-10 * scale)


def test_a_solve_that_cannot_converge_is_nan():
    singular, spoilt = BAND.copy(), BAND.copy()
    singular[:, :, 4, 3], spoilt[2, 2, 4, 3] = 0, np.nan
    for band in (singular, spoilt):
        assert np.isnan(solve_with_factors_of(BAND, band, B)).all()


def test_nan_in_a_large_right_side_is_never_taken_for_zero():
    def solved(b):
        return bicgstab.bicgstab(lambda u: u, lambda u: u, b, 1e-12)[0]

    assert np.isnan(stage(work="heavy")(solved)(np.full((161, 41), np.nan))).all()


def amplification(scheme, z):
    identity = y = np.eye(len(z))
    for alpha in scheme.alphas:
        y = np.linalg.solve(identity - scheme.gamma * z, identity + alpha * (y - identity))
    return y


@pytest.mark.parametrize(
    ("scheme", "order"), [(stepping.FIFTH_ORDER, 5), (stepping.SECOND_ORDER, 2)]
)
def test_time_schemes_have_their_order_and_are_l_stable(scheme, order):
    matrix = -dense(BAND)
    exact = scipy.linalg.expm(matrix)
    errors = [
        np.abs(np.linalg.matrix_power(amplification(scheme, matrix / n), n) - exact).max()
        for n in (8, 16)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)
    along_the_axis = np.abs(amplification(scheme, np.diag(1j * np.logspace(-2, 9, 400)))).diagonal()
    assert along_the_axis.max() <= 1 + 1e-12 and along_the_axis[-1] < 1e-7


@pytest.mark.parametrize("distance", [-3.2, -1.4, -0.3, 0.6, 2.5])
def test_smoothing_is_convolution_with_the_kreiss_kernel(distance):
    spline = scipy.interpolate.BSpline.basis_element(np.arange(-2, 3), extrapolate=False)

    def kernel(t):
        return np.nan_to_num(spline([t - 1, t, t + 1])) @ [-1 / 6, 4 / 3, -1 / 6]

    def kinked(x):
        return (x > 0) * (0.7 + 2 * x - 0.5 * x**2 / 2)

    smoothed, _ = scipy.integrate.quad(
        lambda t: kernel(t) * kinked(distance - t), -4, 4, points=[distance, *range(-3, 4)]
    )
    correction = smoothing.kink_correction(jnp.asarray(distance), [0.7, 2.0, -0.5])
    assert kinked(distance) + float(correction) == pytest.approx(smoothed, abs=1e-12)
