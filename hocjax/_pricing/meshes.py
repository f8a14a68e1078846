"""The short list of meshes that hocjax chooses from, and each problem's default grid.

Every new mesh takes seconds to compile, and a new number of time steps takes none. So the default
grids, their companions, `tol=`, fits and `risk` all draw on one list.
"""

import numpy as np

from .._contracts import Instrument
from .._lowering import resolution_of
from .._market import Market
from .._models import Leverage, Model
from .._noun import float_dtype
from .._pde.claim import Claim
from .._pde.grid import LARGEST, SMALLEST, Grid
from .._pde.linear.preconditioner import factor_bytes

ENABLE_X64 = 'hocjax.setup() or jax.config.update("jax_enable_x64", True)'

# Spot nodes and variance nodes, in order of cost. `tol=` climbs those of `LADDER`.
MESHES = (
    (41, 14),
    (81, 14),
    (81, 24),
    (113, 21),
    (113, 33),
    (177, 33),
    (161, 41),
    (209, 41),
    (321, 61),
)
LADDER = (41, 14), (81, 24), (161, 41), (321, 61)
# The same two lists for a model with one factor. Its defaults are on the ladder too, and the meshes
# between the rungs are their companions.
_ONE_FACTOR_MESHES = tuple((spots, 1) for spots in (41, 57, 81, 113, 161, 227, 321, 641))
_ONE_FACTOR_LADDER = tuple((spots, 1) for spots in (41, 81, 161, 321, 641))

# Rounding error grows with the square of the node count. On a larger grid than this it outweighs
# the gain in accuracy.
LARGEST_IN_FLOAT32 = Grid(spots=257, variances=65, steps=512)

# The fewest spot nodes that keep gamma within 1% under a steep leverage table.
_SPOTS_UNDER_A_TABLE = 177
_FACTORISING = 4  # the peak memory of factorising, as a multiple of the factors' size
_NEAR = 1.25  # a listed mesh stands in for another if neither axis differs by a larger factor


def grid_of(spots: int, variances: int, steps: int) -> Grid:
    return Grid(spots=spots, variances=variances, steps=steps)


def ladder_of(grid: Grid) -> tuple[tuple[int, int], ...]:
    """The ladder of meshes with as many axes as this grid."""
    return LADDER if grid.variances > 1 else _ONE_FACTOR_LADDER


def for_model(grid: Grid, model: Model) -> Grid:
    """The grid with as many axes as the model has factors."""
    if model._dynamics().factors == 1:
        return grid_of(grid.spots, 1, grid.steps)
    if grid.variances == 1:
        raise ValueError(
            f"Grid: variances must be {SMALLEST['variances']} or more for "
            f"{type(model._innermost()).__name__}, got 1, which is only for BlackScholes"
        )
    return grid


def default_grid(model: Model, market: Market, option: Instrument) -> Grid:
    """The nodes that the problem needs, rounded up to a listed mesh if one is near."""
    dividends = 0 if market.dividends is None else len(market.dividends.times)
    dates = dividends + max(map(len, model._breaks()), default=0)
    spots, variances, steps, *_ = resolution_of(option).with_dates(dates)
    dynamics, steps = model._dynamics(), min(steps, LARGEST["steps"])
    more = 48 if dividends or dynamics.jumps or dynamics.leverages else 0
    is_tabulated = any(isinstance(each, Leverage) for each in dynamics.leverages)
    spots = max(spots + more, _SPOTS_UNDER_A_TABLE * is_tabulated)
    if dynamics.factors == 1:
        return grid_of(next((x for x, _ in _ONE_FACTOR_LADDER if x >= spots), spots), 1, steps)
    enough = (
        x for x in MESHES if spots <= x[0] <= 1.5 * spots and variances <= x[1] <= 1.5 * variances
    )
    return grid_of(*next(enough, (spots, variances)), steps)


def coarser(grid: Grid, in_spots: float, in_variances: float) -> tuple[int, int]:
    """The mesh with cells wider by these factors: a listed one, if any is near and coarser."""
    meshes, axes = (MESHES, 2) if grid.variances > 1 else (_ONE_FACTOR_MESHES, 1)
    cells = np.array([grid.spots, grid.variances]) - 1
    wanted, listed = cells / [in_spots, in_variances], np.array(meshes) - 1
    distances = np.abs(np.log(listed[:, :axes] / wanted[:axes])).max(axis=1)
    distances[(_NEAR * listed > cells).any(axis=1)] = np.inf
    best = listed[distances.argmin()] if distances.min() <= np.log(_NEAR) else wanted.round()
    return int(best[0]) + 1, int(best[1]) + 1


def has_at_least(mesh: tuple[int, int], spots: int, variances: int, like: Grid) -> bool:
    """Whether a mesh has so many nodes, on each axis that the grid `like` has."""
    return mesh[0] >= spots and (mesh[1] >= variances or like.variances == 1)


def seconds(grid: Grid, claim: Claim) -> float:
    """Roughly how long one solve takes a CPU, if it needs a single factorisation."""
    solves = grid.steps * claim.solves_per_step(grid.spots)
    one_solve = (4e-7 if grid.variances > 1 else 5e-8) + 1e-9 * grid.variances**2  # for each spot
    return grid.spots * (8e-6 + 1.2e-9 * grid.variances**3 + solves * one_solve)


def working_bytes(grid: Grid) -> int:
    """A generous bound on the memory for one solve's operator, with its factors and jumps."""
    factors = _FACTORISING * factor_bytes(grid.spots, grid.variances, float_dtype())
    return factors + float_dtype().itemsize * grid.spots * (500 * grid.variances + 100 * grid.spots)


def footprint(grid: Grid, claim: Claim) -> int:
    """`working_bytes`, and the values of every implicit solve, which a derivative stores."""
    solves = (grid.steps + claim.date_count) * claim.solves_per_step(grid.spots)
    return working_bytes(grid) + 2 * float_dtype().itemsize * grid.spots * grid.variances * solves


def fits_precision(grid: Grid) -> bool:
    largest = LARGEST_IN_FLOAT32
    return float_dtype() == np.float64 or (
        grid.spots <= largest.spots
        and grid.variances <= largest.variances
        and grid.steps <= largest.steps
    )
