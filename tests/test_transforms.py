"""JAX's transforms over model, market and contract, with good input and with bad."""

import dataclasses
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from grids import SMALL, TINY, with_steps

import hocjax as hj

GRID = hj.Grid(spots=65, variances=25, steps=8)
MODEL = hj.Heston(0.04, 1.5, 0.05, 0.3, -0.6)
MARKET = hj.Market(100.0, 0.025, 0.01)
PUT = hj.European("put", 105.0, 1.0)
PROBLEM = MODEL, MARKET, PUT

price = functools.partial(hj.price, grid=GRID)


def flat(tree):
    return np.ravel(jax.tree.leaves(tree))


def close(found, exact, share):
    assert_allclose(flat(found), flat(exact), atol=share * np.abs(flat(exact)).max())


@jax.jit
def pulled_back(problem, cotangent):
    return jax.vjp(price, *problem)[1](cotangent)


def test_reverse_and_forward_mode_agree_with_each_other_and_the_closed_form():
    reverse = pulled_back(PROBLEM, 1.0)
    assert [type(each) for each in reverse] == [hj.Heston, hj.Market, hj.European]
    close(jax.jit(jax.jacfwd(price, (0, 1, 2)))(*PROBLEM), reverse, 1e-9)
    close(reverse, jax.grad(hj.fourier_price, (0, 1, 2))(*PROBLEM), 1e-4)
    close(flat(pulled_back(PROBLEM, 1e-14)) * 1e14, reverse, 1e-9)
    assert not flat(pulled_back(PROBLEM, 0.0)).any()


@pytest.mark.parametrize(
    "change", [{"xi": 0.0}, {"v0": 0.0}, {"kappa": 0.0}, {"rho": -1.0}, {"maturity": 0.0}], ids=str
)
def test_reverse_mode_is_finite_at_the_edges(change):
    problem = tuple(
        dataclasses.replace(noun, **{k: v for k, v in change.items() if k in vars(noun)})
        for noun in PROBLEM
    )
    assert np.isfinite(flat(pulled_back(problem, 1.0))).all()


@pytest.mark.slow
def test_hessian():
    def of(pricer):
        def value(p):
            model = dataclasses.replace(MODEL, v0=0.04 * p[0], xi=0.3 * p[1])
            return pricer(model, hj.Market(100 * p[2], 0.025), hj.European("put", 105, p[3]))

        return jax.jit(jax.hessian(value))(jnp.ones(4))

    ours, exact = of(price), of(hj.fourier_price)
    assert_allclose(ours, ours.T, atol=1e-7)
    assert_allclose(ours, exact, rtol=2e-3, atol=2e-3)


@pytest.mark.slow
def test_a_bad_member_of_a_batch_is_nan_alone_and_so_are_its_derivatives():
    def value(p):
        return price(hj.Heston(p[0], 1.5, 0.05, 0.3, p[1]), hj.Market(p[2], 0.025, 0.01), PUT)

    batch = jnp.array([[0.04, -0.6, 100], [-0.04, -0.6, 100], [0.04, 1.5, 100], [0.04, 0, np.nan]])
    prices, gradients = jax.jit(jax.vmap(jax.value_and_grad(value)))(batch)
    by_model, by_market, _ = pulled_back(PROBLEM, 1.0)
    close(prices[0], price(*PROBLEM), 1e-11)
    close(gradients[0], np.array([by_model.v0, by_model.rho, by_market.spot]), 1e-9)
    assert np.isnan(prices[1:]).all() and np.isnan(gradients[1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "bad"),
    [
        (lambda x: (dataclasses.replace(MODEL, xi=x), MARKET, PUT), -1.0),
        (lambda x: (MODEL, hj.Market(x, 0.025, 0.01), PUT), np.array([100.0, -1.0])),
        (lambda x: (MODEL, MARKET, hj.NoTouch(1, lower=90, upper=x)), 80.0),
    ],
    ids=["number", "array", "crossed barriers"],
)
def test_a_bad_value_is_nan_under_a_derivative_without_jit(problem, bad):
    value, slope = jax.jvp(lambda x: price(*problem(x)), (bad,), (np.ones_like(bad),))
    for found in (value, slope):
        assert np.isnan(flat(found)[-1]) and np.isfinite(flat(found)[:-1]).all()


@pytest.mark.slow
def test_an_american_with_pieces_curves_and_dividends_against_differences():
    grid = with_steps(SMALL, 40)

    def value(p):
        model = hj.Garch(0.04, 2, hj.Piecewise([0.4], p[:2]), 1, -0.5)
        market = hj.Market(100, hj.Curve([0.5, 1], p[2:4]), dividends=hj.Dividends([0.3], p[4:]))
        return hj.price(model, market, hj.American("put", 105, 1), grid=grid)

    point = np.array([0.04, 0.08, 0.03, 0.06, 2.0])
    slopes = [(value(point + h) - value(point - h)) / (2 * h.sum()) for h in np.diag(1e-4 * point)]
    assert_allclose(jax.jit(jax.grad(value))(point), slopes, rtol=2e-3)


def test_status_says_why_and_a_failure_raises_outside_a_transform():
    xis = jnp.array([0.3, -0.3, 1e200])
    solution = jax.vmap(
        lambda xi: hj.solve(hj.Heston(0.04, 1.5, 0.05, xi, -0.6), MARKET, PUT, grid=TINY)
    )(xis)
    assert solution.status[:2].tolist() == [hj.Status.OK, hj.Status.BAD_INPUT]
    assert solution.status[2] != hj.Status.OK
    assert np.isnan([solution.price, solution.error]).tolist() == [[False, True, True]] * 2
    with pytest.raises(RuntimeError, match="no price for"):
        price(hj.Heston(0.04, 1.5, 0.05, 1e100, -0.6), MARKET, PUT)
    with pytest.raises(RuntimeError, match="rates and variances are decimals"):
        price(MODEL, hj.Market(100, 5000), PUT)


@pytest.mark.slow
def test_traced_maturities_give_the_same_prices():
    puts = hj.European("put", np.array([90.0, 110.0]), np.array([[0.5], [2.0]]))
    close(jax.jit(price)(MODEL, MARKET, puts), price(MODEL, MARKET, puts), 1e-11)


@pytest.mark.slow
def test_an_uneven_chain_is_priced_like_its_smiles(caplog, compiled):
    rng, spots = np.random.default_rng(0), np.array([[95.0], [105.0]])
    strikes, market = rng.uniform(80, 120, 300), hj.Market(spots, 0.025, 0.01)
    smiles = {t: price(MODEL, market, hj.European("put", strikes, t)) for t in (0.5, 1, 2)}

    def chain(*shares):
        maturities = rng.choice(list(smiles), 300, p=shares)
        exact = np.select([maturities == t for t in smiles], list(smiles.values()))
        return hj.European("put", strikes, maturities), exact

    puts, exact = chain(0.9, 0.08, 0.02)
    close(price(MODEL, market, puts), exact, 1e-12)
    close(jax.jit(lambda model: price(model, market, puts))(MODEL), exact, 1e-12)
    solution = hj.solve(MODEL, market, puts, grid=GRID)
    close(jax.jit(lambda solution: solution.value(spots, MODEL.v0))(solution), exact, 1e-12)
    compiled.clear()
    with jax.log_compiles():
        for puts, exact in (chain(0.5, 0.5, 0), chain(0, 0, 1)):
            close(price(MODEL, market, puts), exact, 1e-12)
    assert "Compiling" not in caplog.text and not compiled


def test_vmap_over_strike_and_spot_is_one_solve():
    def value(spot, strike):
        return price(MODEL, hj.Market(spot, 0.025, 0.01), hj.European("put", strike, 1.0))

    spots, strikes = jnp.linspace(90, 110, 11), jnp.linspace(105, 95, 11)
    program = str(jax.make_jaxpr(jax.vmap(value))(spots, strikes))
    assert "f64[5,5,65,25]" in program and not re.search(r"\[11,[\d,]*65,25|65,25,11\]", program)
    close(jax.vmap(value)(spots, strikes), value(spots, strikes), 1e-12)


def test_new_numbers_do_not_recompile(caplog, compiled):
    price(*PROBLEM)
    compiled.clear()
    with jax.log_compiles():
        price(hj.Heston(0.1, 2, 0.1, 1, 0), hj.Market(np.float64(7), 0), hj.European("put", 8, 2))
        price(*jax.tree.map(np.asarray, PROBLEM))
        assert "Compiling" not in caplog.text and not compiled
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling jit(<lambda>)" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "option"),
    [
        (lambda f: f, hj.Barrier(PUT, lower=80)),
        (jax.grad, hj.American("put", 100, 1)),
        (lambda f: lambda model: jax.vmap(f)(jax.tree.map(lambda x: jnp.full(3, x), model)), PUT),
        (lambda f: jax.grad(lambda model: f(hj.WithJumps(model, 1, -0.1, 0.1))), PUT),
        (
            lambda f: (
                lambda model: f(
                    hj.WithLeverage(model, hj.Leverage([0.5], [90, 110], np.eye(2) + 1))
                )
            ),
            hj.Barrier(hj.European("put", [95, 105], 1), 80, watch=hj.Window(0.2, 0.7)),
        ),
        (
            lambda f: f,
            hj.Autocallable(
                [1, 2],
                strike=100,
                trigger=100,
                coupon=2,
                coupon_barrier=80,
                protection=70,
                memory=True,
            ),
        ),
    ],
    ids=["price", "gradient", "batch", "jumps", "leverage, transposed", "states"],
)
def test_it_lowers_for_cuda_with_no_host_callback(transform, option):
    function = jax.jit(transform(lambda model: price(model, MARKET, option)))
    program = jax.export.export(function, platforms=["cuda"])(MODEL).mlir_module()
    targets = set(re.findall(r"custom_call @(\w+)", program))
    products = re.findall(r"stablehlo\.dot_general.*", program)
    assert products and all("HIGHEST" in each for each in products)  # or a GPU may round to 10 bits
    assert targets and all(target.startswith("cu") for target in targets), targets
    # Each level of cyclic reduction inverts another number of blocks at once.
    assert len(set(re.findall(r"getrf.*: \((tensor<\w+>)", program))) > 2


@pytest.mark.slow
def test_float32_holds_its_floor_and_refuses_more():
    puts = hj.European("put", np.linspace(70, 130, 41), 1.0)
    exact = np.asarray(hj.fourier_price(MODEL, MARKET, puts))
    with jax.enable_x64(False):
        solution = hj.solve(MODEL, MARKET, puts)
        assert solution.price.dtype == np.float32
        errors = np.abs(np.asarray(solution.price) - exact)
        assert errors.max() < 1e-4 * 100 and (errors <= np.asarray(solution.error)).all()
        with pytest.raises(ValueError, match="jax_enable_x64"):
            hj.grid_for(MODEL, MARKET, puts, tol=1e-4)
        with pytest.raises(ValueError, match="jax_enable_x64"):
            hj.price(MODEL, MARKET, puts, grid=hj.Grid(spots=999, variances=99, steps=9))
