"""Settings for the tests and the docstring examples."""

import atexit
import importlib.metadata
import os
import shutil
import tempfile

import pytest

# Compiling is most of the tests' time, so workers, subprocesses and notebooks share one cache. To
# keep it between runs, name a folder in HOCJAX_TEST_CACHE.
if "HOCJAX_TEST_CACHE" not in os.environ:
    os.environ["HOCJAX_TEST_CACHE"] = tempfile.mkdtemp(prefix="hocjax-tests-")
    atexit.register(shutil.rmtree, os.environ["HOCJAX_TEST_CACHE"], ignore_errors=True)
os.environ["XDG_CACHE_HOME"] = os.environ["HOCJAX_TEST_CACHE"]
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The stages are compiled as users get them. The tests' own jitted functions are not optimised,
# which halves their compile time, unless they use the fixture `optimised`.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
if importlib.metadata.version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

import jax  # noqa: E402  (it reads the environment)

import hocjax  # noqa: E402
from hocjax._cli.startup import collect_garbage_rarely  # noqa: E402
from hocjax._stage import compiler, folder  # noqa: E402

hocjax.setup()
collect_garbage_rarely()
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, unless `--slow` or a choice by `-m` asks for them."""
    if not (config.getoption("--slow") or config.getoption("-m")):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("slow")])
        items[:] = [x for x in items if not x.get_closest_marker("slow")]


def _memory_maps():
    try:
        with open("/proc/self/maps") as maps:
            return sum(1 for _ in maps)
    except OSError:
        return 0


@pytest.fixture(autouse=True)
def _release_compiled_code():
    """Each kernel takes memory maps, and Linux allows a process only some 65,000."""
    yield
    if _memory_maps() > 35_000:
        jax.clear_caches()


@pytest.fixture(autouse=True)
def _mend_the_shared_cache():
    """pytest resets the handling of warnings, and a worker may read what another is writing."""
    folder.mend_when_jax_warns()


@pytest.fixture
def optimised():
    """Compile the test's own jitted functions as users do."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def compiled(monkeypatch):
    """The names of the stages that are compiled, or loaded from disk, during the test."""
    names, compile_ = [], compiler._compile

    def recorded(program, lowered):
        names.append(program.name)
        return compile_(program, lowered)

    monkeypatch.setattr(compiler, "_compile", recorded)
    return names
