"""The paper's march against a dense solve, and its studies through the command line."""

import csv
import dataclasses
import re
import sys

import jax
import numpy as np
import pytest
from checks import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import BSpline
from test_paper_scheme import OFFSETS, printed_alpha, printed_gamma

import hocjax as hj
from hocjax import paper
from hocjax._cli import main

STUDIES = ("surface", "convergence", "payoff", "efficiency", "plane", "stability")
BRIEF = {"rannacher": False, "ratio": 0.1, "maturity": 0.02}


def central(model, r, y, h):
    """α and γ of eq:central without its truncation error."""
    v = model.xi * y
    xx, xy = -v / (2 * h**2), -model.rho * v / (4 * h**2)
    in_x, in_y = (v / 2 - r) / (2 * h), -model.kappa * (model.theta - v) / (2 * model.xi * h)
    alpha = [-4 * xx, xx + in_x, xx + in_y, xx - in_x, xx - in_y, xy, -xy, xy, -xy]
    return np.array(alpha), np.eye(9)[0]


def dense_step(setup, x, y, u, time, k, mu):
    index = np.arange(u.size).reshape(u.shape)
    left, right = np.eye(u.size), np.zeros(u.size)
    right[index[0]] = 1 - np.exp(setup.rate * (time + k) + x[0])
    for j in range(1, len(y) - 1):
        node = setup.model, setup.rate, y[j], setup.h
        compact = printed_alpha(*node), printed_gamma(*node)
        alpha, gamma = compact if setup.scheme == "compact" else central(*node)
        for i in range(1, len(x) - 1):
            around = index[i + OFFSETS[:, 0], j + OFFSETS[:, 1]]
            left[index[i, j], around] = gamma + mu * k * alpha
            right[index[i, j]] = (gamma - (1 - mu) * k * alpha) @ u.ravel()[around]
    for line in index[1:-1]:
        left[line[0], line[1:4]] = left[line[-1], line[-2:-5:-1]] = -18 / 11, 9 / 11, -2 / 11
    return np.linalg.solve(left, right).reshape(u.shape)


def dense_march(setup, steps):
    """x, y and u on the mesh with h = 0.2, after steps given as (k, μ)."""
    x = np.linspace(-2, 2, 21) + 0.2 * setup.offset
    y = np.linspace(setup.v_min, setup.v_max, 13) / 0.1
    u, time = np.outer(np.maximum(1 - np.exp(x), 0), np.ones(13)), 0
    for k, mu in steps:
        u, time = dense_step(setup, x, y, u, time, k, mu), time + k
    return x, y, u


@pytest.mark.parametrize(
    ("changes", "steps"),
    [
        ({}, [(1 / 16, 1)] * 4 + [(1 / 4, 0.5)]),
        ({"ratio": 3, "rannacher": False, "offset": 0.5}, [(1 / 10, 0.5)] * 5),
        ({"mu": 1, "rannacher": False, "rate": -0.02}, [(1 / 4, 1)] * 2),
        (BRIEF | {"mu": 0, "v_min": 0.05, "v_max": 0.29}, [(0.004, 0)] * 5),
        ({"scheme": "central", "mu": 0.7, "strike": 5}, [(1 / 16, 1)] * 4 + [(1 / 4, 0.7)]),
    ],
)
def test_the_march_is_a_dense_solve_of_the_printed_scheme(changes, steps):
    setup = paper.Setup(h=0.2, smoothing=False, **changes)
    x, y, u = dense_march(setup, steps)
    surface = paper.solve(setup)
    assert_allclose(surface.spot, setup.strike * np.exp(x))
    assert_allclose(surface.variance, 0.1 * y)
    expected = setup.strike * np.exp(-setup.rate * setup.maturity) * u
    assert_allclose(surface.price, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("offset", [0, 0.3])
def test_smoothing_is_the_convolution_with_kreisss_kernel(offset):
    setup = paper.Setup(h=0.1, maturity=1e-12, offset=offset)
    spline = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)

    def integrand(t, x):
        kernel = np.nan_to_num(spline([t - 1, t, t + 1])) @ [-1 / 6, 4 / 3, -1 / 6]
        return 100 * kernel * max(1 - np.exp(x - 0.1 * t), 0)

    nodes = setup.x[16:25]
    smooth = [quad(integrand, -3, 3, (x,), points=[-2, -1, 0, 1, 2, x / 0.1])[0] for x in nodes]
    # Where the payoff is smooth the kernel changes it by 0.03 h⁴ of the strike. That is left out.
    assert_allclose(paper.solve(setup).price[16:25, 5], smooth, rtol=0, atol=4e-4)
    assert np.max(np.abs(smooth - 100 * np.maximum(1 - np.exp(nodes), 0))) > 0.2


def test_the_neumann_edge_misprices_where_the_variance_nears_zero():
    model = hj.Heston(0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
    setup = paper.Setup(model, rate=0, maturity=1, h=0.1, v_min=0.0175, v_max=1.39)
    surface = paper.solve(setup)
    assert surface.closed_form()[20, 0] == pytest.approx(5.785155, abs=1e-6)  # Fang and Oosterlee
    assert surface.price[20, 0] > 5.785155 + 1


def test_the_mesh_is_rounded_outwards():
    setup = paper.Setup(h=0.15, ratio=5)
    assert (setup.x[0], setup.x[-1], setup.y[-1]) == pytest.approx((-2.1, 2.1, 2.5))
    assert setup.steps == 5


def test_too_long_an_explicit_step_is_refused_with_a_ratio_that_works():
    setup = paper.Setup(h=0.1, mu=0, rannacher=False)
    with pytest.raises(ValueError, match="with mu=0 ratio must be at most .*got 6.25") as refusal:
        paper.solve(setup)
    limit = float(re.search(r"at most (\S+)", str(refusal.value))[1])
    surface = paper.solve(dataclasses.replace(setup, ratio=limit))
    assert np.max(np.abs(surface.price - surface.closed_form())[:, 4:15]) < 0.03
    node = {"rate": 0.05, "y": setup.y[1:-1], "h": 0.1, "k": 1.02 * limit * 0.1**2, "mu": 0}
    assert paper.max_amplification(setup.model, **node).value.max() > 1


def test_a_solution_that_blows_up_raises():
    setup = paper.Setup(h=0.2, mu=0, smoothing=False, **BRIEF)
    assert np.max(np.abs(dense_march(setup, [(0.004, 0)] * 5)[2])) > 1.3
    with pytest.raises(RuntimeError, match="left their no-arbitrage bounds"):
        paper.solve(setup)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "heston"}, "model must be a Heston"),
        ({"model": hj.Heston(0.1, 2, 0.1, 0, 0)}, "xi must be positive"),
        ({"scheme": "adi"}, "scheme must be 'compact' or 'central', got 'adi'"),
        ({"smoothing": "no"}, "smoothing must be True or False, got 'no'"),
        ({"strike": [90, 100]}, r"strike must be a single number, got \[90, 100\]"),
        ({"rate": np.inf}, "rate must be finite"),
        ({"h": 0}, "h must be positive"),
        ({"h": 1}, "h must be at most 0.5 on this domain, got 1"),
        ({"h": 0.001}, "h must be large enough .*4001 spots and 2401 variances"),
        ({"h": 1e-300}, "h must be large enough"),
        ({"ratio": 1e-9}, "ratio must be large enough for at most 1,000,000 steps"),
        ({"mu": -0.1}, "mu must be between 0 and 1"),
        ({"offset": 2}, "offset must be between 0 and 1"),
        ({"v_min": 0}, "v_min must be positive"),
        ({"v_max": 0.005}, "v_max must be above v_min=0.01, got 0.005"),
    ],
)
def test_a_bad_setup_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        paper.Setup(**changes)


def test_other_misuse_is_named():
    with pytest.raises(ValueError, match="setup must be a paper.Setup"):
        paper.solve(paper.Setup().model)
    with pytest.raises(ValueError, match="rate must be concrete"):
        jax.grad(lambda rate: paper.Setup(rate=rate).rate)(0.05)
    with pytest.raises(ValueError, match="must be concrete"):
        jax.jit(paper.solve)(paper.Setup())
    with pytest.raises(ValueError, match="name must be one of surface, .*got 'order'"):
        paper.study("order")
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        paper.solve(paper.Setup())


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A function that reads back a study, as written by `hocjax paper --quick`."""
    folder = tmp_path_factory.mktemp("paper") / "new" / "folder"
    assert main(["paper", "--quick", "--out", str(folder)]) == 0

    def read(name, *columns, **where):
        with open(folder / f"{name}.csv", newline="") as file:
            rows = [row for row in csv.DictReader(file) if where.items() <= row.items()]
        assert rows
        return np.array([[float(row[column]) for row in rows] for column in columns])

    read.folder = folder
    return read


@pytest.mark.slow
def test_the_command_writes_every_figure_and_summary(written):
    summary = (written.folder / "summary.txt").read_text()
    for name in STUDIES:
        assert (written.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"[{name}]" in summary
    assert repr(paper.study("payoff", quick=True)) in summary


@pytest.mark.slow
def test_the_surface_is_the_price_of_the_put(written):
    spot, variance, price = written("surface", "spot", "variance", "price")
    (at_the_money,) = price[np.isclose(spot, 100) & np.isclose(variance, 0.1)]
    assert at_the_money == pytest.approx(7.60313, abs=0.01)


@pytest.mark.parametrize("against", ["closed form, window", "fine grid, window"])
@pytest.mark.parametrize(("scheme", "low", "high"), [("compact", 3.7, 4.3), ("central", 1.75, 2.2)])
@pytest.mark.slow
def test_orders_of_convergence(written, against, scheme, low, high):
    for norm in ("l2", "maximum"):
        columns = "h", norm, f"{norm}_order"
        h, error, order = written("convergence", *columns, against=against, scheme=scheme)
        assert order[0] == pytest.approx(np.log(error[1] / error[2]) / np.log(h[1] / h[2]))
        assert low <= order[0] <= high


@pytest.mark.parametrize(
    ("strike", "order"),
    [
        ("on a node", 2),
        ("midway", 2),
        ("at (3 - sqrt 3)/6", 3),
        ("on a node, smoothed", 4),
        ("midway, smoothed", 4),
    ],
)
@pytest.mark.slow
def test_only_smoothing_gives_fourth_order(written, strike, order):
    assert written("payoff", "order", strike=strike)[0, 0] == pytest.approx(order, abs=0.3)


@pytest.mark.slow
def test_the_compact_scheme_needs_fewer_nodes(written):
    (compact,), (standard,) = (
        written("efficiency", "l2", scheme=s) for s in ("compact", "central")
    )
    assert compact[-2] < standard[-1]


@pytest.mark.parametrize("rho", ["0.0", "-0.5"])
@pytest.mark.slow
def test_the_error_hardly_depends_on_the_mesh_ratio(written, rho):
    error = written("plane", "l2", rho=rho).reshape(3, 3)
    assert np.all(error.max(axis=1) < 1.5 * error.min(axis=1))
    assert np.all(error[1:] < error[:-1] / 10)


@pytest.mark.slow
def test_where_the_scheme_is_stable(written):
    assert np.all(written("stability", "amplification", case="Table 1 on its meshes") <= 1 + 1e-12)
    for case in ("draws: r = rho = 0", "draws: r = 0, rho < 0", "draws: any r and rho"):
        margin, peak = written("stability", "margin", "amplification", case=case)
        assert np.all(peak[margin > 1.2] <= 1 + 1e-12)
        assert np.mean(peak[margin < 1] > 1 + 1e-12) > 0.3


def test_a_bad_folder_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    for out in (tmp_path / "file", tmp_path / "file" / "below", ""):
        assert main(["paper", "--out", str(out)]) != 0
        (line,) = capsys.readouterr().err.splitlines()
        assert "--out must be" in line
    assert (tmp_path / "file").read_text() == "kept"


def test_missing_matplotlib_is_reported_before_any_work(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert main(["paper", "--out", str(tmp_path / "out")]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install" in line
    assert not (tmp_path / "out").exists()
