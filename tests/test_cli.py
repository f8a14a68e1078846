"""The entry point: errors, signals and the compile cache."""

import csv
import io
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import hocjax as hj
from hocjax._cli import cache, main, price, programs
from hocjax._program import program


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The user's cache folder, in a process where JAX has none of its own."""
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.delenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", raising=False)
    with cache._configured({"jax_compilation_cache_dir": None}):
        yield tmp_path / "cache"


def run_with(monkeypatch, run):
    monkeypatch.setattr(price, "run", run)
    return main(["price"])


def compiles(_):
    assert jax.jit(lambda x: 3 * x + 1)(2.0) == 7
    assert program()(lambda x: 3 * x + 2)(2.0) == 8
    return 0


def traces(monkeypatch, power=2, x=3.0):
    """Run a program as a new process would, and return how often it was traced."""
    seen = []

    @program(0)
    def raised(power, x):
        seen.append(power)
        return x**power

    def run(_):
        np.testing.assert_allclose(raised(power, x), x**power)
        np.testing.assert_allclose(raised(power, x + 1), (x + 1) ** power)
        return 0

    assert run_with(monkeypatch, run) == 0
    return len(seen)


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
    np.testing.assert_allclose(columns["theta"], theta, atol=1e-3)
    np.testing.assert_allclose(columns["rho"], (exact(0.0501) - exact(0.0499)) / 2e-4, atol=1e-3)


def test_a_real_process_prices_the_papers_example(tmp_path):
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    env |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    env |= {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command = [sys.executable, "-m", "hocjax", "price", "--format", "csv"]
    done, cached = (subprocess.run(command, env=env, capture_output=True, text=True) for _ in "12")
    assert (done.returncode, done.stderr) == (0, "")
    assert (cached.returncode, cached.stderr, cached.stdout) == (0, "", done.stdout)
    assert len(list(tmp_path.rglob("solve_claim-*"))) == 2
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
def test_failures_end_without_a_traceback(home, monkeypatch, capsys, error, status, line):
    def fail(_):
        raise error

    assert run_with(monkeypatch, fail) == status
    assert capsys.readouterr() == ("", line)


def test_a_closed_pipe_is_quiet(home, capsys, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run_with(patch, lambda _: print("a table") or 0) == 141
    assert capsys.readouterr().err == ""


def test_the_cache_is_filled_read_and_mended(home, monkeypatch, recwarn, caplog):
    def compiles(_):
        return int(jax.jit(lambda x: 3 * x - 6)(2.0))

    assert run_with(monkeypatch, compiles) == 0
    (entry,) = home.glob("compiled/*lambda*-cache")
    assert jax.config.jax_compilation_cache_dir is None

    for damage in (b"", entry.read_bytes()[:100]):
        entry.write_bytes(damage)
        assert run_with(monkeypatch, compiles) == 0
        caplog.clear()
        with jax.log_compiles():
            run_with(monkeypatch, compiles)
        assert "cache hit" in caplog.text
    assert not recwarn


def test_a_stored_program_is_not_traced_again_unless_it_is_damaged(home, monkeypatch):
    assert (traces(monkeypatch), traces(monkeypatch, x=5.0)) == (1, 0)
    (entry,) = home.glob("compiled/raised-*")
    whole = entry.read_bytes()
    for damage in (b"", whole[:100], whole[:-50] + bytes([whole[-50] ^ 1]) + whole[-49:]):
        entry.write_bytes(damage)
        assert (traces(monkeypatch), traces(monkeypatch)) == (1, 0)


def test_a_program_that_is_in_jaxs_cache_is_stored_whole(home, monkeypatch):
    def run_as(compiler):
        return run_with(monkeypatch, lambda _: int(compiler(lambda x: 3 * x - 6)(2.0)))

    assert [run_as(compiler) for compiler in (jax.jit, program(), program())] == [0, 0, 0]


def test_a_stored_program_serves_only_what_it_was_compiled_for(home, monkeypatch, tmp_path):
    source = tmp_path / "package" / "engine.py"
    source.parent.mkdir()
    source.write_text("one version")
    monkeypatch.setattr(programs, "PACKAGE", source.parent)
    assert (traces(monkeypatch), traces(monkeypatch)) == (1, 0)
    assert traces(monkeypatch, power=3) == 1
    assert traces(monkeypatch, x=np.ones(2)) == 1
    assert traces(monkeypatch, x=np.ones(2, np.float32)) == 1
    source.write_text("two version")
    assert traces(monkeypatch) == 1
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert traces(monkeypatch) == 1
    monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
    assert (traces(monkeypatch), traces(monkeypatch)) == (1, 0)


def test_a_cache_folder_that_cannot_be_made(home, monkeypatch, recwarn, capsys):
    home.write_text("a file is in the way")
    assert run_with(monkeypatch, compiles) == 0
    assert not recwarn and capsys.readouterr().err == ""


def test_a_read_only_cache_folder(home, monkeypatch, recwarn, capsys):
    refused = []

    def refuse(path, _):  # permission bits would not stop root
        refused.append(path)
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(cache.Path, "write_bytes", refuse)
    assert run_with(monkeypatch, compiles) == 0
    assert refused and not recwarn and capsys.readouterr().err == ""


def test_jaxs_own_cache_folder_is_respected(home, monkeypatch, tmp_path):
    with cache._configured({"jax_compilation_cache_dir": str(tmp_path / "own")}):
        assert run_with(monkeypatch, compiles) == 0
    assert list(tmp_path.glob("own/*-cache")) and not home.exists()


def test_the_cache_keeps_what_was_used_last(home, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST_BYTES", 250)
    (home / "compiled").mkdir(parents=True)
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3)}.items():
        (home / f"compiled/{name}-cache").write_bytes(bytes(100))
        os.utime(home / f"compiled/{name}-cache", (read, written))
    run_with(monkeypatch, lambda _: 0)
    assert sorted(path.name for path in home.glob("compiled/*")) == ["a-cache", "c-cache"]


def test_other_warnings_still_show(home, monkeypatch):
    with pytest.warns(UserWarning, match="thin expiry"):
        run_with(monkeypatch, lambda _: cache.warnings.warn("thin expiry", stacklevel=1) or 0)


@pytest.mark.parametrize(("rate", "warning"), [("0.05", ""), ("5", "a rate of 5 is 500% a year")])
def test_a_rate_in_percent_draws_a_warning(rate, warning, capsys):
    assert main(["price", "--rate", rate]) == 0
    message = capsys.readouterr().err
    assert warning in message and bool(message) == bool(warning)
