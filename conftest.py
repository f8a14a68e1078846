"""Settings for the tests and the docstring examples."""

import atexit
import importlib.metadata
import os
import shutil
import sys
import tempfile
import time
from types import SimpleNamespace

import pytest

# Compiling is most of the tests' time, so workers, subprocesses and notebooks share one cache. To
# keep it between runs, name a folder in HOCJAX_TEST_CACHE.
if "HOCJAX_TEST_CACHE" not in os.environ:
    os.environ["HOCJAX_TEST_CACHE"] = tempfile.mkdtemp(prefix="hocjax-tests-")
    atexit.register(shutil.rmtree, os.environ["HOCJAX_TEST_CACHE"], ignore_errors=True)
os.environ["XDG_CACHE_HOME"] = os.environ["HOCJAX_TEST_CACHE"]
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The tests' own jitted functions are not optimised, which halves their compile time, unless they
# use the fixture `optimised`.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# XLA splits each program into parts, to compile them on idle cores. The tests leave no core idle,
# and one part takes a fifth less work and a third of the memory maps. XLA aborts on a flag that it
# does not know, so each flag is given only to the versions that are known to have it.
_JAXLIB = tuple(map(int, importlib.metadata.version("jaxlib").split(".")[:2]))
_FLAGS = ["--xla_cpu_parallel_codegen_split_count=1"] if _JAXLIB <= (0, 12) else []
if _JAXLIB == (0, 10):
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(_FLAGS))
# For the same reason XLA gets one thread. With more, they spin while they wait for each other.
os.environ.setdefault("PJRT_NPROC", "1")
# JAX copies the Python call stack into every operation, for profilers. Under pytest it is deep.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import compiling  # noqa: E402  (these read the environment)
import jax  # noqa: E402

import hocjax  # noqa: E402
from hocjax._cli.startup import collect_garbage_rarely  # noqa: E402
from hocjax._stage import folder, store  # noqa: E402

hocjax.setup()
collect_garbage_rarely()
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_cpu_enable_async_dispatch", False)  # there is no idle core to hand work to
compiling.optimise_sparingly()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, unless `--slow` or a choice by `-m` asks for them."""
    if not (config.getoption("--slow") or config.getoption("-m")):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("slow")])
        items[:] = [x for x in items if not x.get_closest_marker("slow")]
    # The notebooks take longest. Started first, they keep no core waiting at the end.
    items.sort(key=lambda item: not item.name.startswith("test_notebooks_run"))


def _memory_maps():
    try:
        with open("/proc/self/maps") as maps:
            return sum(1 for _ in maps)
    except OSError:
        return 0


@pytest.fixture(scope="session")
def _last_count():
    """When the memory maps were last counted. Counting takes longer than many a test."""
    return SimpleNamespace(time=time.monotonic())


@pytest.fixture(autouse=True)
def _release_compiled_code(_last_count):
    """Each program takes memory maps, and Linux allows a process only some 65,000."""
    yield
    if time.monotonic() > _last_count.time + 2:
        if _memory_maps() > 50_000:
            jax.clear_caches()
        _last_count.time = time.monotonic()


@pytest.fixture(autouse=True)
def _mend_the_shared_cache():
    """pytest resets the handling of warnings, and a worker may read what another is writing."""
    folder.mend_when_jax_warns()


@pytest.fixture(autouse=True)
def _keep_quantlibs_today():
    """It is global, and the oracles of other tests count their dates from it."""
    if ql := sys.modules.get("QuantLib"):
        today = ql.Settings.instance().evaluationDate
    yield
    if ql:
        ql.Settings.instance().evaluationDate = today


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
    names, fetch = [], store.fetch

    def recorded(source):
        names.append(source.name)
        return fetch(source)

    monkeypatch.setattr(store, "fetch", recorded)
    return names
