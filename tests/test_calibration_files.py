import dataclasses
import datetime
import json
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal

import hocjax as hj

# Written by the first release. It must load for ever: never regenerate it.
FROZEN = Path(__file__).parent / "data" / "fit_v1.json"
COLUMNS = "strike maturity kind price bid ask implied_volatility forward discount".split()  # noqa: SIM905


@pytest.fixture
def fit():
    return hj.load_fit(FROZEN)


def test_version_1_stays_readable(fit):
    assert fit.model == hj.Heston(0.04, 1.5, hj.Piecewise([0.5], [0.05, 0.1 / 3]), 0.6, -0.7)
    assert fit.market == hj.Market(100, hj.Curve([0.25, 1], [0.03, 0.04]), 0.01, as_of="2026-01-02")
    assert fit.converged and fit.grid == hj.Grid(spots=97, variances=29, steps=11)
    assert fit.standard_errors["theta[1]"] == np.inf and fit.bounds["xi"] == (0.001, 0.6)
    assert (fit.on_bound, fit.unidentified) == (("xi",), ("theta[1]",))
    assert fit.quotes.as_of == datetime.date(2026, 1, 2) and fit.quotes.left_out == {"zero bid": 1}
    assert fit.quotes.kind.tolist() == ["put", "put", "call"] * 2
    assert fit.rmse == pytest.approx(0.002)
    assert "6 European quotes, 2 expiries" in str(fit.quotes) and len(fit.quotes[:2]) == 2


def test_version_2_holds_dividends_and_is_written_only_for_them(fit, tmp_path):
    with_cash = hj.load_fit(FROZEN.with_name("fit_v2.json"))  # frozen too
    assert with_cash.market.dividends == hj.Dividends([0.2, 0.6], [1.25, 1.5])
    assert with_cash.model == fit.model
    for each, version in ((fit, 1), (with_cash, 2)):
        each.save(tmp_path / "fit.json")
        assert json.loads((tmp_path / "fit.json").read_text())["version"] == version
        assert hj.load_fit(tmp_path / "fit.json").market == each.market


def test_to_frame(fit):
    frame = fit.to_frame()
    assert list(frame) == ["kind", *COLUMNS[:2], *COLUMNS[3:], "model_volatility", "residual"]
    assert_array_equal(frame.residual, frame.model_volatility - frame.implied_volatility)
    assert_array_equal(frame.model_volatility, fit.implied_volatility)


@pytest.mark.parametrize("cls", [hj.Heston, hj.Garch, hj.ThreeHalves])
def test_round_trip_is_exact(fit, tmp_path, cls):
    a, b, c, d, e, f = np.random.default_rng(0).random(6)
    quotes = hj.Quotes(
        strike=np.linspace(90, 110, 6), maturity=a, implied_volatility=b, spot=100 + c, rate=d / 9
    )
    model = cls(a, b, hj.Piecewise([c], [d, 5e-324]), e, -f)
    fit = dataclasses.replace(fit, model=model, quotes=quotes, grid=None, converged=False)
    fit.save(tmp_path / "fit.json")
    loaded = hj.load_fit(tmp_path / "fit.json")
    assert loaded.market == fit.market and vars(loaded.quotes).keys() == vars(quotes).keys()
    for name in COLUMNS:
        assert_array_equal(
            getattr(loaded.quotes, name), getattr(quotes, name), equal_nan=name in ("bid", "ask")
        )
    for name in vars(fit).keys() - {"quotes"}:
        assert np.all(getattr(loaded, name) == getattr(fit, name)), name
    assert os.listdir(tmp_path) == ["fit.json"]


def test_a_users_model_needs_its_class(fit, tmp_path):
    class Heston(hj.Heston):  # the name alone must not pass for the built-in model
        def volatility(self, v):
            return self.xi * v

    path, model = tmp_path / "fit.json", Heston(**vars(fit.model))
    dataclasses.replace(fit, model=model).save(path)
    assert hj.load_fit(path, model=Heston).model == model
    with pytest.raises(ValueError, match=r"not built in.*model=\.\.\."):
        hj.load_fit(path)
    for file, cls in ((path, hj.Garch), (path, hj.Heston), (FROZEN, Heston)):
        with pytest.raises(ValueError, match="its model is"):
            hj.load_fit(file, model=cls)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows(fit, tmp_path, encoding):
    (tmp_path / "fit.json").write_text(FROZEN.read_text(), encoding, newline="\r\n")
    assert hj.load_fit(tmp_path / "fit.json").model == fit.model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "format version 4.*Upgrade hocjax"),
        ('"hocjax-fit"', '"other"', "Fit.save did not write it"),
        ('"Heston"', '"Bates"', "model.class must be one of"),
        ('"v0": 0.04', '"v0": -0.04', "v0 must be zero or more"),
        ('"v0": 0.04', '"v0": NaN', "model.parameters.v0 must be a finite number"),
        ('"v0": 0.04', '"v0": 0.04, "v0": 0.09', "'v0' appears twice"),
        ('"v0": 0.04', '"v0": 0.04, "jumps": 1', "model.parameters must hold"),
        ('"spot": 100.0', '"spot": 100.0, "dividends": []', "market must hold"),
        ('"v0": 0.04', '"v0": 0,04', "damaged.*line"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "fit.json").write_text(FROZEN.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=f"fit.json: .*{message}"):
        hj.load_fit(tmp_path / "fit.json")


def changed(tmp_path, change):
    document = json.loads(FROZEN.read_text())
    change(document)
    (tmp_path / "fit.json").write_text(json.dumps(document))
    return tmp_path / "fit.json"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["quotes"]["price"].__setitem__(0, -1), "quotes.price must be zero or more"),
        (lambda d: d["fit"]["bounds"]["xi"].reverse(), "fit.bounds.xi must be.*lower one first"),
        (lambda d: d["quotes"]["maturity"].__setitem__(0, 1e9), "quotes.maturity must be in years"),
        (lambda d: d["quotes"]["origin"].update({"\x1b[2J": 1}), r"origin.\\x1b\[2J must be text"),
    ],
)
def test_impossible_numbers_are_refused_by_name(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        hj.load_fit(changed(tmp_path, change))


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    def change(document):
        document["fit"]["message"] = document["quotes"]["origin"]["spot"] = "\x1b]0;title\x07"
        document["quotes"]["left_out"]["\x9b2J\r"] = 1

    fit = hj.load_fit(changed(tmp_path, change))
    shown = "".join([str(fit), repr(fit), fit._repr_html_(), str(fit.quotes), fit.message])
    assert "title" in shown and shown.replace("\n", "").isprintable()


def test_the_frozen_leverage_opens_whole(tmp_path):
    fit = hj.load_fit(FROZEN.with_name("fit_v2_leverage.json"))
    bates = hj.Bates(0.04, 2, hj.Piecewise([0.5], [0.05, 0.06]), 0.3, -0.6, 0.5, -0.1, 0.15)
    leverage = hj.Leverage([0.5], [[80, 100, 120], [70, 100, 140]], [[1.3, 1, 0.9], [1.2, 1.05, 1]])
    assert fit.model == hj.WithLeverage(hj.WithJumps(bates, 0.1, -0.4, 0), leverage)
    fit.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == FROZEN.with_name(
        "fit_v2_leverage.json"
    ).read_text()
    with pytest.raises(ValueError, match="a function cannot be saved"):
        dataclasses.replace(fit, model=hj.WithLeverage(bates, abs)).save(tmp_path / "again.json")


@pytest.mark.parametrize("content", [b"", b"\x89PNG\xff", b"[" * 10**5, FROZEN.read_bytes()[:900]])
def test_a_broken_file_is_refused(tmp_path, content):
    (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        hj.load_fit(tmp_path / "fit.json")


def test_any_entry_of_the_wrong_type_is_refused(tmp_path):
    document, path = json.loads(FROZEN.read_text()), tmp_path / "fit.json"

    def spoil(entries):
        for key, value in list(entries.items()):
            entries[key] = [[{}]]
            path.write_text(json.dumps(document))
            with pytest.raises(ValueError, match=f"cannot load the fit.*{key.partition('[')[0]}"):
                hj.load_fit(path)
            entries[key] = value
            if isinstance(value, dict):
                spoil(value)

    spoil(document)


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left.*fit.json"):
        fit.save(tmp_path / "fit.json")
    assert os.listdir(tmp_path) == ["fit.json"] and (tmp_path / "fit.json").read_text() == "old"


def test_saving_keeps_links_and_permissions(fit, tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(mode=0o600)
    link.symlink_to(real)
    fit.save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert hj.load_fit(real).model == fit.model


def test_display(fit):
    rows = {line.split()[0]: line for line in str(fit).splitlines() if line}
    assert "fixed" in rows["kappa"] and "on a bound" in rows["xi"]
    assert "not identified" in rows["theta[1]"] and "rmse 0.200" in repr(fit)
    html = dataclasses.replace(fit, message="<script>")._repr_html_()
    assert "<td>theta[0]</td><td>0.05</td>" in html and "<script>" not in html


def test_plot_shows_market_model_bid_and_ask(fit):
    figure = hj.plot.fit(fit)
    plt.close(figure)
    titles = [axes.get_title()[:10] for axes in figure.axes[:3]]
    assert titles == ["2026-04-03", "2027-01-02", "residuals"]
    (marks,), order = figure.axes[2].collections, np.argsort(np.abs(100 * fit.residuals))
    assert_array_equal(np.asarray(marks.get_array()), 100 * fit.residuals[order])
    assert_array_equal(np.asarray(marks.get_offsets())[:, 0], fit.quotes.strike[order])
    market, model = figure.axes[1].lines
    assert_array_equal(market.get_ydata(), 100 * fit.quotes.implied_volatility[3:])
    assert_array_equal(model.get_ydata(), 100 * fit.implied_volatility[3:])
    (_, bid), (_, ask) = figure.axes[1].collections[0].get_segments()[0]
    sides = np.array([fit.quotes.bid[3], fit.quotes.ask[3]])
    put = hj.European("put", fit.quotes.strike[3], 1.0)
    assert_allclose([bid, ask], 100 * hj.implied_volatility(sides, fit.market, put))
