"""The compile cache: what it saves, and that it runs no code that another user could plant."""

import os
import warnings
from pathlib import Path

import jax
import pytest

import hocjax as hj
from hocjax._cli import main, price
from hocjax._stage import compiler, folder, stage


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """The user's cache folder, empty."""
    before, path = folder.current, tmp_path / "cache"
    monkeypatch.setattr(folder.platformdirs, "user_cache_path", lambda *_, **__: path)
    yield path
    monkeypatch.undo()  # or a test's own size limit would empty the cache that all tests share
    jax.config.update("jax_compilation_cache_dir", None)
    hj.setup(cache=before)


@pytest.fixture
def command(monkeypatch):
    def run_as_a_command(run):
        monkeypatch.setattr(price, "run", run)
        return main(["price"])

    return run_as_a_command


def compiles(_):
    assert jax.jit(lambda x: 3 * x + 1)(2.0) == 7
    assert stage()(lambda x: 3 * x + 2)(2.0) == 8
    return 0


def is_loaded(caplog):
    """Run a stage as a new process would, and say whether it came from the cache."""

    @stage()
    def squared(x):
        return x**2

    hj.setup()
    caplog.clear()
    with jax.log_compiles():
        assert squared(3.0) == 9
    return "cache hit" in caplog.text


def test_jaxs_entries_are_filled_read_and_mended(home, command, caplog):
    def compiles(_):
        return int(jax.jit(lambda x: 3 * x - 6)(2.0))

    hj.setup(cache=False)
    assert command(compiles) == 0
    (entry,) = home.glob("compiled/*lambda*-cache")
    assert jax.config.jax_compilation_cache_dir is None

    for damage in (b"", entry.read_bytes()[:100]):
        entry.write_bytes(damage)
        assert command(compiles) == 0
        caplog.clear()
        with jax.log_compiles():
            command(compiles)
        assert "cache hit" in caplog.text


def test_a_damaged_or_half_written_stage_is_replaced(home, caplog):
    assert [is_loaded(caplog), is_loaded(caplog)] == [False, True]
    (entry,) = home.glob("compiled/*squared-*")
    whole = entry.read_bytes()
    for damage in (b"", whole[:100], whole[:-50] + bytes([whole[-50] ^ 1]) + whole[-49:]):
        entry.write_bytes(damage)
        assert [is_loaded(caplog), is_loaded(caplog)] == [False, True]


def test_a_program_that_is_in_jaxs_cache_is_stored_whole(command):
    def run_as(compiler):
        return command(lambda _: int(compiler(lambda x: 3 * x - 6)(2.0)))

    assert [run_as(compiler) for compiler in (jax.jit, stage(), stage())] == [0, 0, 0]


def test_stages_that_ignore_different_arguments_are_kept_apart():
    hj.setup()
    doubled = stage(static=1)(lambda which, *numbers: 2 * numbers[which])
    assert [doubled(which, 3.0, 5.0) for which in (0, 1)] == [6, 10]


def test_a_model_that_the_user_edits_is_not_taken_from_the_cache():
    def drift_of(speed):
        class Mine(hj.Heston):
            def drift(self, v):
                return speed * (self.theta - v)

        hj.setup()
        return stage()(lambda model: model.drift(0.0))(Mine(0.04, 1, 0.5, 1, 0))

    assert [drift_of(speed) for speed in (2, 4)] == [1, 2]


@pytest.mark.parametrize("exposed", ["nothing", "entry", "folder", "parent", "owner"])
def test_code_that_another_user_could_have_planted_is_not_run(home, monkeypatch, caplog, exposed):
    is_loaded(caplog)
    for entry in home.glob("compiled/*squared-*"):
        entry.chmod(0o666 if exposed == "entry" else 0o600)
    if exposed == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: home.stat().st_uid + 1)
    for name, path in (("folder", home / "compiled"), ("parent", home)):
        path.chmod(0o777 if exposed == name else 0o755)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert is_loaded(caplog) == (exposed == "nothing")
    monkeypatch.undo()
    said = any("another user owns or can write" in str(each.message) for each in caught)
    assert said == (exposed in ("folder", "parent", "owner"))


def test_a_cache_folder_that_cannot_be_made(home, command, capsys):
    home.write_text("a file is in the way")
    assert command(compiles) == 0
    assert capsys.readouterr().err == ""
    with pytest.raises(ValueError, match="cache must be a folder that can be made"):
        hj.setup(cache=home / "inside")
    with pytest.raises(ValueError, match="True, False or a folder, got 3"):
        hj.setup(cache=3)


def test_a_read_only_cache_folder(monkeypatch, command, capsys):
    refused = []

    def refuse(path, _):  # permission bits would not stop root
        refused.append(path)
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert command(compiles) == 0
    assert refused and capsys.readouterr().err == ""


def test_jaxs_own_cache_folder_is_respected(home, command, tmp_path):
    hj.setup(cache=False)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    jax.experimental.compilation_cache.compilation_cache.reset_cache()
    assert command(compiles) == 0
    assert list(tmp_path.glob("own/*-cache")) and not home.exists()


def test_the_cache_keeps_what_was_used_last(home, monkeypatch):
    monkeypatch.setattr(folder, "LARGEST_BYTES", 250)
    (home / "compiled").mkdir(parents=True)
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3)}.items():
        (home / f"compiled/{name}-cache").write_bytes(bytes(100))
        os.utime(home / f"compiled/{name}-cache", (read, written))
    hj.setup()
    assert sorted(path.name for path in home.glob("compiled/*")) == ["a-cache", "c-cache"]


def test_an_option_that_xla_no_longer_knows_is_dropped(monkeypatch, command):
    monkeypatch.setitem(compiler.OPTIONS, "xla_cpu_long_forgotten", True)
    assert command(compiles) == 0
    assert "xla_cpu_long_forgotten" not in compiler.OPTIONS


def test_the_command_leaves_xla_flags_alone(monkeypatch, command, tmp_path):
    """It may name a file, to which nothing can be appended."""
    monkeypatch.setenv("XLA_FLAGS", str(tmp_path / "flags"))
    assert command(lambda _: int(os.environ["XLA_FLAGS"] != str(tmp_path / "flags"))) == 0
