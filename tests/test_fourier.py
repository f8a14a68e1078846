from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
import reference
from checks import assert_allclose
from oracles import TODAY
from scipy.integrate import solve_ivp
from scipy.stats import norm

import hocjax as hj
from hocjax._analytic import fourier, riccati

ORDINARY = {
    "v0": 0.04,
    "kappa": 1.5,
    "theta": 0.06,
    "xi": 0.6,
    "rho": -0.7,
    "spot": 100.0,
    "rate": 0.03,
    "dividend": 0.01,
    "strike": 105.0,
    "maturity": 1.0,
}
MODEL, MARKET, PUT = (
    reference.model_of(ORDINARY),
    reference.market_of(ORDINARY),
    hj.European("put", 105, 1),
)
EDGES = [
    {},
    {"maturity": 1 / 8760, "strike": 100.1},
    {"maturity": 1 / 365, "strike": 99.0},
    {"maturity": 30.0},
    {"maturity": 30.0, "xi": 2.5, "kappa": 0.1, "rho": 0.7},
    {"maturity": 10.0, "xi": 2.5, "kappa": 0.1, "v0": 0.005, "theta": 0.005, "rho": -0.95},
    {"kappa": 0.0},
    {"v0": 0.0},
    {"rho": 1.0},
    {"rho": -1.0},
    {"rate": -0.02},
    {"strike": 10.0},
    {"strike": 1000.0},
]
LIMITS = [
    {"xi": 0.0},
    {"xi": 1e-9},
    {"xi": 0.0, "kappa": 0.0},
    {"v0": 0.0, "kappa": 0.0},
    {"v0": 0.0, "theta": 0.0},
    {"maturity": 0.0},
]


def nouns(row, kind="put", contract=hj.European):
    option = contract(kind, row["strike"], row["maturity"])
    return reference.model_of(row), reference.market_of(row), option


def value(changes, kind="put", contract=hj.European):
    return float(hj.fourier_price(*nouns(ORDINARY | changes, kind, contract)))


def of_vector(x):
    return hj.fourier_price(*nouns(dict(zip(ORDINARY, x, strict=True))))


def vector(changes):
    return np.array([(ORDINARY | changes)[name] for name in ORDINARY])


# Optimising a program that runs only a few times takes far longer than it saves.
QUICK = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    QUICK["xla_cpu_use_fusion_emitters"] = False
quick_jit = partial(jax.jit, compiler_options=QUICK)


@quick_jit
def value_and_gradient(x):
    return jax.value_and_grad(of_vector)(x)


def quantlib_put(engine, strike, days):
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    option.setPricingEngine(engine)
    return option.NPV()


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def lewis_put(row):
    """Lewis's integral on its straight line, by brute force in extended precision."""
    v0, kappa, theta, xi, rho, spot, rate, dividend, strike, t = vector(row)
    k = np.log(strike / spot) - (rate - dividend) * t

    def integrand(u):
        beta = kappa - rho * xi * (0.5 + 1j * np.longdouble(u))
        d = np.sqrt(beta**2 + xi**2 * (u**2 + 0.25))
        g, e = (beta - d) / (beta + d), np.exp(-d * t)
        a = kappa * theta * ((beta - d) * t - 2 * np.log((1 - g * e) / (1 - g)))
        b = (beta - d) * (1 - e) / (1 - g * e)
        return np.exp((a + b * v0) / xi**2 - 1j * u * k) / (u**2 + 0.25)

    end = next(u for u in 2.0 ** np.arange(2, 30) if abs(integrand(u)) * u < 1e-13)
    edges = np.union1d(np.geomspace(0.1, end, 40), np.linspace(0, end, 20 + int(end / 20)))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    integral = np.sum(half * weights * integrand(edges[:-1, None] + half * (1 + nodes)).real)
    return float(strike * np.exp(-rate * t) * (1 - np.exp(-k / 2) * integral / np.pi))


def test_published_prices():
    for row in reference.table("european"):
        assert abs(value(row, row["kind"]) - row["price"]) <= max(1e-12, row["trust"]), row


@pytest.mark.parametrize("edge", EDGES, ids=str)
def test_edges_agree_with_brute_force(edge):
    assert value(edge) == pytest.approx(lewis_put(edge), abs=1e-9)


def test_the_box_agrees_with_brute_force_and_quantlib():
    rng = np.random.default_rng(0)
    for _ in range(100):
        row = reference.draw_from_box(rng)
        days = round(row["maturity"] * 365)
        row["maturity"] = days / 365
        row["strike"] = rng.choice(reference.smile_strikes(row))
        curves = flat(row["rate"]), flat(row["dividend"])
        process = ql.HestonProcess(*curves, ql.makeQuoteHandle(100), *vector(row)[:5])
        # Each of QuantLib's engines errs by 1e-5 or more somewhere in the box: the first at
        # small xi, and the second at large xi.
        if row["xi"] > 0.2:
            engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 1_000_000)
        else:
            engine = ql.ExponentialFittingHestonEngine(ql.HestonModel(process))
        assert value(row) == pytest.approx(quantlib_put(engine, row["strike"], days), abs=1e-8)
        assert value(row) == pytest.approx(lewis_put(row), abs=1e-10)


def test_converges_far_outside_the_box_with_parity():
    rng = np.random.default_rng(1)
    for _ in range(300):
        draw = np.exp(rng.uniform(np.log([1e-5, 1e-3, 1e-4, 1e-4]), np.log([4, 100, 4, 20])))
        row = dict(zip(ORDINARY, draw * (rng.random(4) > 0.15), strict=False))
        row["rho"] = np.clip(rng.uniform(-1.5, 1.5), -1, 1)
        row["maturity"] = t = 10 ** rng.uniform(-5, 2)
        row["strike"] = strike = 100 * np.exp(rng.normal() * 10 ** rng.uniform(-3, 0.7))
        parity = 100 * np.exp(-0.01 * t) - strike * np.exp(-0.03 * t)
        assert value(row, "call") - value(row) == pytest.approx(parity, abs=1e-12 * (100 + strike))
        digitals = value(row, "call", hj.Digital) + value(row, "put", hj.Digital)
        assert digitals == pytest.approx(np.exp(-0.03 * t), abs=1e-12)


@pytest.mark.parametrize("xi", [0.0, 1e-300, 1e-14])
@pytest.mark.parametrize("kappa", [0.0, 1.5])
@pytest.mark.parametrize("t", [1 / 8760, 1.0, 30.0])
def test_no_vol_of_variance_is_black_even_far_out(xi, kappa, t):
    s = np.sqrt(0.06 * t - 0.02 * (-np.expm1(-kappa * t) / kappa if kappa else t))
    forward = 100 * np.exp(0.02 * t)
    for d2 in (-2.0, 0.0, 8.0):
        strike = forward * np.exp(-d2 * s - s * s / 2)
        black = np.exp(-0.03 * t) * (strike * norm.sf(d2) - forward * norm.sf(d2 + s))
        row = {"xi": xi, "kappa": kappa, "maturity": t, "strike": strike}
        assert value(row) == pytest.approx(black, rel=1e-8, abs=0)


def test_maturity_zero_is_the_payoff():
    for strike in (90.0, 100.0, 110.0):
        row = {"maturity": 0.0, "strike": strike}
        assert value(row) == pytest.approx(max(strike - 100, 0), abs=1e-13)
        assert value(row, "call", hj.Digital) == (strike < 100)


@pytest.mark.parametrize("spot", [1e-6, 1e9])
def test_extreme_spots(spot):
    assert value({"spot": spot, "strike": 1.05 * spot}) == pytest.approx(
        value({}) * spot / 100, rel=1e-12, abs=0
    )
    bound = max(105 * np.exp(-0.03) - spot * np.exp(-0.01), 0)
    assert value({"spot": spot}) == pytest.approx(bound, abs=1e-12)
    assert np.isfinite(value_and_gradient(vector({"spot": spot}))[1]).all()


@pytest.mark.parametrize("edge", EDGES + LIMITS, ids=str)
def test_gradient_agrees_with_one_sided_differences(edge):
    x = vector(edge)
    price, gradient = value_and_gradient(x)
    assert price == pytest.approx(value(edge), abs=1e-12)
    for name, start, slope in zip(ORDINARY, x, gradient, strict=True):
        step = 1e-6 * max(abs(start), 0.01 if start else 0.1) * (-1 if start == 1 else 1)
        f = [value(edge | {name: start + n * step}) for n in range(3)]
        rounding = 1e-14 * (100 + x[8]) / abs(step)
        assert slope == pytest.approx(
            (4 * f[1] - 3 * f[0] - f[2]) / (2 * step), rel=1e-5, abs=rounding
        ), name
    assert value(edge, "put", hj.Digital) == pytest.approx(float(gradient[8]), abs=1e-10)


@pytest.mark.slow
def test_hessian_agrees_with_differences_of_the_gradient():
    @quick_jit
    def hessian_times(x, direction):
        return jax.jvp(jax.grad(of_vector), (x,), (direction,))[1]

    for edge in [{}, {"rho": -1.0}, {"v0": 0.0}, *LIMITS[:3], {"maturity": 0.0}]:
        x, direction = vector(edge), vector({"rho": 0.5, "spot": 30.0})
        g = [value_and_gradient(x + n * 1e-6 * direction)[1] for n in range(3)]
        differences = (4 * g[1] - 3 * g[0] - g[2]) / 2e-6
        assert_allclose(hessian_times(x, direction), differences, rtol=1e-5, atol=1e-6)
    assert np.isnan(hessian_times(vector({"xi": -1.0}), direction)).all()


@pytest.mark.parametrize(
    "bad",
    [{"v0": -0.01}, {"rho": 1.1}, {"maturity": -1.0}, {"spot": 0.0}, {"xi": -1.0, "maturity": 0.0}],
    ids=str,
)
def test_a_traced_bad_value_gives_nan_derivatives(bad):
    price, gradient = value_and_gradient(vector(bad))
    assert np.isnan(price) and np.isnan(gradient).all()


def test_a_surface_in_float32_spares_the_good_members_of_a_batch():
    strikes, maturities = np.array([80.0, 100.0, 130.0]), np.array([[1 / 365], [10.0]])
    exact = [[value({"strike": k, "maturity": t}) for k in strikes] for t in maturities[:, 0]]
    models = jax.tree.map(lambda x: np.array([x, -3.0]), MODEL)
    with jax.enable_x64(False):
        puts = hj.European("put", strikes, maturities)
        good, bad = quick_jit(jax.vmap(lambda model: hj.fourier_price(model, MARKET, puts)))(models)
    assert good.dtype == np.float32 and np.isnan(bad).all()
    assert_allclose(good, exact, atol=1e-4)


def test_piecewise_parameters_and_curves_agree_with_quantlib():
    pieces = {
        "theta": ([0.4, 2.0], [0.04, 0.09, 0.02]),
        "kappa": ([1.0], [3.0, 0.5]),
        "xi": ([0.4], [0.3, 1.2]),
        "rho": ([1.0, 2.0], [-0.8, 0.3, -0.5]),
    }
    model = hj.Heston(v0=0.05, **{name: hj.Piecewise(*p) for name, p in pieces.items()})
    market = hj.Market(100, hj.Curve([1, 3], [0.01, 0.04]), 0.02)
    strikes, days = np.array([60.0, 100.0, 150.0]), np.array([73, 365, 1095])
    prices = quick_jit(hj.fourier_price)(
        model, market, hj.European("put", strikes, days[:, None] / 365)
    )

    parameters = []
    for times, values in pieces.values():
        parameters.append(ql.PiecewiseConstantParameter(times, ql.NoConstraint()))
        for i, x in enumerate(values):
            parameters[-1].setParam(i, x)
    for row, day, rate in zip(prices, days, [0.01, 0.01, 0.04], strict=True):
        today = (flat(rate), flat(0.02), ql.makeQuoteHandle(100), 0.05)
        peer = ql.PiecewiseTimeDependentHestonModel(
            *today, *parameters, ql.TimeGrid([0.4, 1, 2, 4])
        )
        engine = ql.AnalyticPTDHestonEngine(peer, 1e-12, 100_000)
        exact = [quantlib_put(engine, strike, int(day)) for strike in strikes]
        assert_allclose(row, exact, rtol=0, atol=1e-8)


def test_piecewise_moments_follow_the_logarithm_across_its_cut():
    w = np.array([0.5 + 3j, 6 + 12j, 10 + 25j, -8 + 20j, 4 + 9j])
    periods = riccati.HestonPeriods(
        *np.array([[1.0, 2.0], [0.5, 1.0], [0.3, 0.2], [2.0, 0.05], [-0.99, -0.9]])
    )

    def rates(_, state, kappa, theta, xi, rho):
        b = state[w.size :]
        slope = xi**2 * b**2 / 2 - (kappa - rho * xi * w) * b - w * (1 - w) / 2
        return np.concatenate([kappa * theta * b, slope])

    state = np.zeros(2 * w.size, complex)
    for length, *parameters in np.transpose(periods)[::-1]:
        path = solve_ivp(rates, (0, length), state, "DOP853", args=parameters, rtol=1e-11)
        state = path.y[:, -1]
    ours, _ = jax.jit(riccati.log_moment)(0.04, periods, w)
    assert_allclose(ours, state[: w.size] + 0.04 * state[w.size :], rtol=1e-6)


def test_too_few_nodes_raise_instead_of_giving_a_number(monkeypatch):
    monkeypatch.setattr(fourier, "_NODES", 16)
    monkeypatch.setattr(fourier, "_fourier_price", quick_jit(fourier._fourier_price.__wrapped__))
    with pytest.raises(RuntimeError, match=r"did not converge at index \[0, 0, 0\]"):
        hj.fourier_price(MODEL, MARKET, hj.European("put", [[[105]]], 1))


def test_new_numbers_and_kinds_do_not_recompile(compiled):
    value({})
    compiled.clear()
    option = hj.European("call", np.float32(90), jnp.array(2))
    hj.fourier_price(hj.Heston(1, 2, 1, 1, 0), hj.Market(95), option)
    assert not compiled


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((hj.Garch(0.04, 1, 0.04, 1, 0), MARKET, PUT), "model must be a Heston, got Garch"),
        ((MODEL, 100.0, PUT), "market must be a Market, got 100"),
        ((MODEL, MARKET, hj.American("put", 100, 1)), "European or a Digital, got American"),
        ((MODEL, hj.Market(100, dividends=hj.Dividends([0.5], [1])), PUT), "cash dividends"),
        ((hj.Heston([0.04, 0.09], 1, 0.04, 1, 0), MARKET, PUT), "v0 must be a single number"),
        ((MODEL, hj.Market([90, 100]), hj.European("put", [1, 2, 3], 1)), "must broadcast"),
        ((jax.tree.map(lambda x: -x, MODEL), MARKET, PUT), "v0 must be zero or more"),
        ((MODEL, MARKET, jax.tree.map(lambda x: -x, PUT)), "strike must be positive"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        hj.fourier_price(*arguments)
