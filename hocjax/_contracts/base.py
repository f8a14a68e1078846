"""`Instrument`: what `price`, `solve` and `greeks` need from every contract."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import Noun, Number, broadcast_shape
from .._pde.claim import FREQUENT, Claim
from .by_date import ByDate

# How far a price may lie outside its no-arbitrage bounds and still count as discretisation error.
# It is a share of the larger of strike and spot, or of a fixed payout. A discontinuous payoff
# overshoots more, and is allowed the second figure.
SLACK, SLACK_OF_JUMPS = 2e-3, 2e-2


class Leg(NamedTuple):
    """One term of a contract's price: `size` times the value of `claim`.

    The claim measures the spot in multiples of `unit`, which is an amount of money such as the
    strike.

    If the claim's `anchor` is not None, its mesh is centred near today's spot. The contract sets
    `anchor` to one of its own levels. Pricing then replaces it by the point nearest to the spot of
    a lattice through that level: see `_pde/mesh/anchor.py`.
    """

    claim: Claim
    unit: Number = 1.0
    size: Number = 1.0


class Bounds(NamedTuple):
    """No-arbitrage bounds on a price. One that is outside them by at most `slack` is clipped."""

    lower: Number
    upper: Number
    slack: Array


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


class Instrument(Noun):
    """The base of every contract. Users extend `Contract`."""

    # Fields such as a list of dates, which do not broadcast.
    _schedules: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:  # a field or a property of every contract

        @property
        def maturity(self) -> Number: ...

    def _known_maturity(self) -> Number:
        """`maturity`, for use inside a compiled stage, where a user's property must not be run."""
        return self.maturity

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        """The claims whose values add up to the price. The caller adds cash dividends to them.

        If the price `is_homogeneous` in the spot and the contract's levels, a solve can be rescaled
        to other levels. Cash dividends and a leverage break that.
        """
        raise NotImplementedError

    def _resolution(self) -> Resolution:
        raise NotImplementedError

    def _after(self, time: float) -> "Instrument":
        """The contract as it stands that many years later, for `after`. See `_later.py`.

        It raises `ValueError` if that depends on a spot that is then in the past.
        """
        raise ValueError(f"after cannot move a {type(self).__name__} in time")

    def _settled(self, spot: float) -> "Instrument":
        """What is left of one trade, if today's spot touches a barrier that is being watched."""
        return self

    def _bounds(self, market: Market) -> Bounds:
        infinite = jnp.full_like(market.spot, jnp.inf)
        return Bounds(-infinite, infinite, jnp.zeros_like(infinite))

    def _scale(self, market: Market) -> Number:
        """The magnitude of the terms that make up a price, which sets its rounding error."""
        return market.spot

    def _explain_failure(self, market: Market) -> None:
        """After a failed solve, raise `ValueError` if the contract itself is the cause."""

    def _require_single(self) -> None:
        """Raise if a schedule has more than one axis, as a batch of schedules would."""
        for name in self._schedules:
            value = getattr(self, name)
            if getattr(value, "ndim", 1) > 1:
                raise ValueError(
                    f"{type(self).__name__}: {name} must be one list"
                    f"{' of times' * name.endswith('times')}, got shape {value.shape}. "
                    "For several schedules use jax.vmap"
                )

    def _lists(self) -> tuple[str, ...]:
        """The names of the fields that do not broadcast: the schedules, and any `ByDate`."""
        by_date = (name for name, value in vars(self).items() if isinstance(value, ByDate))
        return (*self._schedules, *by_date)

    def _arrays(self) -> dict[str, Number]:
        """The fields that broadcast against each other and the spot, by name."""
        arrays: dict[str, Number] = {}
        others = (*self._static, *self._lists())
        for name in self._names():
            value = getattr(self, name)
            if isinstance(value, Instrument):
                arrays |= value._arrays()
            elif value is not None and name not in others:
                arrays[name] = value
        return arrays

    def _in_words(self) -> dict[str, str | Number]:
        """Those of `_arrays` that encode words, decoded: a `kind` as "call" and "put"."""
        inner = (each for each in vars(self).values() if isinstance(each, Instrument))
        return {name: words for each in inner for name, words in each._in_words().items()}

    def _shared(self) -> list[object]:
        """The values of the fields that do not broadcast, which all the options share."""
        fields = {name: getattr(self, name) for name in self._names()}
        inner = [
            x for each in fields.values() if isinstance(each, Instrument) for x in each._shared()
        ]
        return inner + [fields[name] for name in self._lists()]

    def _check_structure(self) -> None:
        broadcast_shape(**self._arrays())

    def _require_choice(self, name: str, first: str, second: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in (first, second):
            raise ValueError(
                f'{type(self).__name__}: {name} must be "{first}" or "{second}", got {value!r}'
            )
