"""`Results`: from a plan's solves to prices. Read them, add up the legs, and check."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._analytic.guards import nan_unless
from .._contracts import Instrument
from .._lowering import explain_failure
from .._market import Market
from .._models import Model
from .._noun import AnyArray, float_dtype, numpy_for
from .._pde.pytree import Record, static
from .._pde.readout.outcome import Outcome
from .._stage import is_traced, known, on_host, stage, untraced
from .._stage.blocks import in_blocks
from .._stage.function import TracedFunction
from .legs import PreparedLeg
from .meshes import ENABLE_X64
from .problem import Problem, joint_rules
from .solved import Solved
from .status import MOST_DRIFT, Status
from .strike_lattice import Lattice


def read_value(outcome: Outcome, spot: Array, strike: Array, *variance: Array) -> Array:
    return outcome.read(0, spot, strike, *variance)[0]


@on_host
def weighted(weights: Sequence[AnyArray], values: Sequence[AnyArray]) -> AnyArray:
    """The sum over the legs, and over each one's terms."""
    xp = numpy_for(weights, values)
    with np.errstate(all="ignore"):
        terms = (
            xp.multiply(*xp.broadcast_arrays(*each)) for each in zip(weights, values, strict=True)
        )
        return reduce(xp.add, xp.broadcast_arrays(*(each.sum(axis=-1) for each in terms)))


@stage(work="light")
def _limits(model: Model, market: Market, option: Instrument) -> list[Array]:
    """The no-arbitrage bounds with their slack, and whether every input is valid."""
    *bounds, _ = jnp.broadcast_arrays(*option._bounds(market), market.spot)
    valid = [noun._valid() for noun in (model, market, option)]
    valid += [jnp.asarray(rule.holds) for rule in joint_rules(model, option)]
    return jnp.broadcast_arrays(*bounds, reduce(jnp.logical_and, jnp.broadcast_arrays(*valid)))


def _limits_of(problem: Problem) -> list[Array]:
    """`_limits`, in blocks of options. A user's traced terms have arrays that cannot be cut."""
    model, market, option, _ = untraced(problem)
    nodes = jax.tree.leaves(option, lambda x: isinstance(x, TracedFunction))
    if is_traced((model, market, option)) or any(isinstance(x, TracedFunction) for x in nodes):
        return known(_limits(model, market, option))
    option = jax.tree.map(np.array, option)  # so that no two fields are the same object
    arrays = option._arrays().values()

    def of_block(spot: Array, *own: Array) -> list[Array]:
        entries = dict(zip(map(id, arrays), own, strict=True))
        some = jax.tree.map(lambda x: entries.get(id(x), x), option)
        return _limits(model, market._with(spot=spot), some)

    return in_blocks(of_block, [market.spot, *arrays])


@stage(work="light")
def _clipped(raw: Array, clipped: Array, is_ok: Array, each: list, shared: list) -> Array:
    """The clipped price with the unclipped one's derivatives, or NaN with NaN derivatives."""
    raw, *each = jnp.broadcast_arrays(raw, *each)
    return nan_unless(is_ok, clipped + (raw - jax.lax.stop_gradient(raw)), each, shared)


class Results(Record):
    problem: Problem  # with its functions traced
    legs: list[PreparedLeg]
    solved: list[Solved]  # for each leg
    lattice: Lattice | None = static()

    def read(self, reader: Callable, *arrays: AnyArray) -> list:
        """For each leg, `reader(result, spot, strike, *arrays)` of every option's terms."""
        return [
            solved.read(reader, *leg.coordinates, *(x[..., None] for x in arrays))
            for leg, solved in zip(self.legs, self.solved, strict=True)
        ]

    def in_money(self, values: Iterable[AnyArray]) -> AnyArray:
        return weighted([leg.size for leg in self.legs], [*values])

    def interpolation_error(self, values: list[AnyArray]) -> AnyArray:
        """For the legs' values, the estimated error of interpolating between strikes."""
        zero = np.zeros((), float_dtype())
        checks = itertools.zip_longest(*(leg.checks for leg in self.legs), fillvalue=zero[None])
        return sum((abs(weighted(each, values)) for each in untraced([*checks])), zero)

    def _faults(self, by_default: bool, variance: tuple) -> Iterable[tuple[AnyArray, Status]]:
        """What is wrong with each option's solves, with a last axis for a leg's terms."""
        for solved in untraced(self.solved) if by_default else ():
            yield solved.by_option(lambda x: x.drift_strength) > MOST_DRIFT, Status.DRIFT_TOO_STRONG
        for solved in self.solved:
            yield ~solved.by_option(lambda x: x.sound), Status.BAD_MODEL
        for solved, v in itertools.product(self.solved, untraced(variance)):
            ends = (solved.by_option(lambda x, k=k: x.variances[..., k]) for k in (0, -1))
            low, high, v = numpy_for(solved, v).broadcast_arrays(*ends, v[..., None])
            yield ~((v >= low) & (v <= high)), Status.BAD_INPUT

    def checked(
        self, values: list[AnyArray], by_default: bool = False, variance: tuple = ()
    ) -> tuple[Array, Array]:
        """The price and status of each option, from its legs' values.

        `by_default` says that the grid is the default one, which is refused under a very strong
        drift. `variance` holds the variances at which the values were read, if not at today's.
        """
        total = self.in_money(values)
        numbers = known(untraced(total)), *_limits_of(self.problem)
        faults = [
            (x.any(axis=-1) if x.ndim else x, why) for x, why in self._faults(by_default, variance)
        ]
        xp = numpy_for(numbers, [each for each, _ in faults])
        raw, lower, upper, slack, valid = xp.broadcast_arrays(*numbers)
        with np.errstate(all="ignore"):
            clipped = xp.clip(raw, lower, upper)
            # Where several faults apply, the last is reported, since it causes the others.
            faults = [
                (xp.abs(raw - clipped) > slack, Status.OUT_OF_BOUNDS),
                (~(xp.isfinite(raw) & xp.isfinite(clipped)), Status.SOLVE_FAILED),
                *faults,
                (~valid, Status.BAD_INPUT),
            ]
        status = xp.zeros(raw.shape, np.int32)
        for failed, why in faults:
            status = xp.where(xp.broadcast_to(failed, raw.shape), why.value, status)
        (model, market, option, _), is_ok = self.problem, status == Status.OK.value
        if not is_traced((total, self.problem)):
            return jax.device_put((np.where(is_ok, clipped, np.nan), status))
        each = [market.spot, *option._arrays().values()]
        shared = jax.tree.leaves((model, market._with(spot=None), option._shared()))
        return _clipped(total, clipped, is_ok, each, shared), jax.device_put(status)

    def priced(self, by_default: bool = False) -> tuple[Array, Array]:
        return self.checked(self.read(read_value), by_default)


def raise_on_failure(problem: Problem, price: Array, status: Array) -> None:
    """Outside a transform, turn the worst status into an exception."""
    if is_traced((price, status)):
        return
    worst = Status.worst(status)
    if worst == Status.OK:
        return
    for noun in problem[:3]:
        noun._check()
    if worst == Status.BAD_MODEL:
        raise ValueError(f"{problem.model}: {worst.message}")
    explain_failure(problem.option, problem.market)
    remedy = "" if float_dtype() == np.float64 else f". This is float32: call {ENABLE_X64} first"
    raise RuntimeError(f"no price for {problem.model} on {problem.grid}: {worst.message}{remedy}")
