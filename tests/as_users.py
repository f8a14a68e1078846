"""Checks that run in a process of their own, where XLA has its threads and optimises every stage.

python tests/as_users.py CHECK...
"""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
from checks import assert_allclose
from every_kind import PROBLEMS
from grids import TINY

import hocjax as hj
from hocjax._pde.grid import LARGEST
from hocjax._pde.linear import block_lu
from hocjax._pde.linear.preconditioner import factor_types
from hocjax._stage.platforms import as_one_kernel

_OF_THE_TESTS = "JAX_", "XLA_FLAGS", "PJRT_NPROC", "OPENBLAS_NUM_THREADS"


def run(*command, **options):
    """Run Python without the settings that `conftest.py` makes."""
    env = {name: x for name, x in os.environ.items() if not name.startswith(_OF_THE_TESTS)}
    command = sys.executable, *command
    return subprocess.run(command, env=env, capture_output=True, text=True, check=False, **options)


def _check_sweeps(solvers, shapes):
    rng = np.random.default_rng(0)
    for shape in shapes:
        factors = jax.tree.map(lambda x: rng.normal(0, 0.02, x.shape), factor_types(*shape, float))
        b, c = rng.normal(size=(2, *shape))
        x, y = (jax.jit(f)(factors, None, z) for f, z in zip(solvers, (b, c), strict=True))
        assert_allclose(np.vdot(x, c), np.vdot(y, b), rtol=1e-10)


def sweeps():
    """The block LU's sweeps compile as one kernel at the extreme sizes."""
    most_spots, most_variances = LARGEST["spots"], LARGEST["variances"]
    shapes = (7, 5), (7, most_variances), (most_spots, 27), (most_spots, 1)
    _check_sweeps(block_lu.BLOCK_LU[1:], shapes)


def sweeps_without_the_remedy():
    """With the padding inside the kernel, where XLA splits it between cores on a large mesh."""

    def inside(sweeps):
        def solve(factors, b):
            padding = 2 * b.shape[1]
            padded = jnp.pad(b.ravel(), padding)
            return sweeps.__wrapped__(factors, padded)[padding:-padding].reshape(b.shape)

        return lambda factors, _, b: as_one_kernel(solve)(factors, b)

    both = block_lu._sweeps, block_lu._transposed_sweeps
    _check_sweeps([*map(inside, both)], [(LARGEST["spots"], 27)])


def total_prices():
    return [float(hj.price(*problem, grid=TINY).sum()) for problem in PROBLEMS.values()]


def prices():
    print(total_prices())


if __name__ == "__main__":
    hj.setup()
    for name in sys.argv[1:]:
        globals()[name]()
