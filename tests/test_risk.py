"""`risk`, `ladder`, their tables and pictures, and `hocjax risk`."""

import csv
import dataclasses
import io
import json
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from checks import assert_allclose
from scipy.stats import norm

import hocjax as hj
from hocjax._cli import main, tables

SSVI = hj.read_quotes(Path(__file__).parent / "data/ssvi.csv")
TIMES = np.unique(SSVI.maturity)
QUOTES = SSVI[np.isin(SSVI.maturity, TIMES[[2, 3, 5]])]
MILD = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.7)
TERMS = {"strike": 100, "trigger": 100, "coupon": 2, "coupon_barrier": 80, "protection": 75}
EXOTICS = hj.Book(
    {
        "note": (-2, hj.Autocallable([0.3, 0.6, 0.9], **TERMS)),
        "barrier": (3, hj.Barrier(hj.European("call", 100, 0.9), upper=125)),
    }
)


class Call(hj.Contract):
    strike: float
    maturity: float

    @property
    def levels(self):
        return [self.strike]

    def payoff(self, spot):
        return jnp.maximum(spot - self.strike, 0)


def requoted(shift=0.0, spot=100.0):
    return hj.Quotes(
        strike=QUOTES.strike,
        maturity=QUOTES.maturity,
        implied_volatility=QUOTES.implied_volatility + shift,
        spot=spot,
        rate=QUOTES.market.rate,
        dividend_yield=QUOTES.market.dividend_yield,
    )


def quoted(indices):
    terms = (QUOTES.kind.tolist(), QUOTES.strike, QUOTES.maturity)
    return hj.Book({str(i): hj.European(*(each[i] for each in terms)) for i in indices})


def black(indices, factor=1.0, shift=0.0):
    """The price, delta and vega of some quotes."""
    some = QUOTES[indices]
    side, forward = np.where(some.is_call, 1, -1), factor * some.forward
    deviation = (some.implied_volatility + shift) * some.maturity**0.5
    d = np.log(forward / some.strike) / deviation + deviation / 2
    shares = side * norm.cdf(side * d) * forward
    price = shares - side * some.strike * norm.cdf(side * (d - deviation))
    vega = forward * norm.pdf(d) * some.maturity**0.5
    return some.discount * np.array([price, shares / (100 * factor), vega])


def heston(quotes):
    return hj.calibrate(MILD, quotes, method="fourier", fixed=["kappa"])


def levered(quotes):
    return hj.calibrate_leverage(MILD, quotes)


@pytest.fixture(scope="module")
def plain():
    return heston(QUOTES)


@pytest.fixture(scope="module")
def fit():
    return levered(QUOTES)


def slope(value, step):
    return (value(step) - value(-step)) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("indices", [[20, 23, 36, 37], range(30, 45)], ids=["few", "many"])
def test_quoted_europeans_have_blacks_delta_and_vega(fit, indices):
    book = quoted(indices)
    # Enough puts of one expiry go by tangents, in place of a reverse pass each.
    book |= {f"{name} again": (2, option) for name, (_, option) in book.items()}
    found, sizes = hj.risk(fit, book), np.repeat([1, 2], len(indices))
    price, delta, vega = sizes * np.tile(black(list(indices)), 2)
    assert_allclose(found.value, price, atol=0.02)
    assert_allclose(found.sticky_delta, delta, rtol=0.03, atol=2e-4)
    assert_allclose(found.vega, vega, rtol=0.03, atol=0.05)
    assert np.abs(found.delta / delta - 1).max() > 0.05  # the model's own delta is not Black's
    assert_allclose(found.vegas.sum(), found.vega.sum())
    assert np.all(found.error <= 1.000001e-3 * sizes)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [levered, heston])
def test_exotics_against_bumping_and_fitting_again(refit):
    fit = refit(QUOTES)
    found = hj.risk(fit, EXOTICS)

    def value(quotes):
        return hj.price(refit(quotes).model, quotes.market, EXOTICS)

    assert_allclose(found.vega, slope(lambda h: value(requoted(h)), 2e-3), rtol=0.03)
    by_spot = slope(lambda h: value(requoted(spot=100 + h)), 0.25)
    assert_allclose(found.sticky_delta, by_spot, rtol=0.03)
    largest = np.abs(found.vegas).argmax()
    by_quote = slope(lambda h: value(requoted(h * (np.arange(45) == largest))).sum(), 1e-3)
    assert_allclose(found.vegas[largest], by_quote, rtol=0.03)

    today = hj.price(fit.model, fit.market, EXOTICS)
    later = hj.price(*(hj.after(1e-4, each) for each in (fit.model, fit.market, EXOTICS)))
    assert_allclose(found.theta, (later - today) / 1e-4, rtol=0.02)
    spots = dataclasses.replace(fit.market, spot=np.array([[99.5], [100], [100.5]]))
    around = hj.price(fit.model, spots, EXOTICS)
    assert_allclose(found.gamma, np.diff(around, 2, axis=0)[0] / 0.25, rtol=0.02)
    assert_allclose(found.delta, around[2] - around[0], rtol=0.01)


@pytest.mark.slow
def test_a_loaded_fit_and_a_contract_of_ones_own(plain, tmp_path):
    plain.save(tmp_path / "fit.json")
    book = hj.Book({"own": (2, Call(105, 1)), "same": hj.European("call", 105, 1)})
    frame = hj.risk(hj.load_fit(tmp_path / "fit.json"), book).to_frame()
    names = ["value", "error", "delta", "sticky_delta", "gamma", "theta", "vega", "rho"]
    names.append("yield_rho")
    assert frame.columns.tolist() == names and frame.index.tolist() == ["own", "same"]
    own, same = frame.drop(columns="error").to_numpy()
    assert_allclose(own, 2 * same, rtol=5e-3)


@pytest.mark.slow
def test_a_fits_work_is_done_once(fit, monkeypatch):
    put = quoted([36])["36"][1]
    first = fit.vegas(put)
    monkeypatch.setattr("hocjax._calibration.response.moves_of_logs", None)
    assert_allclose(fit.vegas(put), first)
    assert_allclose(hj.risk(fit, quoted([36])).vegas, first, atol=0.01 * first.max())


@pytest.mark.slow
def test_the_quoted_options_have_the_fits_volatilities(fit):
    prices = hj.price(fit.model, fit.market, QUOTES.options)
    found = hj.implied_volatility(prices, fit.market, QUOTES.options)
    assert_allclose(found, fit.implied_volatility, atol=1e-6)


@pytest.mark.slow
def test_a_ladder_moves_the_smile_with_the_spot_and_the_quotes_with_the_shift(fit):
    shifts = np.array([-0.04, 0, 0.05])
    found = hj.ladder(fit, quoted([36]), spots=1, volatilities=shifts)
    wanted = [black([36], shift=each)[0, 0] - black([36])[0, 0] for each in shifts]
    assert_allclose(found.change[0], wanted, rtol=0.005)

    # A put that is at the money after the move has the volatility of the one that is today.
    def at_the_money(factor, sticky):
        put = hj.European("put", 100 * factor, TIMES[5])
        found = hj.ladder(fit, hj.Book({"put": put}), spots=[factor, 1.05], sticky=sticky)
        market = dataclasses.replace(fit.market, spot=100 * factor)
        return hj.implied_volatility(found.value + found.change[0, 0], market, put)

    today = at_the_money(1, "moneyness")
    assert abs(at_the_money(0.9, "moneyness") - today) < 5e-5
    assert abs(at_the_money(0.9, "model") - today) > 1e-3


@pytest.mark.slow
def test_a_sticky_strike_ladder_reprices_the_quotes_as_black_does(fit):
    spots, shifts = [0.92, 1, 1.05], [0, 0.02]
    found = hj.ladder(fit, quoted([36]), spots=spots, volatilities=shifts, sticky="strike")
    wanted = np.array([[black([36], x, shift)[0, 0] for shift in shifts] for x in spots])
    assert_allclose(found.change, wanted - wanted[1, 0], rtol=0.005)


@pytest.mark.slow
def test_hedges_and_the_yield_against_the_forwards_formula(plain):
    call = hj.European("call", 105, 1)
    book = hj.Book({"call": call, "forward": (-3, hj.Forward(95, 1)), "share": (7, hj.Share())})
    found, market = hj.risk(plain, book), plain.market
    held = float(market.forward(1) * market.discount(1)) / 100
    assert_allclose([found.delta[1:], found.sticky_delta[1:]], [[-3 * held, 7]] * 2, rtol=1e-5)
    assert_allclose([found.gamma[1:], found.vega[1:]], np.zeros((2, 2)), atol=2e-3)
    assert_allclose(found.yield_rho[1:], [300 * held, 0], rtol=1e-4)
    # With no leverage, a higher yield is the same to a European as a lower spot.
    assert_allclose(found.yield_rho[0], -100 * found.delta[0], rtol=2e-3)


@pytest.mark.slow
def test_a_ladder_meets_tol_for_a_trade_that_only_a_scenario_brings_near_the_money(plain):
    call = hj.European("call", 400, 0.5)
    found = hj.ladder(plain, hj.Book({"far": call}), spots=[1, 4], tol=1e-6)
    exact = hj.fourier_price(plain.model, dataclasses.replace(plain.market, spot=[100, 400]), call)
    assert_allclose(found.value + found.change[:, 0], exact, atol=1e-4)


def test_a_ladder_against_the_closed_form(plain):
    book, spots = quoted([36, 37]), np.array([0.9, 1, 1.1])
    found = hj.ladder(plain, book, spots=spots, volatilities=[0, 0.02])
    market = dataclasses.replace(plain.market, spot=100 * spots)
    values = np.array(
        [
            sum(hj.fourier_price(model, market, option) for _, option in book.values())
            for model in (plain.model, heston(requoted(0.02)).model)
        ]
    ).T
    assert_allclose(found.change, values - values[1, 0], atol=3e-3)
    assert found.to_frame().loc[0.9, 0.02] == found.change[0, 1] and found.change[1, 0] == 0
    assert "-10%" in str(found) and "<th>vol +2</th>" in found._repr_html_()
    figure = hj.plot.ladder(found)
    assert_allclose(figure.axes[0].images[0].get_array(), found.change)
    plt.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spots": [0, 1]}, "spots must be factors on the spot"),
        ({"spots": [90, 110]}, "spots must be factors on the spot"),
        ({"spots": []}, "spots must be a number, or a list"),
        ({"spots": 1, "volatilities": [-0.5]}, "volatilities must be fractions"),
        ({"spots": 1, "sticky": "delta"}, 'sticky must be "moneyness" or "model" or "strike"'),
        ({"spots": 1, "tol": 0}, "tol must be a share of the spot"),
        ({"spots": 1, "tol": 1e-15}, "trade '36': no grid meets"),
    ],
)
def test_bad_ladders(plain, options, message):
    with pytest.raises(ValueError, match=message):
        hj.ladder(plain, quoted([36]), **options)


def test_bad_requests_for_risk(plain):
    with pytest.raises(ValueError, match="book must be a Book"):
        hj.risk(plain, hj.European("put", 100, 1))
    with pytest.raises(ValueError, match="fit must be a Fit"):
        hj.risk(MILD, EXOTICS)
    with pytest.raises(ValueError, match="did not converge"):
        hj.risk(dataclasses.replace(plain, converged=False), EXOTICS)


def test_names_stay_text():
    names = ("=1+1", "<b>\x1b[2J\n", "a;@b")
    fields = ("value", "error", "delta", "sticky_delta", "gamma", "theta", "vega", "rho")
    columns = dict.fromkeys([*fields, "yield_rho"], np.array([1.0, 2, -4]))
    found = hj.Risk(names=names, vegas=np.arange(45.0), quotes=QUOTES, _title="", **columns)
    assert r"<b>\x1b[2J\n" in str(found) and "&lt;b&gt;" in found._repr_html_()
    assert str(found).splitlines()[6].split()[:2] == ["total", "-1.00000"]
    tables.write_csv({"name": np.array(names, object), "value": found.value}, file := io.StringIO())
    rows = [*csv.reader(io.StringIO(file.getvalue()))]
    assert rows[1:] == [["'=1+1", "1.0"], [r"<b>\x1b[2J\n", "2.0"], ["a;'@b", "-4.0"]]


@pytest.mark.slow
def test_the_command(plain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plain.save("fit.json")
    Path("book.csv").write_text("name,quantity,kind,strike,maturity\nput,-3,put,95,1y\n")
    command = ["risk", "book.csv", "--model", "fit.json"]
    wanted = -3 * hj.fourier_price(plain.model, plain.market, hj.European("put", 95, 1))

    assert main([*command, "--format", "json", "--plot", "risk.png"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row["name"] == "put" and abs(row["value"] - wanted) < 3e-3
    assert Path("risk.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--spots", "0.9,1", "--format", "csv"]) == 0
    assert capsys.readouterr().out.splitlines()[::2] == ["spot,volatility,change", "1.0,0.0,0.0"]
    assert main([*command, "--sticky", "model"]) == 2
    assert "--sticky is for a ladder" in capsys.readouterr().err


@pytest.mark.slow
def test_a_ladder_holds_the_weights_as_the_greeks_do():
    """A spread in price is another spread in volatility after a move, so it would weigh anew."""
    rough = requoted(0.01 * np.cos(0.9 * np.arange(len(QUOTES))))
    half = np.minimum(0.3, rough.price / 2)
    fit = levered(
        rough._with_state(vars(rough) | {"bid": rough.price - half, "ask": rough.price + half})
    )
    book = quoted([33])
    change = hj.ladder(fit, book, spots=[1], volatilities=[-0.002, 0.002]).change[0]
    assert_allclose(np.diff(change) / 0.004, hj.risk(fit, book).vega, rtol=3e-3)
