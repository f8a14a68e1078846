"""Greeks for a process that runs once, where compiling costs far more than solving."""

import numpy as np
from jax import Array

from .._contracts import Digital, European
from .._models import breaks_in
from .._noun import as_arrays
from .assembly import Weighting, assemble, raise_on_failure, read, read_value, solve_positions
from .greeks import greeks_of, in_spot, moved
from .problem import Problem, positions
from .solution import Solution

_STEP = 2e-5  # in √v0 and in the rate
_SHARE_OF_LIFE = 1e-4  # the step in time


def _moves_smoothly(problem: Problem) -> bool:
    """Dates, jumps and a drift against the mesh set the number of steps, which a bump may move."""
    dynamics = problem.model._dynamics()
    is_plain = not (dynamics.jumps or dynamics.leverages or breaks_in(dynamics))
    is_vanilla = isinstance(problem.option, European | Digital)
    return is_plain and is_vanilla and problem.market.dividends is None


def _by_differences(solution: Solution) -> list[Array | np.ndarray]:
    """One-sided and of second order, through the solve that is already compiled."""
    problem = solution._problem
    model, life = problem.model, max(float(np.min(problem.option.maturity)), 1e-4)

    def value(root: float = 0.0, shift: float = 0.0, now: float = 0.0) -> np.ndarray:
        """Before it is clipped to its bounds, where it would not move."""
        bumped = model._with_parameters(v0=(model.v0**0.5 + root) ** 2)
        here = as_arrays(moved(problem, bumped, shift)).with_functions_traced()
        held = positions(here)
        solved = solve_positions(here, held, now=now)
        readings = [read(*each, read_value) for each in zip(held, solved, strict=True)]
        raise_on_failure(here, *assemble(here, held, readings))
        legs = zip(map(Weighting.of, held), readings, strict=True)
        return np.sum([weighting.total(reading.value) for weighting, reading in legs], 0)

    unmoved = value()

    def slope(name: str, step: float) -> np.ndarray:
        near, far = (value(**{name: k * step}) for k in (1, 2))
        return np.broadcast_to((4 * near - far - 3 * unmoved) / (2 * step), solution.price.shape)

    steps = {"now": -_SHARE_OF_LIFE * life, "root": _STEP, "shift": _STEP}
    return [*in_spot(problem, solution._solved, solution.price), *map(slope, steps, steps.values())]


def market_greeks(solution: Solution) -> dict[str, np.ndarray]:
    """Delta to rho. Where they are differences, they agree with `greeks` to about six digits."""
    names, problem = ("delta", "gamma", "theta", "vega", "rho"), solution._problem
    if _moves_smoothly(problem):
        return dict(zip(names, map(np.asarray, _by_differences(solution)), strict=True))
    greeks = greeks_of(problem, by_default=False, of_model=False)
    return {name: np.asarray(getattr(greeks, name)) for name in names}
