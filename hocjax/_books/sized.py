"""What `risk`, `ladder` and `explain` share: a book's solves, each on the grid that it needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from .._calibration import Fit
from .._contracts import Barrier, Book, Contract, Instrument
from .._contracts.position import main_contract
from .._display.progress import progress_bar
from .._lowering import resolution_of
from .._market import Market
from .._models import Model
from .._noun import as_arrays, as_number, float_dtype, is_traced, show
from .._pricing.groups import Group, each_group, groups_of
from .._pricing.meshes import ENABLE_X64, MESHES, grid_of
from .._pricing.plan import Plan, sharing
from .._pricing.prices import price_and_status
from .._pricing.problem import pose
from .._pricing.results import Results, raise_on_failure
from .._pricing.solution import Solution, solution_within
from .._pricing.tolerance import checked_tolerance, within
from .._stage import is_staging

Result = TypeVar("Result")

_ROUGH = grid_of(*MESHES[0], 6)
_SLACK = 9  # the multiple of `tol` that is accepted for a touch, in place of a very fine mesh
# Trades that share a solve often need a transposed march. That is compiled on its own, and its
# delta and gamma cost three more solves. So up to this many trades are solved one by one.
_NOT_WORTH_SHARING = 3
_NEGLIGIBLE = 1e-10  # a floor on the allowed error, in money, for a contract that is worthless
_NAMED = 8  # the most trades that a note names


def check(verb: str, book: Book, tol: float) -> None:
    if not isinstance(book, Book):
        raise ValueError(
            f'{verb}: book must be a Book, such as Book({{"a": (10, European(...))}}), '
            f"got a {type(book).__name__}"
        )
    if is_traced((book, tol)) or is_staging():
        raise ValueError(f"{verb} needs concrete numbers, outside jit, vmap and grad")
    if not book:
        raise ValueError(f"{verb}: the book has no trades")
    share = as_number(f"{verb}: tol", tol)
    if np.ndim(share) or not 0 < share < 1:
        raise ValueError(
            f"{verb}: tol must be a share of the spot, such as 1e-5, got {show(share)}"
        )
    if float_dtype() != np.float64:
        raise ValueError(f"{verb} needs 64-bit numbers, as a fit does. Call {ENABLE_X64} first")


def _by_solve(model: Model, market: Market, group: Group) -> list[Group]:
    """Split a group, so that trades stay together only if they use exactly the same solves."""
    count = len(group.places)
    if count == 1:
        return [group]
    labels = np.broadcast_to(sharing(pose(model, market, group.option, None)), group.members.shape)
    which = np.unique(labels[:count], return_inverse=True)[1]
    parts = [np.flatnonzero(which == k).tolist() for k in range(which.max() + 1)]
    apart = ([[i] for i in each] if len(each) <= _NOT_WORTH_SHARING else [each] for each in parts)
    return [group.some(members) for each in apart for members in each]


def for_each_solve(
    verb: str, task: Callable[[Group], Result], fit: Fit, book: Book, progress: bool
) -> list[tuple[Group, Result]]:
    """Run `task` on each set of trades that share their solves, on all cores, showing progress."""
    split = each_group(lambda group: _by_solve(fit.model, fit.market, group), groups_of(book))
    # Long maturities tend to take longest. Starting them first leaves no core idle at the end.
    groups = sorted(sum(split, []), key=lambda group: -float(group.contracts[0].maturity))
    with progress_bar(wanted=progress, total=len(book), desc=verb, unit="trade") as bar:

        def counted(group: Group) -> Result:
            result = task(group)
            bar.update(len(group.places))
            return result

        return list(zip(groups, each_group(counted, groups), strict=True))


def allowed_error(model: Model, market: Market, option: Instrument, tol: float) -> float:
    """`tol` in money. It is a share of the spot, or of a fixed payout.

    A contract that is defined by its rules does not say which applies. So its largest value between
    half and twice the spot is used: about the spot for a call, and the payout for a digital.
    """
    inner = main_contract(option)
    inner = inner.option if isinstance(inner, Barrier) else inner
    if type(inner)._scale is not Contract._scale:
        return tol * float(np.min(option._scale(market)))
    spots = market._with(spot=market.spot * np.geomspace(0.5, 2, 33)[:, None])
    values = np.abs(price_and_status(pose(model, spots, inner, _ROUGH))[0])
    payout = max(float(np.nan_to_num(values).max(axis=0).min()), 1e-6 * market.spot)
    return max(tol * payout, _NEGLIGIBLE)


class Sized(NamedTuple):
    solution: Solution
    allowed: float  # the error allowed in each price, in money

    def over_tolerance(self, group: Group) -> list[int]:
        """The places in the book of the trades whose estimated error is more than is allowed."""
        errors = each_trade(group, self.solution.error).reshape(-1, len(group.places))
        is_over = errors.max(axis=0) > self.allowed * (1 + 1e-9)
        return np.array(group.places)[is_over].tolist()


def _is_slow_to_converge(option: Instrument, market: Market) -> bool:
    """Whether it converges at only second order and has a fixed payout, as a touch does.

    At a continuous barrier its value jumps by the whole payout, so that error is large.
    """
    return resolution_of(option).space_order <= 2 and not np.any(
        option._scale(market) == market.spot
    )


def sized(model: Model, market: Market, group: Group, allowed: float) -> Sized:
    """Price a group with at most the `allowed` error, in money.

    A touch can need a gigabyte for its last digit, so it may miss that by a factor of `_SLACK`.
    """
    problem = pose(model, market, group.option, None)
    checked_tolerance("tol=", problem, allowed)
    met = within(problem, allowed, _SLACK if _is_slow_to_converge(group.option, market) else 1)
    return Sized(solution_within(problem, met), allowed)


def repriced(solution: Solution, model: Model) -> tuple[Array, Results]:
    """The prices under another model, on the solution's own grids."""
    problem = solution._problem._replace(model=as_arrays(model), grid=solution.grid)
    results = Plan.like(solution._results, problem).run()
    prices, status = results.priced()
    raise_on_failure(problem, prices, status)
    return prices, results


def named(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:_NAMED])) + ", ..." * (len(names) > _NAMED)


def note_on_tolerance(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The error is up to {_SLACK} times tol for {named(names)}, where the last digit "
        "would take far longer than the rest. A smaller tol reduces it."
    ]


def each_trade(group: Group, values: object) -> np.ndarray:
    """One entry for each trade, from a result for `group.option`, which is padded or a scalar."""
    array = np.atleast_1d(np.asarray(values))
    return np.broadcast_to(array, (*array.shape[:-1], len(group.members)))[..., : len(group.places)]
