"""The engine's stencil against Düring and Fournié's closed forms, and the von Neumann analysis."""

import jax
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal

import hocjax as hj
from hocjax import paper

TABLE_1 = hj.Heston(v0=0.1, kappa=2, theta=0.1, xi=0.1, rho=-0.5)
NODE = {"rate": 0.05, "y": 1.0, "h": 0.1}
OFFSETS = np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)])
# Nodes that share a formula. The first takes the upper sign.
PAIRS = ((1, 3), (2, 4), (5, 7), (6, 8))


def by_node(centre, pairs):
    weights = np.full(9, float(centre))
    for sign, side in ((1, 0), (-1, 1)):
        weights[[pair[side] for pair in PAIRS]] = pairs(sign)
    return weights


def printed_alpha(model, r, y, h, mended=True):
    ka, th, v, rho = model.kappa, model.theta, model.xi, model.rho
    centre = (
        ((4 * ka**2 + v**2) / (12 * v) - v * (2 * rho**2 - 5) / (3 * h**2)) * y
        - (ka * v**2 + 2 * ka**2 * th + v**2 * r) / (3 * v**2)
        + (-(v**4) + ka**2 * th**2 - v**3 * r * rho + v**2 * r**2) / (3 * v**3 * y)
    )
    side = v * (rho**2 - 1) / (3 * h**2)
    corner = ka * (rho * v + 2 * r + th) / (24 * v)
    corner += (v**2 * r + v**3 * rho - 2 * r * ka * th) / (24 * v**2 * y)

    def pairs(s):
        return (
            (-v / 24 + s * (v / 6 - ka * rho / 3) / h + side) * y
            - s * ka * h / 24
            + ka / 12
            + r / 6
            - s * (v * r - ka * th * rho) / (3 * v * h)
            - s * (v**2 - ka * th) * h / (24 * v * y)
            - (-2 * r * v * rho + ka * th + 2 * r**2 - v**2) / (12 * v * y),
            (-(ka**2) / (6 * v) + s * (ka / 3 - rho * v / 6) / h + side) * y
            - s * ka**2 * h / (12 * v)
            + ka * (v**2 + 4 * ka * th) / (12 * v**2)
            + (s if mended else -s) * (r * v * rho - ka * th) / (3 * v * h)
            - s * ka * (v**2 - ka * th) * h / (12 * v**2 * y)
            + (2 * ka * th + v**2) * (v**2 - ka * th) / (12 * v**3 * y),
            (-ka / 24 + s * (2 * rho + 1) * (2 * ka + v) / (24 * h)) * y
            - v * (rho + 1) * (2 * rho + 1) / (12 * h**2) * y
            - s * (2 * rho + 1) * (ka * th + v * r) / (12 * v * h)
            + corner,
            (ka / 24 + s * (2 * rho - 1) * (v - 2 * ka) / (24 * h)) * y
            - v * (2 * rho - 1) * (rho - 1) / (12 * h**2) * y
            - s * (2 * rho - 1) * (v * r - ka * th) / (12 * v * h)
            - corner,
        )

    return by_node(centre, pairs)


def printed_gamma(model, r, y, h):
    ka, th, v, rho = model.kappa, model.theta, model.xi, model.rho

    def pairs(s):
        return (
            1 / 12 - s * h / 24 + s * (r - rho * v) * h / (12 * v * y),
            1 / 12 - s * ka * h / (12 * v) - s * (v**2 - ka * th) * h / (12 * v**2 * y),
            rho / 24,
            -rho / 24,
        )

    return by_node(2 / 3, pairs)


def printed_beta(model, r, y, h, w):
    """β for w = μk. The paper's ζ is the same polynomial at w = −(1 − μ)k."""
    ka, th, v, rho = model.kappa, model.theta, model.xi, model.rho
    centre = (2 * y**2 - 8) * v**4 - 8 * ((ka + r) * y + rho * r) * v**3
    centre += 8 * (ka**2 * y**2 + r**2) * v**2 - 16 * ka**2 * th * v * y + 8 * ka**2 * th**2
    centre = (centre * w + 16 * v**3 * y) * h**2 + (40 - 16 * rho**2) * y**2 * v**4 * w
    side = 2 * v**3 * y * h**2 + (8 * rho**2 - 8) * y**2 * v**4 * w
    corner = v**4 * rho + (ka * y * (rho - y) + r) * v**3 + (th + 2 * r) * ka * y * v**2
    corner = ((corner - 2 * r * ka * th * v) * w + v**3 * rho * y) * h**2

    def pairs(s):
        odd = ka * th * v**2 - v**4 - ka * y * v**3
        return (
            s * (odd * w - (y + 2 * rho) * v**3 + 2 * v**2 * r) * h**3
            + ((2 - y**2) * v**4 + ((4 * r + 2 * ka) * y + 4 * rho * r) * v**3) * w * h**2
            - (2 * ka * th + 4 * r**2) * v**2 * w * h**2
            + s * (4 * v**2 * y - 8 * (y * ka * rho + r) * v + 8 * ka * th * rho) * v**2 * y * w * h
            + side,
            2 * s * (ka * w + 1) * (ka * th * v - ka * v**2 * y - v**3) * h**3
            + (2 * v**4 + 2 * ka * y * v**3 + (2 * ka * th - 4 * ka**2 * y**2) * v**2) * w * h**2
            + (8 * ka**2 * th * v * y - 4 * ka**2 * th**2) * w * h**2
            + s * (8 * (y * ka + rho * r) * v - 4 * v**2 * y * rho - 8 * ka * th) * v**2 * y * w * h
            + side,
            corner
            + s * (2 * rho + 1) * (y * v**2 + 2 * (ka * y - r) * v - 2 * th * ka) * v**2 * y * w * h
            - (2 + 4 * rho**2 + 6 * rho) * y**2 * v**4 * w,
            -corner
            + s * (2 * rho - 1) * (y * v**2 - 2 * (ka * y + r) * v + 2 * th * ka) * v**2 * y * w * h
            - (2 + 4 * rho**2 - 6 * rho) * y**2 * v**4 * w,
        )

    return by_node(centre, pairs)


def printed_amplification(model, z1, z2, *, rate, y, h, k, mu=0.5):
    waves = np.exp(1j * np.stack(np.broadcast_arrays(z1, z2), axis=-1) @ OFFSETS.T)
    beta, zeta = (printed_beta(model, rate, y, h, w) for w in (mu * k, -(1 - mu) * k))
    return (waves @ zeta) / (waves @ beta)


def draws(count):
    rng = np.random.default_rng(1)
    for _ in range(count):
        low, high = np.log([[0.1, 0.005, 0.01, 0.002, 0.005, 0.1], [15, 0.5, 2.5, 0.5, 0.4, 10]])
        kappa, theta, xi, v, h, ratio = np.exp(rng.uniform(low, high))
        model = hj.Heston(v, kappa, theta, xi, rng.uniform(-1, 1))
        node = {"rate": rng.uniform(-0.01, 0.08), "y": v / xi, "h": h}
        yield model, node, {"k": ratio * h**2, "mu": rng.choice([0, 0.5, 0.5, 0.7, 1])}


def relative(actual, expected):
    return np.max(np.abs(actual - expected)) / np.max(np.abs(expected))


def test_each_of_table_1s_coefficients_is_the_papers():
    alpha, gamma = paper.stencils(TABLE_1, **NODE)
    assert_allclose(alpha, printed_alpha(TABLE_1, *NODE.values()), rtol=1e-12)
    assert_allclose(gamma, printed_gamma(TABLE_1, *NODE.values()), rtol=1e-12)
    assert relative(alpha, printed_alpha(TABLE_1, *NODE.values(), mended=False)) > 0.1


def test_stencils_are_the_papers_for_any_parameters():
    for model, node, step in draws(300):
        alpha, gamma = paper.stencils(model, **node)
        assert relative(alpha, printed_alpha(model, *node.values())) < 1e-12
        assert relative(gamma, printed_gamma(model, *node.values())) < 1e-12
        beta, zeta = paper.step_stencils(model, **node, **step)
        k, mu = step.values()
        assert relative(beta, printed_beta(model, *node.values(), mu * k)) < 1e-12
        assert relative(zeta, printed_beta(model, *node.values(), (mu - 1) * k)) < 1e-12


def test_stencils_broadcast():
    alpha, gamma = paper.stencils(TABLE_1, rate=0, y=[[1], [2]], h=[0.1, 0.2, 0.3])
    assert alpha.shape == gamma.shape == (2, 3, 9)
    assert relative(alpha[1, 2], printed_alpha(TABLE_1, 0, 2, 0.3)) < 1e-12


def test_a_bad_traced_member_alone_is_nan_and_so_is_its_derivative():
    def centre(y):
        return paper.stencils(TABLE_1, rate=0.05, y=y, h=0.1)[0][0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(centre)))(np.array([1.0, -1.0]))
    low, middle, high = (printed_alpha(TABLE_1, 0.05, y, 0.1)[0] for y in (1 - 1e-5, 1, 1 + 1e-5))
    assert_allclose(values, [middle, np.nan], rtol=1e-12, equal_nan=True)
    assert_allclose(slopes, [(high - low) / 2e-5, np.nan], rtol=1e-8, equal_nan=True)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (hj.Garch(0.1, 2, 0.1, 0.1, 0), {}, "model must be a Heston with constant .* Garch"),
        (hj.Heston(0.1, hj.Piecewise([1], [1, 2]), 0.1, 0.1, 0), {}, "constant parameters"),
        (hj.Heston(0.1, [1, 2], 0.1, 0.1, 0), {}, "kappa must be a single number"),
        (hj.Heston(0.1, 2, 0.1, 0, 0), {}, "xi must be positive.*got 0"),
        (TABLE_1, {"y": 0}, "y must be positive and finite, got 0"),
        (TABLE_1, {"h": -0.1}, "h must be positive and finite, got -0.1"),
        (TABLE_1, {"rate": np.nan}, "rate must be finite, got nan"),
        (TABLE_1, {"rate": "high"}, "rate must be a real number"),
        (TABLE_1, {"y": [1, 2], "h": [0.1, 0.2, 0.3]}, r"y has shape \(2,\), h has shape \(3,\)"),
        (TABLE_1, {"k": 0}, "k must be positive"),
        (TABLE_1, {"mu": 1.5}, "mu must be between 0 and 1, got 1.5"),
    ],
)
def test_bad_arguments_are_named(model, changes, message):
    calls = [
        paper.step_stencils,
        paper.max_amplification,
        lambda model, **named: paper.amplification(model, 1, 1, **named),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=message):
            call(model, **NODE | {"k": 0.01} | changes)
    if not {"k", "mu"} & set(changes):
        with pytest.raises(ValueError, match=message):
            paper.stencils(model, **NODE | changes)


def test_the_price_of_volatility_risk_comes_off_the_drift():
    physical, v = hj.Heston(0.04, 3, 0.05, 0.4, -0.7), np.array([0.0, 0.04, 0.3])
    for lambda0 in (-2.5, 0, 1.2):
        model = paper.risk_neutral(physical, lambda0)
        assert_allclose(model.drift(v), 3 * (0.05 - v) - lambda0 * v, atol=1e-15)
        assert (model.v0, model.xi, model.rho) == (0.04, 0.4, -0.7)
    still = hj.Heston(0.04, 0, 0.05, 0.4, -0.7)
    assert paper.risk_neutral(still, 0) == still
    slope = jax.grad(lambda lambda0: paper.risk_neutral(physical, lambda0).theta)(1.0)
    assert slope == pytest.approx(-0.15 / 16)


@pytest.mark.parametrize("lambda0", [-2, -3, np.nan, [0, 1]])
def test_a_bad_price_of_risk_is_refused(lambda0):
    with pytest.raises(ValueError, match="lambda0 must be"):
        paper.risk_neutral(TABLE_1, lambda0)


def test_amplification_is_the_ratio_of_the_printed_symbols():
    z1, z2 = np.linspace(0, 6, 7)[:, None], np.linspace(-3, 3, 5)
    for model, node, step in draws(50):
        expected = printed_amplification(model, z1, z2, **node, **step)
        assert relative(paper.amplification(model, z1, z2, **node, **step), expected) < 1e-9


def test_the_search_finds_what_a_dense_mesh_of_waves_finds():
    z1, z2 = np.linspace(0, np.pi, 101)[:, None], np.linspace(-np.pi, np.pi, 201)
    unstable = 0
    for model, node, step in draws(200):
        peak = paper.max_amplification(model, **node, **step)
        dense = np.max(np.abs(printed_amplification(model, z1, z2, **node, **step)))
        there = abs(printed_amplification(model, float(peak.z1), float(peak.z2), **node, **step))
        assert (peak.value > 1 + 1e-9) == (dense > 1 + 1e-9)
        # Where β's symbol has a zero |G| has no maximum, and both results are merely large.
        if max(peak.value, dense) < 100:
            assert peak.value >= dense * (1 - 1e-6)
            assert peak.value == pytest.approx(there, rel=1e-9)
        unstable += dense > 1 + 1e-9
    assert 30 < unstable < 170


@pytest.mark.parametrize(
    ("model", "y", "h"),
    [(hj.Heston(0, 2, 0.02, 0.8, 0), 0.02, 0.1), (hj.Heston(0, 10, 0.04, 0.01, 0), 4, 0.125)],
)
def test_theorem_1_and_lemma_2_have_counterexamples(model, y, h):
    node = {"rate": 0, "y": y, "h": h, "k": 0.001}
    on_axis, checkerboard = np.abs(printed_amplification(model, [0, np.pi], np.pi, **node))
    assert on_axis > 1.002
    peak = paper.max_amplification(model, **node)
    assert peak.value == pytest.approx(max(on_axis, checkerboard), rel=1e-9)


def test_the_checkerboard_grows_exactly_where_the_docs_say():
    for model, node, _ in draws(300):
        v, h, kappa, xi = model.xi * node["y"], node["h"], model.kappa, model.xi
        drift = kappa * (model.theta - v)
        needed = h**2 * (xi**2 + kappa * v - v**2 / 4 - (drift / xi) ** 2)
        g = printed_amplification(model, np.pi, np.pi, **node | {"rate": 0}, k=h**2)
        assert (abs(g) > 1) == (4 * v**2 * (1 - model.rho**2) < needed)


def test_a_stable_step_peaks_at_the_constant_and_a_bad_traced_one_is_nan():
    peak = jax.jit(lambda k: paper.max_amplification(TABLE_1, **NODE, k=k))(np.array([0.1, -0.1]))
    assert_array_equal(peak, [[1, np.nan], [0, np.nan], [0, np.nan]], equal_nan=True)
