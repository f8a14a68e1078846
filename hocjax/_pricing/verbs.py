"""`price`, `greeks`, `solve` and `grid_for`."""

from jax import Array

from .._contracts import Instrument
from .._market import Market
from .._models import M, Model
from .._pde.grid import Grid
from .greeks import Greeks, greeks_of
from .problem import Problem, pose
from .search import cheapest_grid, checked_tolerance, price_within, refined, require_concrete
from .solution import Solution, solution_of
from .whole import marked, quickest_price


def _with_tolerance(
    model: Model, market: Market, option: Instrument, grid: Grid | None, tol: float
) -> tuple[Problem, float]:
    problem = pose(model, market, option, grid)
    if grid is not None:
        raise ValueError(f"give grid or tol, not both: got grid={grid} and tol={tol!r}")
    remedy = "Under a transform, find a grid beforehand with grid_for, and pass grid= instead"
    require_concrete("tol=", remedy, problem, tol)
    return problem, checked_tolerance(problem, tol)


def price(
    model: Model,
    market: Market,
    option: Instrument,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Array:
    """The option's price, from the pricing equation.

    Args:
        model: Such as `Heston(...)`.
        market: The spot, rates and dividends. The spot may be an array.
        option: A contract, such as `European(...)`. Its numbers broadcast against the spot, and
            options share solves where they can. No price depends on what else is in the call.
        grid: The numbers of nodes and steps. `None` is a default that suits the contract.
        tol: In place of `grid`: refine until the error estimate meets this absolute tolerance.
            Under a JAX transform, use a grid from `grid_for` instead.

    Raises:
        ValueError: For bad input, or a tolerance that cannot be met.
        RuntimeError: If the solve fails. Under a JAX transform, bad traced numbers and failures
            give NaN instead, derivatives included, and `solve` says why.

    Examples:
        >>> import hocjax as hj
        >>> model = hj.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.3, rho=-0.9)
        >>> call = hj.European("call", strike=100, maturity=1)
        >>> print(f"{hj.price(model, hj.Market(100, rate=0.025), call):.3f}")
        8.895
    """
    if tol is not None:
        return price_within(*_with_tolerance(model, market, option, grid, tol))[0]
    return quickest_price(pose(model, market, option, grid), by_default=grid is None)


def greeks(
    model: M,
    market: Market,
    option: Instrument,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Greeks[M]:
    """Price, delta, gamma, theta, vega, rho and each parameter's sensitivity, for every option.

    They are derivatives of the computed price, and agree with `jax.grad` of `price`.

    Args:
        model, market, option, grid: As for `price`.
        tol: As for `price`. It bounds the price's error, and the Greeks come from the same grid.
    """
    if tol is not None:
        grid = price_within(*_with_tolerance(model, market, option, grid, tol))[1]
    return greeks_of(pose(model, market, option, grid), by_default=grid is None)


def solve(
    model: Model,
    market: Market,
    option: Instrument,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Solution:
    """`price`, with an error estimate, a status, and values at other spots and variances.

    The estimate takes a second solve on a coarser grid, which adds about a half.

    Args:
        model, market, option, grid, tol: As for `price`.
    """
    if tol is None:
        return solution_of(pose(model, market, option, grid))
    problem, tol = _with_tolerance(model, market, option, grid, tol)
    return refined(problem, tol, tol)[0]


def grid_for(model: Model, market: Market, option: Instrument, *, tol: float) -> Grid:
    """A cheap grid on which every one of these options is within `tol` of its exact price.

    It compiles a few grids, which takes seconds the first time: call it once, outside `jit`, and
    reuse the result for similar inputs. On a small grid that it returns, `price` compiles the whole
    solve as one program, which is twice as fast.

    Args:
        model, market, option: As for `price`.
        tol: The absolute tolerance. It is checked against a finer solve.

    Raises:
        ValueError: If no grid meets it within about a minute and a gigabyte for each solve. The
            message says how close one comes.
    """
    problem = pose(model, market, option, None)
    require_concrete("grid_for", "Call it outside, and pass its grid in", problem, tol)
    return marked(cheapest_grid(problem, checked_tolerance(problem, tol)), problem)
