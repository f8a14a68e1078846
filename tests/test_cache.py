"""The compile cache: what it saves, and that it runs no code that another user could plant."""

import os
import pickle
import warnings
from hashlib import sha256
from pathlib import Path

import jax
import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj
from hocjax._cli import main, price
from hocjax._stage import compiler, folder, stage, store


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """The user's cache folder, empty."""
    before, path = store.current.folder, tmp_path / "cache"
    monkeypatch.setattr(folder.platformdirs, "user_cache_path", lambda *_, **__: path)
    yield path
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


def traces(power=2, x=3.0):
    """Run a stage as a new process would, and return how often it was traced."""
    seen = []

    @stage(static=1)
    def raised(power, x):
        seen.append(power)
        return x**power

    hj.setup()
    assert_allclose(raised(power, x), x**power)
    assert_allclose(raised(power, x + 1), (x + 1) ** power)
    return len(seen)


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


def test_a_stored_stage_is_not_traced_again_unless_it_is_damaged(home):
    assert (traces(), traces(x=5.0)) == (1, 0)
    entries = list(home.glob("compiled/raised-*"))
    assert len(entries) == 2
    for entry in entries:
        whole = entry.read_bytes()
        for damage in (b"", whole[:100], whole[:-50] + bytes([whole[-50] ^ 1]) + whole[-49:]):
            entry.write_bytes(damage)
            assert (traces(), traces()) == (1, 0)


def test_a_loaded_stage_can_be_differentiated():
    def slope():
        hj.setup()
        both = stage()(lambda x: (x**2, x > 0))
        return jax.jvp(lambda x: (both(x)[0], both(np.array(1.0))[0]), (3.0,), (1.0,))[1]

    assert slope() == slope() == (6, 0)


def test_a_program_that_is_in_jaxs_cache_is_stored_whole(command):
    def run_as(compiler):
        return command(lambda _: int(compiler(lambda x: 3 * x - 6)(2.0)))

    assert [run_as(compiler) for compiler in (jax.jit, stage(), stage())] == [0, 0, 0]


def test_a_stored_stage_serves_only_what_it_was_compiled_for(monkeypatch, tmp_path):
    source = tmp_path / "package" / "engine.py"
    source.parent.mkdir()
    source.write_text("one version")
    monkeypatch.setattr(store, "PACKAGE", source.parent)
    assert (traces(), traces()) == (1, 0)
    assert traces(power=3) == 1
    assert traces(x=np.ones(2)) == 1
    assert traces(x=np.ones(2, np.float32)) == 1
    source.write_text("two version")
    assert traces() == 1
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert traces() == 1
    monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
    assert (traces(), traces()) == (1, 0)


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


class Planted:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("exposed", ["nothing", "entry", "folder", "parent", "owner"])
def test_code_that_another_user_could_have_planted_is_not_run(home, monkeypatch, exposed):
    traces()
    content = pickle.dumps(Planted(home / "ran"))
    for entry in home.glob("compiled/raised-*"):
        entry.write_bytes(sha256(content).digest() + content)
        entry.chmod(0o666 if exposed == "entry" else 0o600)
    if exposed == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: home.stat().st_uid + 1)
    for name, path in (("folder", home / "compiled"), ("parent", home)):
        path.chmod(0o777 if exposed == name else 0o700)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert traces() == 1
    monkeypatch.undo()
    assert (home / "ran").exists() == (exposed == "nothing")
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
