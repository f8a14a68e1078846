"""A job's means over its paths. Its price has first derivatives, from one reverse pass."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._noun import as_arrays, is_traced, numpy_for
from .._stage import untraced
from .chunks import Job, Sums, chunk_slopes, chunk_sums
from .noise import LANES
from .running import chunk_size, summed


def _as_means(sums: Sums, points: int) -> Sums:
    by_lane = (x / points for x in sums[:3])
    return as_arrays(Sums(*by_lane, *(x / (points * LANES) for x in sums[3:])))


def _with_points(job: Job, points: int) -> Job:
    return job.replace(points=np.asarray(points, np.uint32))


def means_of(job: Job, points: int) -> tuple[Any, Sums]:
    """The price, and means that have no derivatives, over so many paths in each lane."""
    run = _differentiable if is_traced(job) else _plain
    price, means = run(points, _with_points(job, points))
    return price, untraced(means)


def more_means(job: Job, means: Sums, done: int, points: int) -> Sums:
    """Go on from `means`, which are over `done` paths in each lane."""
    size = min(chunk_size(job.world, points), done & -done)
    added = _as_means(summed(chunk_sums, _with_points(job, points), size, points, done), points)
    return Sums(*(old * (done / points) + new for old, new in zip(means, added, strict=True)))


def _plain(points: int, job: Job) -> tuple[Any, Sums]:
    means = _as_means(summed(chunk_sums, job, chunk_size(job.world, points), points), points)
    return means.fine.mean(-1), means


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_slopes(points: int, moving: tuple[bool, ...], job: Job) -> tuple[Sums, list]:
    size = chunk_size(job.world, points, load=2)
    sums, slopes = summed(chunk_slopes, job, size, points, static=(moving,))
    return _as_means(sums, points), as_arrays([x / (points * LANES) for x in slopes])


@_with_slopes.defjvp
def _no_second_derivative(*_: object) -> Any:
    raise ValueError(
        "simulate has only first derivatives. For a gamma, take the difference of two deltas with "
        "the same seed, paths and steps"
    )


@jax.jit
def _change(slopes: list[Array], tangents: list[Array]) -> Any:
    return sum((slope * tangent).sum() for slope, tangent in zip(slopes, tangents, strict=True))


def _jvp(points: int, primals: tuple[Job], tangents: tuple[Job]) -> tuple[tuple, tuple]:
    changes = jax.tree.leaves(tangents)
    moving = tuple(
        not isinstance(x, SymbolicZero) and x.dtype != jax.dtypes.float0 for x in changes
    )
    means, slopes = _with_slopes(points, moving, *primals)
    change = _change(slopes, [x for x, moves in zip(changes, moving, strict=True) if moves])
    zeros = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), means)
    return (numpy_for(means).mean(means.fine), means), (change, zeros)


_differentiable = jax.custom_jvp(_plain, nondiff_argnums=(0,))
_differentiable.defjvp(_jvp, symbolic_zeros=True)
