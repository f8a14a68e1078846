"""Settings for the tests and the docstring examples."""

import atexit
import os
import shutil
import tempfile

import pytest

# Compiling is most of the tests' time, so workers, subprocesses and notebooks share the results.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="hocjax-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
# Unoptimised code compiles in under half the time. Tests that mostly solve use `optimised`.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax  # noqa: E402  (it reads the environment)

from hocjax._cli.startup import collect_garbage_rarely, prefer_quick_compiles  # noqa: E402

prefer_quick_compiles()
collect_garbage_rarely()
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel takes memory maps, and Linux allows a process only some 65,000."""
    yield
    jax.clear_caches()


@pytest.fixture(scope="module")
def optimised():
    """Compile as users do, for a whole module."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
