"""The compile cache: what it saves, and that it runs no code that another user could plant."""

import os
import sys
import threading
import warnings
from pathlib import Path
from unittest import mock

import jax
import pytest

import hocjax as hj
from hocjax import _source
from hocjax._analytic import riccati
from hocjax._cli import main, price
from hocjax._stage import compiler, folder, stage, store
from hocjax._stage.description import NoDescriptionError, describe
from hocjax._stage.text import canonical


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


def squared(x):
    return x**2


def cubed(x):
    return x**3


@pytest.fixture
def is_loaded(monkeypatch):
    """Runs a stage as a new process would, and says whether it came from the cache."""
    compilations, compile_ = [], compiler._compile
    monkeypatch.setattr(compiler, "_compile", lambda *x: compilations.append(1) or compile_(*x))

    def run(cache=True):
        hj.setup(cache=cache)
        compilations.clear()
        assert stage()(squared)(3.0) == 9
        return not compilations

    return run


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


def test_a_damaged_or_half_written_stage_is_replaced(home, is_loaded):
    assert [is_loaded(), is_loaded()] == [False, True]
    (entry,) = home.glob("compiled/*squared-*")
    whole = entry.read_bytes()
    for damage in (b"", whole[:100], whole[:-50] + bytes([whole[-50] ^ 1]) + whole[-49:]):
        entry.write_bytes(damage)
        assert [is_loaded(), is_loaded()] == [False, True]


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
def test_code_that_another_user_could_have_planted_is_not_run(
    home, monkeypatch, is_loaded, exposed
):
    is_loaded()
    for entry in home.glob("compiled/*squared-*"):
        entry.chmod(0o666 if exposed == "entry" else 0o600)
    if exposed == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: home.stat().st_uid + 1)
    for name, path in (("folder", home / "compiled"), ("parent", home)):
        path.chmod(0o777 if exposed == name else 0o700)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert is_loaded() == (exposed == "nothing")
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
    monkeypatch.setattr(warnings, "showwarning", lambda text, *_: print(text, file=sys.stderr))

    def refuse(path, _):  # permission bits would not stop root
        refused.append(path)
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert command(compiles) == 0
    (said,) = capsys.readouterr().err.splitlines()
    assert len(refused) > 1 and "cannot be kept" in said and "Permission denied" in said


def test_a_folder_that_others_may_enter_loses_nothing(tmp_path, is_loaded):
    own, before = tmp_path / "results", os.umask(0o002)
    try:
        own.mkdir(mode=0o755)
        (own / "my-results-cache").write_text("a day's work")
        assert [is_loaded(own), is_loaded(own)] == [False, True]
        assert jax.jit(lambda x: 7 * x)(1.0) == 7
        kept = sorted(own.rglob("*"))
        hj.setup(cache=own)
    finally:
        os.umask(before)
    assert sorted(own.rglob("*")) == kept and any("lambda" in each.name for each in kept)
    assert (own / "my-results-cache").read_text() == "a day's work"


def test_an_entry_that_stands_under_another_name_is_not_run(home, is_loaded):
    is_loaded()
    assert stage()(cubed)(3.0) == 27
    (ours,), (other,) = (home.glob(f"compiled/{name}-*") for name in ("squared", "cubed"))
    ours.write_bytes(other.read_bytes())
    assert not is_loaded()


def test_a_later_process_traces_nothing_and_the_check_finds_a_stale_entry(home, monkeypatch):
    hj.setup()
    monkeypatch.setattr(store, "was_patched", threading.Event())
    monkeypatch.delenv(store.CHECK, raising=False)
    lowered, lower = [], compiler._Executable.lower
    monkeypatch.setattr(compiler._Executable, "lower", lambda *x: lowered.append(1) or lower(*x))

    def run():
        lowered.clear()
        assert stage()(riccati.as_complex)(0.5) == 0.5
        return len(lowered)

    assert [run(), run()] == [1, 0]
    monkeypatch.setenv(store.CHECK, "1")
    assert run() == 1
    monkeypatch.setattr(riccati.as_complex, "__code__", (lambda x: x).__code__)
    jax.clear_caches()
    with pytest.raises(RuntimeError, match="is stale"):
        run()


def test_a_program_with_a_callback_runs_and_is_not_stored(home):
    def doubled(x):
        return jax.pure_callback(lambda y: 2 * y, x, x)

    hj.setup()
    assert stage()(doubled)(3.0) == 6
    assert not list(home.glob("compiled/doubled-*"))


def test_a_patched_package_has_no_digest(monkeypatch):
    monkeypatch.setattr(_source, "was_patched", threading.Event())
    assert _source.digest()
    with mock.patch.object(hj.Curve, "_rules", None):
        assert _source.digest() is None
    assert _source.digest() and _source.was_patched.is_set()


def test_a_users_class_is_described_only_if_none_of_its_code_runs_in_a_stage():
    class Hooked(hj.Heston):
        def drift(self, v):
            return self.pull() - v

        def pull(self):
            return self.theta

    class Longer(Hooked):
        extra: float

    class Meddling(hj.Heston):
        def _valid(self):
            return True

    assert describe(Hooked) != describe(Longer)
    for value in (Meddling, squared, object(), jax.tree.structure(jax.tree_util.Partial(abs))):
        with pytest.raises(NoDescriptionError):
            describe(value)


def test_jaxs_own_cache_folder_is_respected(home, command, tmp_path):
    hj.setup(cache=False)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    jax.experimental.compilation_cache.compilation_cache.reset_cache()
    assert command(compiles) == 0
    assert list(tmp_path.glob("own/*-cache")) and not home.exists()


def test_the_cache_keeps_what_was_used_last(home, monkeypatch):
    monkeypatch.setattr(folder, "LARGEST_BYTES", 250)
    (home / "compiled").mkdir(0o700, parents=True)
    (home / "compiled/my-results-cache").write_bytes(bytes(1000))
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3)}.items():
        (path := home / f"compiled/{name}-{'0' * 64}-cache").write_bytes(bytes(100))
        os.utime(path, (read, written))
    hj.setup()
    assert sorted(path.name.split("-")[0] for path in home.glob("compiled/*")) == ["a", "c", "my"]


def test_an_option_that_xla_no_longer_knows_is_dropped(monkeypatch, command):
    monkeypatch.setitem(compiler.OPTIONS, "xla_cpu_long_forgotten", True)
    assert command(compiles) == 0
    assert "xla_cpu_long_forgotten" not in compiler.OPTIONS


def test_the_command_leaves_xla_flags_alone(monkeypatch, command, tmp_path):
    """It may name a file, to which nothing can be appended."""
    monkeypatch.setenv("XLA_FLAGS", str(tmp_path / "flags"))
    assert command(lambda _: int(os.environ["XLA_FLAGS"] != str(tmp_path / "flags"))) == 0


def test_a_programs_key_does_not_depend_on_which_inner_functions_are_shared():
    def key(first, second):
        text = jax.jit(lambda x: first(x) + 2 * second(x)).lower(1.0).as_text()
        return text, canonical(text)

    one, same, other = (jax.jit(lambda x, k=k: jax.jit(lambda y: y**k)(x)) for k in (2, 2, 3))
    (once, shared), (twice, apart) = key(one, one), key(one, same)
    assert once != twice and shared == apart
    assert len({shared, key(one, other)[1], key(other, one)[1]}) == 3


def test_a_programs_key_does_not_depend_on_which_constants_are_shared():
    def key(first, second):
        def function(x):
            return jax.lax.fori_loop(0, 3, lambda _, y: y * y, x * first) - second

        text = jax.jit(function).lower(jax.numpy.ones(2)).as_text()
        return text, canonical(text)

    one, same, other = (jax.numpy.array([1.0, k]) for k in (2, 2, 3))
    (once, shared), (twice, apart) = key(one, one), key(one, same)
    assert once != twice and shared == apart
    assert len({shared, key(one, other)[1], key(other, one)[1]}) == 3
