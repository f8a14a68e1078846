import importlib
import sys
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj
from hocjax.plot import _convergence, _greeks

matplotlib.use("Agg")
plt = importlib.import_module("matplotlib.pyplot")

MODEL = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7)
MARKET = hj.Market(100, 0.03)
STRIKES = np.array([110, 90, 100, 1000])
PUTS = hj.European("put", STRIKES, [[1], [0.5]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def exact_percent(strike, maturity):
    puts = hj.European("put", strike, maturity)
    return 100 * hj.implied_volatility(hj.fourier_price(MODEL, MARKET, puts), MARKET, puts)


def test_smile_draws_the_closed_forms_volatilities_and_no_noise():
    figure, ax = plt.subplots()
    assert hj.plot.smile(MODEL, MARKET, PUTS, ax=ax) is figure
    assert [line.get_label() for line in ax.lines] == ["T = 0.5", "T = 1"]
    for line, maturity in zip(ax.lines, (0.5, 1), strict=True):
        strikes, percent = line.get_data()
        assert strikes.tolist() == [90, 100, 110, 1000]
        assert_allclose(percent[:3], exact_percent(strikes[:3], maturity), atol=0.01)
        assert np.isnan(percent[3])


def test_surface_draws_them_too(monkeypatch):
    ax, drawn = plt.figure().add_subplot(projection="3d"), []
    draw = ax.plot_surface
    monkeypatch.setattr(ax, "plot_surface", lambda *a, **k: (drawn.extend(a), draw(*a, **k)))
    hj.plot.surface(MODEL, MARKET, PUTS, ax=ax).canvas.draw()
    for strikes, maturities, percent in zip(*drawn, strict=True):
        assert_allclose(percent[:3], exact_percent(strikes[:3], maturities[0]), atol=0.01)
    assert hj.plot.surface(MODEL, MARKET, PUTS).axes[0].name == "3d"


@pytest.mark.parametrize(
    ("market", "option", "label"),
    [
        (MARKET, PUTS, "strike"),
        (hj.Market(STRIKES), hj.NoTouch([[1], [0.5]], lower=80), "spot"),
        (MARKET, hj.Barrier(hj.Digital("put", 100, [[1], [0.5]]), upper=STRIKES), "upper"),
    ],
)
def test_greeks_puts_each_in_its_own_panel(monkeypatch, market, option, label):
    names = ["price", "delta", "gamma", "theta", "vega", "rho"]
    marked = {name: STRIKES * np.array([[1], [0.5]]) + k for k, name in enumerate(names)}
    monkeypatch.setattr(_greeks, "compute_greeks", lambda *_, grid: SimpleNamespace(**marked))
    panels = hj.plot.greeks(MODEL, market, option).axes
    assert [panel.get_title() for panel in panels] == names
    assert panels[-1].get_xlabel() == label
    for k, panel in enumerate(panels):
        for line, maturity in zip(panel.lines, (0.5, 1), strict=True):
            assert_allclose(line.get_data(), [np.sort(STRIKES), np.sort(STRIKES) * maturity + k])


@pytest.mark.parametrize(
    ("option", "against"), [(PUTS, "the closed form"), (hj.American("put", 100, 1), "a 129 × 33")]
)
def test_convergence_finds_a_planted_order(monkeypatch, option, against):
    exact = hj.fourier_price(MODEL, MARKET, PUTS)
    monkeypatch.setattr(_convergence, "price", lambda *_, grid: exact + 1e4 / (grid.spots - 1) ** 4)
    grids = [hj.Grid(spots=4 * n + 1, variances=n + 1, steps=n) for n in (16, 4, 8)]
    (ax,) = hj.plot.convergence(MODEL, MARKET, option, grids=grids).axes
    points, fitted = ax.lines
    floor = 0 if option is PUTS else 1e4 / 128**4
    assert_allclose(points.get_ydata(), 1e4 / np.array([16, 32, 64]) ** 4 - floor)
    assert against in points.get_label() and fitted.get_label() == "order 4.0"


@pytest.mark.parametrize(
    ("name", "market", "option", "named", "message"),
    [
        ("smile", MARKET, hj.American("put", STRIKES, 1), {}, "option must be a European"),
        ("smile", MARKET, hj.European("put", 100, 1), {}, "strike must have two values"),
        ("smile", hj.Market(STRIKES), PUTS, {}, "spot must be a single number"),
        ("smile", MARKET, hj.European("put", STRIKES * 99, [[1], [0.5]]), {}, "nearer the money"),
        ("surface", MARKET, hj.European("put", STRIKES, 1), {}, "two maturities or more"),
        ("surface", MARKET, PUTS, {"ax": SimpleNamespace(name="polar")}, 'projection="3d"'),
        ("greeks", MARKET, hj.European("put", 100, 1), {}, "got none"),
        ("greeks", hj.Market(STRIKES), PUTS, {}, "got spot and strike"),
        ("convergence", MARKET, PUTS, {"grids": [33, 65]}, "two Grids or more"),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, market, option, named, message):
    with pytest.raises(ValueError, match=message):
        getattr(hj.plot, name)(MODEL, market, option, **named)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "table",
    [
        hj.Leverage([0.1], [[95, 100, 105], [70, 100, 130]], [[2, 0.9, 4], [1.2, 1, 0.9]]),
        hj.Leverage([], [100], [[0.2]]),
    ],
    ids=["two pieces", "a constant"],
)
def test_a_leverage_is_a_heat_map_on_a_log_scale(table):
    figure = hj.plot.leverage(table)
    figure.canvas.draw()
    (cells,) = figure.axes[0].collections
    corners, values = np.asarray(cells.get_coordinates()), np.asarray(cells.get_array())
    spots = np.sqrt(corners[0, 1:, 0] * corners[0, :-1, 0])
    assert spots[0] < np.min(table.spots) and spots[-1] > np.max(table.spots)
    assert_allclose(corners[:-1, 0, 1], [0, *table.times])
    assert_allclose(values, [table(spots, time) for time in corners[:-1, 0, 1]])
    low, middle, high = cells.norm(values.min() * np.array([1, 1.05, 1.05**2])).tolist()
    assert_allclose(middle - low, high - middle)


def test_without_matplotlib_the_import_works_and_the_calls_say_how_to_get_it(monkeypatch):
    monkeypatch.setitem(vars(hj), "plot", hj.plot)
    for name in list(sys.modules):
        if name.startswith("hocjax.plot"):
            monkeypatch.delitem(sys.modules, name)
        elif name.split(".")[0] == "matplotlib":
            monkeypatch.setitem(sys.modules, name, None)
    plot = importlib.import_module("hocjax.plot")
    for draw in (plot.smile, plot.surface, plot.greeks, plot.convergence):
        with pytest.raises(ImportError, match=r"pip install matplotlib.*\.\[plot\]"):
            draw(MODEL, MARKET, PUTS)
