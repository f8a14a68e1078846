"""What users run: fresh processes, in which XLA has its threads and optimises every stage."""

import json
import os
import re
import shlex
from pathlib import Path

import as_users
import jax
import pytest
from checks import assert_allclose

ROOT = Path(__file__).parent.parent
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def test_the_sweeps_compile_as_one_kernel_at_any_size():
    """On a large mesh XLA would split operations between cores, which such a kernel cannot do."""
    done = as_users.run(as_users.__file__, "sweeps")
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.skipif(
    jax.__version_info__ >= (0, 11) or CORES < 2,
    reason="only JAX 0.10 is asked for one kernel, and splitting needs two cores",
)
def test_that_check_fails_if_the_kernel_holds_more_than_the_loops():
    done = as_users.run(as_users.__file__, "sweeps_without_the_remedy")
    assert done.returncode and "Invalid LLVM IR" in done.stderr, done.stderr[-1500:]


@pytest.mark.slow
def test_every_kind_of_contract_has_the_price_that_the_other_tests_see():
    done = as_users.run(as_users.__file__, "prices")
    assert (done.returncode, done.stderr) == (0, "")
    assert_allclose(json.loads(done.stdout), as_users.total_prices(), rtol=1e-8)


@pytest.mark.slow
def test_the_readmes_commands(tmp_path):
    commands = re.findall(r"\.venv/bin/hocjax (.*)", (ROOT / "README.md").read_text("utf-8"))
    assert {"price", "calibrate", "risk"} <= {each.split()[0] for each in commands}
    for command in commands:
        words = [str(ROOT / x) if x.startswith("hocjax/") else x for x in shlex.split(command)]
        done = as_users.run("-m", "hocjax", *words, cwd=tmp_path)
        assert (done.returncode, done.stderr) == (0, ""), command
        assert re.search(r"\d\.\d", done.stdout) and not re.search(r"\bnan\b", done.stdout)
        assert all((tmp_path / x).exists() for x in words if re.fullmatch(r"\w+\.(json|png)", x))
