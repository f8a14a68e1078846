import os
import tempfile

import jax
import pytest

# Compilation is most of the tests' time. Workers, subprocesses and notebooks share its results.
os.environ.setdefault("HOCJAX_TEST_CACHE", tempfile.mkdtemp(prefix="hocjax-tests-"))
os.environ["XDG_CACHE_HOME"] = os.environ["HOCJAX_TEST_CACHE"]
os.environ.setdefault("MPLBACKEND", "agg")
if jax.config.jax_compilation_cache_dir is None:
    jax.config.update("jax_compilation_cache_dir", os.environ["HOCJAX_TEST_CACHE"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel takes memory maps, and Linux allows a process only some 65,000."""
    yield
    jax.clear_caches()
