"""`PathContract`: the base class for contracts with one path-dependent state variable.

That variable, the running number, changes only on the contract's dates.
"""

import inspect
from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.explored import ExploredFixings, reachable
from .._claims.fixings import AfterTheLastFixing, FixingResult, Fixings
from .._claims.layers import Layers, Reach
from .._market import Market
from .._noun import Number, float_dtype, is_traced, show
from .._pde.claim import Claim
from .._pde.pytree import Record
from .base import Instrument, Leg, Resolution
from .custom import Contract
from .custom.aged import aged
from .custom.protocol import States
from .custom.terms import Terms

_MOST_DATES = 10_000
# The method that gives each field of a `FixingResult`.
_RESULTS = ("update", "cash", "payoff", "ends")


class PathRules(Record):
    """One option of a `PathContract`, as a claim holds it.

    It reuses `Terms`, which replays a user's traced methods. `Terms.payoff` gives the running
    number today. `Terms.on_date` takes the running number as its only state, and returns a row for
    each field of a `FixingResult`, followed by the moving levels.
    """

    terms: Terms

    @property
    def dates(self) -> Array:
        return self.terms.dates

    @property
    def count(self) -> int:
        return self.terms.count

    @property
    def levels(self) -> list[Number]:
        return self.terms.levels

    @property
    def start(self) -> Array:
        return self.terms.payoff(jnp.ones((), float_dtype()))[0]

    @property
    def declares_every_level(self) -> bool:
        return self._contract._declares_every_level

    @property
    def _contract(self) -> "PathContract":
        return cast("PathContract", self.terms._contract)

    def moving_levels(self, index: Array, running: Array) -> Array:
        return self.terms.on_date(index, jnp.ones_like(running), running[None])[len(_RESULTS) :]

    def fix(self, index: Array, spot: Array, running: Array) -> FixingResult:
        rows = self.terms.on_date(index, spot, jnp.broadcast_to(running, spot.shape)[None])
        return FixingResult(rows[0], rows[1], rows[2], rows[3] != 0)

    def layers(self, count: int, reach: Reach) -> Layers:
        return self._contract._layers(self, count, reach)


class PathContract(Contract):
    """The base of a contract of your own with one running number, such as a sum or a maximum.

    A subclass lists its terms as fields, as for any `Contract`. Its methods are written with
    `jax.numpy`, elementwise in the spot and the running number. `update` is required, and `cash`,
    `ends`, `payoff` and `moving_levels` are optional. Their `running` is the running number just
    before the date `dates[index]`, except in `payoff`, where it includes the last fixing.

    Define these, as fields or as properties:
        dates: One increasing list of times. The last is the maturity, and 0 is today.
        start: The running number today, before any date at time 0. It may be infinite, as for a
            minimum with no fixing yet.
        levels: Optional. The fixed spots at which a method jumps or has a kink.
        schedules: Optional, as for a `Contract`.

    >>> class CappedCoupons(PathContract):
    ...     strike: float
    ...     cap: float  # on the sum of the coupons
    ...     dates: list[float]
    ...     start: float = 0.0
    ...     def update(self, index, spot, running):
    ...         return jnp.minimum(running + jnp.maximum(spot - self.strike, 0), self.cap)
    ...     def cash(self, index, spot, running):
    ...         return self.update(index, spot, running) - running
    ...     def moving_levels(self, index, running):
    ...         return [self.strike, self.strike + self.cap - running]
    >>> CappedCoupons(100, 20, [0.5, 1])
    CappedCoupons(strike=100, cap=20, dates=[0.5, 1], start=0)
    """

    _hooks = (*Contract._hooks, "start", "update", "cash", "ends", "moving_levels")
    _method_names = ("start", "update, cash, ends, payoff or moving_levels")
    # Whether `levels` and `moving_levels` are known to list every kink and discontinuity. Then only
    # the cells beside them need smoothing. A user's contract may have missed one.
    _declares_every_level: ClassVar[bool] = False

    @property
    def maturity(self) -> Number:
        dates = self._dates()
        return dates[-1] if isinstance(dates, tuple | list) else dates[..., -1]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        """The running number after `dates[index]`."""
        raise NotImplementedError

    def cash(self, index: Array, spot: Array, running: Array) -> Number:
        """What is paid on `dates[index]`, even if the contract ends on it."""
        return 0.0

    def ends(self, index: Array, spot: Array, running: Array) -> Number:
        """Whether the contract ends on `dates[index]`, so that only that date's `cash` is paid."""
        return False

    def payoff(self, spot: Array, running: Array) -> Number:
        """What is paid at maturity unless it has ended. Here `running` has had its last update."""
        return 0.0

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """The spots at which a method jumps or has a kink, if they depend on the running number."""
        return []

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        """An amount that is known on this date, and paid at maturity."""
        return 0.0

    def _states_at_maturity(self, spot: Array) -> States:
        return self._if_defined("start")

    def _states_before(self, index: Array, spot: Array, values: Array) -> States:
        arguments = index, spot, values[0]
        running, ends = self.update(*arguments), self.ends(*arguments)
        is_due = jnp.logical_and(index == self._count_dates() - 1, jnp.logical_not(ends))
        payoff = jnp.asarray(self.payoff(spot, running), spot.dtype)
        deferred = self._deferred(*arguments) + jnp.where(is_due, payoff, 0)
        results = [running, self.cash(*arguments), deferred, ends]
        if any(isinstance(each, tuple | list) or np.ndim(each) > spot.ndim for each in results):
            raise ValueError(
                f"{type(self).__name__} has one running number, so update, cash, ends and payoff "
                "must each return one array, shaped like the spot"
            )
        levels = self.moving_levels(index, values[0])
        return [*results, *(levels if isinstance(levels, tuple | list) else [levels])]

    def _check_methods(self) -> None:
        cls, name = type(self), type(self).__name__
        if not (hasattr(cls, "start") or "start" in self._names()):
            raise ValueError(f"{name} must define start, the running number today")
        if inspect.isfunction(getattr(cls, "start", None)):
            raise ValueError(f"{name}: start must be a field or a @property, not a method")
        if cls.update is PathContract.update:
            raise ValueError(f"{name} must define a method update(self, index, spot, running)")
        paying = ("cash", "payoff", "_deferred")
        if all(getattr(cls, each) is getattr(PathContract, each) for each in paying):
            raise ValueError(f"{name} pays nothing: it must define a method cash or payoff")
        if cls.on_date is not Contract.on_date:
            raise ValueError(f"{name}: a PathContract has update, cash and ends, and no on_date")
        if not 0 < self._count_dates() <= _MOST_DATES:
            raise ValueError(
                f"{name} must have from 1 to {_MOST_DATES:,} dates, got {self._count_dates():,}"
            )

    def __init_subclass__(cls) -> None:
        if "maturity" in vars(cls) or "maturity" in inspect.get_annotations(cls):
            raise ValueError(
                f"{cls.__name__} must not define maturity: a PathContract's is its last date"
            )
        super().__init_subclass__()

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        """For a built-in contract: the `count` running numbers at which the PDE is solved."""
        raise NotImplementedError

    def _claim(self, kind: type[Fixings], anchor: float | None = 1.0, **options: object) -> Claim:
        """The contract as a claim whose one event is of the class `kind`, built with `options`."""
        maturity = self._known_maturity()
        fixings = kind(PathRules(Terms.of(self)), maturity, **options)
        return Claim(maturity, AfterTheLastFixing(fixings), events=(fixings,), anchor=anchor)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        # Only a derivative by a term needs twins. Under `jit`, one may yet be taken by any term
        # that is traced.
        has_twins = is_traced(Terms.of(self))
        return [Leg(self._claim(ExploredFixings, spots_per_layer=3, has_twins=has_twins))]

    def _resolution(self) -> Resolution:
        return Resolution(161, 29, 6, space_order=2.5).with_observations(self._count_dates())

    def _after(self, time: float) -> Instrument:
        return aged(self, time, PathContract)

    def _require_no_past_spot(self, time: float) -> None:
        raise ValueError(
            f"{type(self).__name__}: after {time:g} years one of its dates has passed, and its "
            "running number depends on a past spot. Build it as it stands"
        )

    def _explain_failure(self, market: Market) -> None:
        """Try the user's methods on a wide range of spots, and report what cannot be priced."""
        rules = PathRules(Terms.of(self._one_option(np.median)))
        distances = np.linspace(0, 3, 101) ** 2
        spots = np.median(market.spot) * np.exp(np.append(distances, -distances).reshape(2, -1).T)
        spots, running = jnp.asarray(spots.ravel()), rules.start
        for i in range(rules.count):
            fixed = rules.fix(jnp.int32(i), spots, running)
            for method, each in zip(_RESULTS, fixed, strict=True):
                is_still_start = method == "update" and each == rules.start
                if (bad := ~(np.isfinite(each) | is_still_start)).any():
                    raise ValueError(
                        f"{type(self).__name__}: {method}, for date {i}, must be finite at every "
                        f"spot above zero, got {show(each[bad.argmax()])} at "
                        f"{spots[bad.argmax()]:.6g}"
                    )
            running = fixed.running
        found = reachable(rules, 32, jnp.sort(spots))[0]
        if not found.can_be_layered:
            raise ValueError(
                f"{type(self).__name__}: update gives a value that is infinite, or too far from "
                "its other values to interpolate between them. Only start may be such a "
                "placeholder, and update must pass it on unchanged"
            )
