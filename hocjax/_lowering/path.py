"""Contracts with a running number, as claims whose one event is their fixings."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.explored import ExploredFixings, reachable
from .._claims.fixings import AfterTheLastFixing, FixingResult, Fixings
from .._claims.layers import Layers, Reach
from .._contracts import PathContract
from .._contracts.scheduled import Scheduled
from .._market import Market
from .._noun import Number, float_dtype, show
from .._pde.claim import Claim
from .._pde.pytree import Record
from .._stage import is_traced, untraced
from .base import Leg, Resolution, dates_to_resolve, explain_failure, legs_of, resolution_of
from .reduction import Reduction
from .terms import Terms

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
        """If so, only the cells beside them need smoothing. A user may have missed one."""
        return isinstance(self.terms.entries, Reduction)

    def moving_levels(self, index: Array, running: Array) -> Array:
        return self.terms.on_date(index, jnp.ones_like(running), running[None])[len(_RESULTS) :]

    def fix(self, index: Array, spot: Array, running: Array) -> FixingResult:
        rows = self.terms.on_date(index, spot, jnp.broadcast_to(running, spot.shape)[None])
        return FixingResult(rows[0], rows[1], rows[2], rows[3] != 0)

    def layers(self, count: int, reach: Reach) -> Layers:
        reduction = self.terms.contract
        assert isinstance(reduction, Reduction)
        return reduction.layers(self, count, reach)


def claim_of(
    contract: PathContract, kind: type[Fixings], anchor: float | None = 1.0, **options: object
) -> Claim:
    """The contract as a claim whose one event is of the class `kind`, built with `options`."""
    maturity = contract._known_maturity()
    fixings = kind(PathRules(Terms.of(contract)), maturity, **options)
    return Claim(maturity, AfterTheLastFixing(fixings), events=(fixings,), anchor=anchor)


def spots_for_a_moving_kink(option: Scheduled) -> int:
    """The default spot nodes, for a value whose kink follows the spot wherever that goes.

    Under a leverage or cash dividends, every cell must then be narrower than the spot's move
    from one fixing to the next. So bunched fixings need more nodes. Under `jit` or `vmap`,
    traced times cannot be seen to be bunched.
    """
    times, count = untraced(option.times), dates_to_resolve(option.times)
    if is_traced(times) or times.ndim != 1 or count < 2:
        return 161
    times = np.asarray(times)[:count]
    gap = np.median(np.diff(times))
    if not times[-1] > gap * max(250, 4 * count):
        return 161
    return 321 if times[-1] <= 600 * gap else 641


@legs_of.register
def _legs(contract: PathContract, market: Market, is_homogeneous: bool) -> list[Leg]:
    # A derivative by one of the contract's terms needs the value's slope in the running number,
    # which twin layers give. Under `jit`, one may yet be taken by any term that is traced.
    has_twins = is_traced(Terms.of(contract))
    return [Leg(claim_of(contract, ExploredFixings, spots_per_layer=3, has_twins=has_twins))]


@resolution_of.register
def _resolution(contract: PathContract) -> Resolution:
    return Resolution(161, 29, 6, space_order=2.5).with_observations(contract._count_dates())


@explain_failure.register
def _explain(contract: PathContract, market: Market) -> None:
    """Try the user's methods on a wide range of spots, and report what cannot be priced."""
    if isinstance(contract, Scheduled):  # the built-in rules are finite everywhere
        return
    name, rules = type(contract).__name__, PathRules(Terms.of(contract._one_option(np.median)))
    distances = np.linspace(0, 3, 101) ** 2
    spots = np.median(market.spot) * np.exp(np.append(distances, -distances).reshape(2, -1).T)
    spots, running = jnp.asarray(spots.ravel()), rules.start
    for i in range(rules.count):
        fixed = rules.fix(jnp.int32(i), spots, running)
        for method, each in zip(_RESULTS, fixed, strict=True):
            is_still_start = method == "update" and each == rules.start
            if (bad := ~(np.isfinite(each) | is_still_start)).any():
                raise ValueError(
                    f"{name}: {method}, for date {i}, must be finite at every spot above zero, "
                    f"got {show(each[bad.argmax()])} at {spots[bad.argmax()]:.6g}"
                )
        running = fixed.running
    found = reachable(rules, 32, jnp.sort(spots))[0]
    if not found.can_be_layered:
        raise ValueError(
            f"{name}: update gives a value that is infinite, or too far from its other values to "
            "interpolate between them. Only start may be such a placeholder, and update must pass "
            "it on unchanged"
        )
