"""The entry point: its numbers, errors and signals."""

import csv
import importlib.metadata
import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj
from hocjax._cli import main, price


def run_with(monkeypatch, run):
    monkeypatch.setattr(price, "run", run)
    return main(["price"])


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("maturity", [0, 1 / 365, 0.1])
def test_the_greeks_of_a_price_on_its_bound(kind, maturity):
    model, market = hj.Heston(0.1, 2, 0.1, 0.1, -0.5), hj.Market(100, 0.05, 0.01)
    strikes = np.linspace(50, 200, 41)
    columns, _ = price.evaluate(model, market, hj.European(kind, strikes, maturity), None)

    def exact(rate=0.05, maturity=maturity):
        option = hj.European(kind, strikes, maturity)
        return hj.fourier_price(model, hj.Market(100, rate, 0.01), option)

    theta = (exact() - exact(maturity=maturity + 1e-8)) / 1e-8
    assert_allclose(columns["theta"], theta, atol=1e-3)
    assert_allclose(columns["rho"], (exact(0.0501) - exact(0.0499)) / 2e-4, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        hj.European("call", [70, 100, 130], np.array([[0.02], [3]])),
        hj.Digital("put", [90, 100], 1),
        hj.Barrier(hj.European("put", 100, 1), lower=80),
    ],
    ids=lambda option: type(option).__name__,
)
def test_the_commands_greeks_are_the_librarys(option):
    model = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6)
    market = hj.Market(100, hj.Curve([0.5, 2], [0.02, 0.04]), 0.01)
    (columns, _), greeks = (
        price.evaluate(model, market, option, None),
        hj.greeks(model, market, option),
    )
    for name in ("delta", "gamma", "theta", "vega", "rho"):
        expected = getattr(greeks, name)
        assert_allclose(columns[name], expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.slow
def test_a_real_process_prices_the_papers_example(tmp_path):
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    env |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    env.pop("XLA_FLAGS", None)
    command = [sys.executable, "-m", "hocjax", "price", "--format", "csv"]
    done, cached = (subprocess.run(command, env=env, capture_output=True, text=True) for _ in "12")
    assert (done.returncode, done.stderr) == (0, "")
    assert (cached.returncode, cached.stderr, cached.stdout) == (0, "", done.stdout)
    # The code and the entry that leads to it, for the grid and for its companion.
    assert len(list(tmp_path.rglob("factorise-*"))) == 4
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    got = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}

    def exact(spot=100, rate=0.05, maturity=0.5, root=0.1**0.5):
        puts = hj.European("put", np.arange(80, 121, 5), maturity)
        return hj.fourier_price(hj.Heston(root**2, 2, 0.1, 0.1, -0.5), hj.Market(spot, rate), puts)

    def slope(name, at, h=1e-3):
        return (exact(**{name: at + h}) - exact(**{name: at - h})) / (2 * h)

    assert np.all(np.abs(got["price"] - exact()) <= got["error"])
    assert np.all(got["error"] < 1e-2)
    assert np.any(got["price"] != got["price"].astype(np.float32))
    puts = hj.European("put", got["strike"], got["maturity"])
    for name, expected in {
        "implied_volatility": hj.implied_volatility(exact(), hj.Market(100, 0.05), puts),
        "delta": slope("spot", 100),
        "gamma": (exact(100.1) - 2 * exact() + exact(99.9)) / 0.01,
        "theta": -slope("maturity", 0.5),
        "vega": slope("root", 0.1**0.5),
        "rho": slope("rate", 0.05),
    }.items():
        assert np.max(np.abs(got[name] - expected)) < 2e-3 * np.max(np.abs(expected)), name


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"hocjax {importlib.metadata.version('hocjax')}\n"
    assert hj.__version__ == importlib.metadata.version("hocjax")


@pytest.mark.parametrize("argv", [["--help"], ["price", "-h"]])
def test_help(argv, capsys):
    assert main(argv) == 0
    assert capsys.readouterr().out.startswith("usage: hocjax")


@pytest.mark.parametrize(
    ("argv", "message"),
    [([], "required"), (["prize"], "invalid choice"), (["price", "--str", "1"], "price --help")],
)
def test_a_bad_command_gets_one_line(argv, message, capsys):
    assert main(argv) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\n  lines"), 2, "hocjax: error: two lines\n"),
        (RuntimeError("no price"), 1, "hocjax: error: no price\n"),
        (ImportError("get it"), 1, "hocjax: error: get it\n"),
        (PermissionError(13, "Denied", "fit.json"), 1, "hocjax: error: fit.json: Denied\n"),
        (MemoryError(), 1, "hocjax: error: MemoryError\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_end_without_a_traceback(monkeypatch, capsys, error, status, line):
    def fail(_):
        raise error

    assert run_with(monkeypatch, fail) == status
    assert capsys.readouterr() == ("", line)


def test_a_closed_pipe_is_quiet(capsys, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run_with(patch, lambda _: print("a table") or 0) == 141
    assert capsys.readouterr().err == ""


def test_other_warnings_still_show(monkeypatch):
    with pytest.warns(UserWarning, match="thin expiry"):
        run_with(monkeypatch, lambda _: warnings.warn("thin expiry", stacklevel=1) or 0)


@pytest.mark.parametrize(("rate", "warning"), [("0.05", ""), ("5", "a rate of 5 is 500% a year")])
def test_a_rate_in_percent_draws_a_warning(rate, warning, capsys):
    assert main(["price", "--rate", rate]) == 0
    message = capsys.readouterr().err
    assert warning in message and bool(message) == bool(warning)
