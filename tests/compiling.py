"""How the tests and their notebooks compile the stages, which is most of their time."""

import math
import re

from hocjax._stage import compiler

# Optimising a stage triples its compile time, and makes it run about five times faster. These heavy
# stages run too briefly to repay that, while their largest array has at most this many entries.
_BRIEF = {
    r"step.*_(adjoint|tangent)": 81 * 3 * 21**2,  # the factors of 81 × 21 nodes
    r"^event": 2 * 209 * 41,  # two states on a default grid, but not a running number's layers
    r"^(fourier_price|jump_term|price_and_status)": math.inf,
}


def _optimisation(program, types):
    """Optimise only the stages that run for long enough to repay it."""
    size = max((math.prod(shape) for shape, *_ in types), default=0)
    is_brief = any(re.search(name, program.name) and size <= most for name, most in _BRIEF.items())
    return 0 if is_brief or not program.is_heavy else program.optimisation


def optimise_sparingly():
    compiler.optimisation = _optimisation
