"""The compiled stages: one chunk of paths, from random numbers to sums."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray
from .._pde.pytree import Record, static
from .._stage import stage
from .noise import LANES
from .paths import Noise, Paths, World, noises, paths_of
from .payments import Deal, payments
from .watching import Scene

T = TypeVar("T")


class Job(Record):
    world: World
    deal: Deal  # or several that share the paths, stacked along a first axis
    points: AnyArray  # how many paths each lane has
    has_bias: bool = static()  # whether the price depends on the length of the steps


def for_each_deal(function: Callable[[Job], T], job: Job) -> T:
    if job.deal.dates.ndim == 1:
        return function(job)
    return lax.map(lambda deal: function(job.replace(deal=deal)), job.deal)


class Sums(NamedTuple):
    """Over paths."""

    fine: Any  # the values, for each lane
    coarse: Any  # the same with half as many steps
    martingales: Any  # for each asset and lane. Their true mean is 1
    life: Any
    alive: Any  # for each date
    cash: Any


def scene_of(job: Job, paths: Paths) -> Scene:
    world, deal = job.world, job.deal
    stride = (len(world.ends) - 1) // paths.areas.shape[1]
    ends, discounts = world.ends[::stride], deal.discounts[::stride]
    return Scene(paths, deal.underlying, world.correlation, ends, discounts)


def _with_ramps(job: Job, scene: Scene) -> Scene:
    """The ramps narrow as the paths grow, at the rate that balances their bias and their noise."""
    return scene._replace(ramp=(LANES * job.points.astype(scene.ends.dtype)) ** -0.2)


def _by_lane(values: Array, job: Job, points: Array) -> Array:
    """The sum over the paths that are wanted, with a last axis for the lanes."""
    values = values.reshape(*values.shape[:-1], -1, LANES)
    is_wanted = jnp.broadcast_to((points < job.points)[:, None], values.shape)
    return jnp.where(is_wanted, values, 0).sum(-2)


def _sums(job: Job, points: Array, moving: Job | None) -> tuple[Array, Sums]:
    """A total whose derivative is that of the sum of the values, and the sums."""
    drawn, score = noises(job.world, points)
    paths = paths_of(job.world, drawn)
    if job.has_bias:
        rough = paths_of(*lax.stop_gradient((job.world, [*map(Noise.coarse, drawn)])))

    def of_one(job: Job) -> tuple[Array, Sums]:
        scene = scene_of(job, paths)
        if moving is None:
            paid = payments(job.deal, scene)
        else:
            paid = payments(job.deal, _with_ramps(job, scene), moving.deal.rule)
        coarse = fine = _by_lane(paid.value, job, points)
        if job.has_bias:
            still = lax.stop_gradient(job)
            coarse = _by_lane(payments(still.deal, scene_of(still, rough)).value, job, points)
        total = fine.sum()
        if score is not None and moving is not None:
            total += _by_lane(_excess(paid.value) * score, job, points).sum()
        others = (_by_lane(x, job, points).sum(-1) for x in paid[1:])
        return total, Sums(fine, coarse, _by_lane(paths.martingale, job, points), *others)

    return for_each_deal(of_one, job)


def _excess(values: Array) -> Array:
    """Each value less the mean of the other lanes', which are independent of it.

    The intensity of jumps is differentiated by the paths' likelihood, and this cuts that noise.
    """
    values = lax.stop_gradient(values).reshape(-1, LANES)
    return (values - values.mean(1, keepdims=True)).ravel() * (LANES / (LANES - 1))


def points_from(first: Array, size: int) -> Array:
    return first + jnp.arange(size, dtype=np.uint32)


@stage(1, work="heavy")
def chunk_sums(size: int, job: Job, first: Array) -> Sums:
    """Over `size` paths of each lane, from its path `first` on."""
    return _sums(job, points_from(first, size), None)[1]


@stage(2, work="heavy")
def chunk_slopes(moving: tuple[bool, ...], size: int, job: Job, first: Array) -> tuple[Sums, list]:
    """`chunk_sums`, and the derivatives of the sum of the values by the job's `moving` leaves."""
    leaves, structure = jax.tree.flatten(job)

    def total(moved: list[Array]) -> tuple[Array, Sums]:
        new = iter(moved)
        mixed = [next(new) if moves else x for x, moves in zip(leaves, moving, strict=True)]
        return _sums(
            jax.tree.unflatten(structure, mixed),
            points_from(first, size),
            jax.tree.unflatten(structure, moving),
        )

    slopes, sums = jax.grad(total, has_aux=True)(
        [x for x, y in zip(leaves, moving, strict=True) if y]
    )
    return sums, slopes
