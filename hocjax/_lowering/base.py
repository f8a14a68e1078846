"""What the PDE asks about a contract. Each function is chosen by the contract's class."""

from functools import singledispatch
from typing import NamedTuple

from .._contracts import Instrument
from .._market import Market
from .._noun import AnyArray, Number
from .._pde.claim import FREQUENT, Claim
from .._stage import is_traced, untraced
from .._time.padding import date_count


class NeedsSimulationError(ValueError):
    """The PDE cannot price this contract, and `simulate` can. Its one argument says why."""

    def __str__(self) -> str:
        return f"{self.args[0]}. Use simulate"


class Leg(NamedTuple):
    """One term of a contract's price: `size` times the value of `claim`.

    The claim measures the spot in multiples of `unit`, which is an amount of money such as the
    strike.

    If the claim's `anchor` is not None, its mesh is centred near today's spot. The lowering sets
    `anchor` to one of the contract's levels. Pricing then replaces it by the point nearest to the
    spot of a lattice through that level: see `_pde/mesh/anchor.py`.
    """

    claim: Claim
    unit: Number = 1.0
    size: Number = 1.0


class Resolution(NamedTuple):
    """A contract's default grid and its orders of convergence, as docs/accuracy.md measures."""

    spots: int
    variances: int
    steps: int
    steps_per_date: int = 2
    space_order: float = 4
    time_order: float = 4

    def with_dates(self, count: int) -> "Resolution":
        return self._replace(steps=self.steps + self.steps_per_date * count)

    def with_observations(self, count: int) -> "Resolution":
        """With time steps added for `count` observation dates.

        If the dates are frequent, each period needs only one step, and the variance fewer nodes.
        """
        if count <= FREQUENT:
            return self.with_dates(count)
        steps = self.steps + max(self.steps_per_date * FREQUENT, count)
        return self._replace(variances=min(self.variances, 29), steps=steps)


def dates_to_resolve(dates: AnyArray) -> int:
    """How many dates a grid must allow for. Under `jit`, traced padding counts too."""
    dates = untraced(dates)
    return dates.shape[-1] if is_traced(dates) or dates.ndim > 1 else int(date_count(dates))


@singledispatch
def legs_of(option: Instrument, market: Market, is_homogeneous: bool) -> list[Leg]:
    """The claims whose values add up to the price. The caller adds cash dividends to them.

    If the price `is_homogeneous` in the spot and the contract's levels, a solve can be rescaled
    to other levels. Cash dividends and a leverage break that.
    """
    raise NotImplementedError


@singledispatch
def has_two_running_numbers(option: Instrument) -> bool:
    """If so, the PDE can price it only where the price is homogeneous, which removes one."""
    return False


@singledispatch
def unscaled_claim(option: Instrument) -> Claim:
    """The contract as one claim in money, with its mesh around the spot, as a barrier needs."""
    raise NotImplementedError


@singledispatch
def resolution_of(option: Instrument) -> Resolution:
    raise NotImplementedError


@singledispatch
def explain_failure(option: Instrument, market: Market) -> None:
    """After a failed solve, raise `ValueError` if the contract itself is the cause."""
