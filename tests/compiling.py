"""How the tests and their notebooks compile the stages, which is most of their time."""

import math
import re
from types import SimpleNamespace

import jax

from hocjax._stage import compiler

# Optimising a stage triples its compile time, and makes it run about five times faster. These heavy
# stages run too briefly to repay that, while their largest array has at most this many entries.
_BRIEF = {
    r"step.*_(adjoint|tangent)": 81 * 3 * 21**2,  # the factors of 81 × 21 nodes
    r"^event": 2 * 209 * 41,  # two states on a default grid, but not a running number's layers
    r"^(fourier_price|jump_term|price_and_status)": math.inf,
}
_compile_as_for_users = compiler._compile


def _compile_for_tests(program, lowered):
    """Optimise only the stages that run for long enough to repay it."""
    size = max((math.prod(each.shape) for each in jax.tree.leaves(lowered.args_info)), default=0)
    is_brief = any(re.search(name, program.name) and size <= most for name, most in _BRIEF.items())
    if is_brief or not program.is_heavy:
        program = SimpleNamespace(name=program.name, is_heavy=False, optimisation=0)
    return _compile_as_for_users(program, lowered)


def optimise_sparingly():
    compiler._compile = _compile_for_tests
