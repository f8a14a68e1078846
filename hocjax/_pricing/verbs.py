"""`price`, `greeks`, `solve`, `grid_for` and `plan`."""

from jax import Array

from .._contracts import Book, Instrument
from .._display.progress import waiting
from .._market import Market
from .._models import M, Model
from .._pde.grid import Grid, finest
from .._stage import untraced
from .._stage.placement import on_one_device
from .books import book_greeks, book_price, book_solution, called
from .cheapest import cheapest_grid
from .greeks import Greeks, greeks_of
from .listing import Listing
from .plan import Plan
from .prices import plan_of, quickest_price
from .problem import Problem, pose
from .solution import Solution, solution_of, solution_within
from .tolerance import Met, checked_tolerance, within


def _met(problem: Problem, grid: Grid | None, tol: float | None) -> Met | None:
    """The solves that meet `tol`, or None if there is no tolerance or nothing valid to price."""
    if tol is None:
        return None
    if grid is not None:
        raise ValueError(f"give grid or tol, not both: got grid={grid} and tol={tol!r}")
    tol = checked_tolerance("tol=", problem, tol)
    return within(problem, tol) if problem.has_valid_options() else None


@waiting
@on_one_device
def price(
    model: Model,
    market: Market,
    option: Instrument | Book,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Array:
    """The option's price, from the pricing equation.

    Args:
        model: Such as `Heston(...)`.
        market: The spot, rates and dividends. The spot may be an array.
        option: A contract, such as `European(...)`. Its numbers broadcast against the spot, and
            options share solves where they can. No price depends on what else is in the call,
            except with `tol`, where it can vary within the tolerance.
            A `Book` gives one entry for each trade: its price times its quantity.
        grid: The numbers of nodes and steps. `None` is a default that suits the contract.
        tol: In place of `grid`: an absolute tolerance, in money. Each solve gets the grid that it
            needs, which may be smaller or larger than the default. It works under a plain `grad`.
            Under `jit` or `vmap`, use a grid from `grid_for` instead.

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
    if isinstance(option, Book):
        return book_price(called(price, model, market, option, grid=grid, tol=tol))
    problem = pose(model, market, option, grid)
    if met := _met(problem, grid, tol):
        return solution_within(problem, met).price
    return quickest_price(problem, by_default=grid is None)


@waiting
@on_one_device
def greeks(
    model: M,
    market: Market,
    option: Instrument | Book,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
    parameters: bool = True,
) -> Greeks[M]:
    """Price, delta, gamma, theta, vega, rho and each parameter's sensitivity, for every option.

    They are derivatives of the computed price, and agree with `jax.grad` of `price`.

    Args:
        model, market, option, grid: As for `price`.
        tol: As for `price`. It bounds the price's error, and the Greeks come from the same grids.
        parameters: `False` skips the parameters' sensitivities in `.model`, which saves time.
    """
    if not isinstance(parameters, bool):
        raise ValueError(f"parameters must be True or False, got {parameters!r}")
    if isinstance(option, Book):
        found = called(greeks, model, market, option, grid=grid, tol=tol, parameters=parameters)
        return book_greeks(found)
    problem = pose(model, market, option, grid)
    met = _met(problem, grid, tol)
    sized = met.results if met else None
    return greeks_of(problem, sized, by_default=grid is None and not met, of_model=parameters)


@waiting
@on_one_device
def solve(
    model: Model,
    market: Market,
    option: Instrument | Book,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Solution:
    """`price`, with an error estimate, a status, and values at other spots and variances.

    The estimate takes a second solve on a coarser grid, on another core. With `tol` it is free.

    Args:
        model, market, option, grid, tol: As for `price`.
    """
    if isinstance(option, Book):
        found = called(solve, model, market, option, grid=grid, tol=tol)
        return book_solution(found, market, option)
    problem = pose(model, market, option, grid)
    met = _met(problem, grid, tol)
    return solution_within(problem, met) if met else solution_of(problem)


@waiting
@on_one_device
def grid_for(model: Model, market: Market, option: Instrument | Book, *, tol: float) -> Grid:
    """A cheap grid on which every one of these options is within `tol` of its exact price.

    It compiles a few grids, which takes seconds the first time: call it once, outside `jit`, and
    reuse the result for similar inputs.

    Args:
        model, market, option: As for `price`.
        tol: The absolute tolerance. It is checked against a finer solve.

    Raises:
        ValueError: If no grid meets it within about a minute and a gigabyte for each solve. The
            message says how close one comes.
    """
    if isinstance(option, Book):
        return finest(called(grid_for, model, market, option, tol=tol).results)
    problem = pose(model, market, option, None)
    tol = checked_tolerance("grid_for", problem, tol)
    return cheapest_grid(untraced(problem), tol) if problem.has_valid_options() else problem.grid


def _plan(
    model: Model, market: Market, option: Instrument, grid: Grid | None, tol: float | None
) -> Plan:
    problem = untraced(pose(model, market, option, grid))
    met = _met(problem, grid, tol)
    return Plan.like(met.results, problem) if met else plan_of(problem)


@waiting
@on_one_device
def plan(
    model: Model,
    market: Market,
    option: Instrument | Book,
    *,
    grid: Grid | None = None,
    tol: float | None = None,
) -> Listing:
    """The solves that `price` runs for the same arguments, as a table. It shows why a call is slow.

    It solves nothing, except that `tol` has to search for its grids.
    """
    if isinstance(option, Book):
        return Listing(called(_plan, model, market, option, grid=grid, tol=tol).results)
    return Listing([_plan(model, market, option, grid, tol)])
