"""`plot.explore`, driven through its sliders. The lines are compared with the closed form."""

import dataclasses
import io
import logging
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from grids import SMALL
from PIL import Image

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7)
MARKET = hj.Market(100, 0.03)
PUTS = hj.European("put", np.linspace(80, 120, 41), 1)
DATA = Path(__file__).parent / "data"


class Own(hj.Model):
    """Heston's model, with a parameter that has the name of the spot's slider."""

    v0: float
    rho: float
    spot: float

    def __post_init__(self):
        super().__post_init__()
        if self.spot > 0.5:
            raise ValueError("<b>too high</b>")

    def drift(self, v):
        return 1.5 * (0.04 - v)

    def volatility(self, v):
        return self.spot * jnp.sqrt(v)


def drawn(explorer, panel, line=0):
    return np.asarray(explorer._picture.figure.axes[panel].lines[line].get_data())


def move(explorer, **values):
    for name, value in values.items():
        before = explorer._image.value
        explorer.sliders[name].value = value
        assert explorer._image.value != before, explorer._text.value


@pytest.fixture
def compiles_nothing(compiled, caplog):
    """Moves sliders, and checks that neither a stage nor any other JAX program is compiled."""

    def checked_move(explorer, **values):
        compiled.clear()
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            move(explorer, **values)
            assert not compiled and "Compiling" not in caplog.text
            jax.jit(lambda x: x + 1)(1.0)
            assert "Compiling" in caplog.text

    return checked_move


def test_sliders_move_the_price_the_smile_and_the_greeks(compiles_nothing):
    explorer = hj.plot.explore(MODEL, MARKET, PUTS)
    assert list(explorer.sliders) == ["v0", "kappa", "theta", "xi", "rho", "spot"]
    assert (explorer.model, explorer.market) == (MODEL, MARKET)
    compiles_nothing(explorer, v0=0.09, kappa=3, theta=0.06, xi=0.8, rho=0.2, spot=105)
    assert explorer.model == hj.Heston(0.09, 3, 0.06, 0.8, 0.2) and explorer.market.spot == 105

    def exact(spot=105, root=0.3):
        return hj.fourier_price(hj.Heston(root**2, 3, 0.06, 0.8, 0.2), hj.Market(spot, 0.03), PUTS)

    expected = [
        (exact(), 1e-3),
        (100 * hj.implied_volatility(exact(), explorer.market, PUTS), 0.01),
        ((exact(105.1) - exact(104.9)) / 0.2, 1e-4),
        ((exact(105.1) - 2 * exact() + exact(104.9)) / 0.01, 1e-4),
        ((exact(root=0.301) - exact(root=0.299)) / 0.002, 0.01),
    ]
    for panel, (values, tolerance) in enumerate(expected):
        assert_allclose(drawn(explorer, panel), [PUTS.strike, values], atol=tolerance)
        bottom, top = explorer._picture.figure.axes[panel].get_ylim()
        assert bottom < values.min() and values.max() < top


def test_the_quick_redraw_leaves_nothing_of_earlier_pictures():
    explorer = hj.plot.explore(MODEL, MARKET, PUTS)
    move(explorer, v0=0.16, spot=125)
    figure = explorer._picture.figure
    figure.canvas.draw()
    for axes in figure.axes:
        for line in reversed(axes.lines):
            axes.draw_artist(line)
    shown = np.asarray(Image.open(io.BytesIO(explorer._image.value)))
    assert np.array_equal(shown, np.asarray(figure.canvas.buffer_rgba())[..., :3])
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} <= set(
        explorer._repr_mimebundle_()
    )


def test_each_slider_has_a_step_on_its_starting_value():
    """Otherwise the browser rounds the value as soon as it shows the slider."""
    model = hj.Heston(0.0412345, 15.6123, 0.2512345, 0.3123456, -0.5123456)
    for slider in hj.plot.explore(model, hj.Market(101.2345, 0.03), PUTS).sliders.values():
        steps = (slider.value - slider.min) / slider.step
        assert slider.min < slider.value < slider.max and abs(steps - round(steps)) < 1e-9


def test_one_option_is_drawn_against_the_spot():
    put = hj.European("put", 100, 1)
    spots, prices = drawn(hj.plot.explore(MODEL, MARKET, put), 0)
    assert spots[0] < 80 and spots[-1] > 120
    assert_allclose(prices, hj.fourier_price(MODEL, hj.Market(spots, 0.03), put), atol=1e-3)


def test_a_value_that_fails_shows_its_message_as_text_and_keeps_the_picture(compiles_nothing):
    explorer = hj.plot.explore(Own(0.04, -0.7, 0.3), MARKET, PUTS)
    picture, text = explorer._image.value, explorer._text.value
    explorer.sliders["model.spot"].value = 0.6
    assert "&lt;b&gt;too high&lt;/b&gt;" in explorer._text.value
    assert explorer._image.value == picture and explorer.model.spot == 0.3
    compiles_nothing(explorer, **{"model.spot": 0.4})
    assert explorer._text.value[:20] == text[:20]
    exact = hj.fourier_price(hj.Heston(0.04, 1.5, 0.04, 0.4, -0.7), MARKET, PUTS)
    assert_allclose(drawn(explorer, 0)[1], exact, atol=1e-3)


def test_a_fit_is_shown_with_the_quotes_of_each_expiry(compiles_nothing):
    quoted = {"strike": [90, 100, 110, 85, 120], "maturity": [0.75, 0.75, 0.75, 1, 1]}
    quotes = hj.Quotes(**quoted, implied_volatility=[0.23, 0.2, 0.18, 0.24, 0.17], spot=100)
    grid = hj.Grid(spots=97, variances=33, steps=8)
    fit = dataclasses.replace(hj.load_fit(DATA / "fit_v2.json"), quotes=quotes, grid=grid)
    explorer = hj.plot.explore(fit)
    compiles_nothing(explorer, **{"theta[1]": 0.09})
    assert explorer.model.theta.values.tolist() == [0.05, 0.09]
    for index, maturity in enumerate(np.unique(fit.quotes.maturity)):
        explorer._expiry.index = index
        quotes = fit.quotes[fit.quotes.maturity == maturity]
        assert_allclose(drawn(explorer, 0, 2), [quotes.strike, quotes.price])
        assert_allclose(drawn(explorer, 1, 2), [quotes.strike, 100 * quotes.implied_volatility])
        for line, kind in enumerate(("call", "put")):
            strikes, prices = drawn(explorer, 0, line)
            options = hj.European(kind, strikes, maturity)
            exact = hj.fourier_price(explorer.model, fit.market, options)
            assert_allclose(prices, exact, atol=2e-3)
    with pytest.raises(ValueError, match="a Fit brings its own market"):
        hj.plot.explore(fit, MARKET)


@pytest.mark.slow
def test_a_fitted_leverage_is_held_while_the_model_beneath_it_moves(compiles_nothing):
    fit = hj.load_fit(DATA / "fit_v2_fitted_leverage.json")
    explorer = hj.plot.explore(fit)
    compiles_nothing(explorer, xi=0.6, spot=90)
    assert explorer.model == hj.WithLeverage(
        hj.Heston(0.04, 1.5, 0.04, 0.6, -0.7), fit.model.leverage
    )


@pytest.mark.slow
def test_jumps_and_a_barrier_across_spots_compile_nothing_either(compiles_nothing):
    option = hj.Barrier(hj.European("call", 100, 1), upper=130)
    grid = SMALL
    explorer = hj.plot.explore(hj.WithJumps(MODEL, 0.5, -0.1, 0.1), MARKET, option, grid=grid)
    compiles_nothing(explorer, intensity=1.5, v0=0.01, spot=110)
    spots, prices = drawn(explorer, 0)
    assert np.all(prices[spots < 130] > 0) and np.all(prices[spots > 130] == 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MODEL,), "a model, a market and an option, or a Fit"),
        ((MARKET, MODEL, PUTS), "model must be a model"),
        ((MODEL, MARKET, hj.Book({"puts": hj.European("put", 100, 1)})), "must be a contract"),
        ((MODEL, hj.Market(PUTS.strike), PUTS), "got spot and strike"),
        ((MODEL, MARKET, hj.European("put", [], 1)), "no option to draw"),
    ],
)
def test_what_cannot_be_explored_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        hj.plot.explore(*arguments)


@pytest.mark.parametrize("missing", ["ipywidgets", "matplotlib"])
def test_without_the_extra_it_says_what_to_install(monkeypatch, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(ImportError, match=r"pip install ipywidgets.*\.\[notebook\]"):
        hj.plot.explore(MODEL, MARKET, PUTS)
