"""Running a job's chunks: on threads, on several devices, or as part of the caller's program."""

import functools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from operator import itemgetter
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._display.progress import simulated
from .._stage import is_staging, is_traced
from .._stage.hosts import agree_between_hosts, from_every_host
from .._stage.platforms import on_accelerator, room_for_batches
from .._stage.threads import in_threads
from .noise import LANES
from .paths import World

T = TypeVar("T")

_CPU_NORMALS = 2**19  # in one chunk. Its arrays then stay near the processor
_CPU_POINTS = 8, 128
_ACCELERATOR_POINTS = 2**13
_BYTES_PER_NORMAL = 200  # generous, and enough for a derivative
_ROUND = 32  # the chunks whose results are held at once

# A stage, its static arguments but for the last, which is the chunk's size.
Task = tuple[Callable[..., Any], tuple]


def chunk_size(world: World, points: int, load: int = 1) -> int:
    """How many paths of each lane make a chunk: a power of two.

    `load` is 2 for a derivative, which holds more arrays in a CPU's cache.
    """
    normals = LANES * world.factors * len(world.ends)
    if on_accelerator():
        fitting = room_for_batches() // (_BYTES_PER_NORMAL * normals)
        size = max(min(fitting, _ACCELERATOR_POINTS, max(2 * points - 1, 512)), 1)
    else:
        size = int(np.clip(_CPU_NORMALS // (load * normals), *_CPU_POINTS))
    return 1 << (size.bit_length() - 1)


@functools.partial(jax.jit, static_argnames=("task", "mesh"))
def _one_on_each(job: Any, firsts: Array, *, task: Task, mesh: Mesh) -> Any:
    def on_device(job: Any, first: Array) -> Any:
        return jax.tree.map(lambda x: x[None], task[0](*task[1], job, first[0]))

    each = PartitionSpec("devices")
    specs = PartitionSpec(), each
    spread = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=each, check_vma=False)
    return spread(job, firsts)


def _on_devices(task: Task, job: Any, firsts: np.ndarray) -> Iterator[Any]:
    mesh = Mesh(np.array(jax.devices()), ("devices",))
    if mesh.is_multi_process:
        agree_between_hosts("simulate", "arguments", (job, firsts), 0)

    def place(leaf: np.ndarray, *axes: str) -> Array:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)

    everywhere = jax.tree.map(lambda leaf: place(np.asarray(leaf)), job)
    for start in range(0, len(firsts), mesh.size):
        wanted = firsts[start : start + mesh.size]
        dealt = place(np.resize(wanted, mesh.size), "devices")
        # A mesh that the caller has set would clash with this one.
        with nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(mesh):
            found = _one_on_each(everywhere, dealt, task=task, mesh=mesh)
        found = from_every_host(found, tiled=True) if mesh.is_multi_process else found
        found = jax.device_get(found)
        yield from (jax.tree.map(itemgetter(i), found) for i in range(len(wanted)))


def _on_this_device(task: Task, job: Any, firsts: np.ndarray) -> Iterator[Any]:
    job = jax.device_put(job)

    def run(first: np.ndarray) -> Any:
        return jax.tree.map(np.asarray, task[0](*task[1], job, np.asarray(first)))

    for start in range(0, len(firsts), _ROUND):
        batch = firsts[start : start + _ROUND]
        yield from map(run, batch) if on_accelerator() else in_threads(run, batch)


def _firsts(size: int, start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, size, dtype=np.uint32)


def _in_order(task: Task, job: Any, size: int, firsts: np.ndarray) -> Iterator[Any]:
    config: Any = jax.config
    is_shared = jax.device_count() > 1 and config.jax_default_device is None
    simulated(planned=len(firsts) * size * LANES)
    for found in (_on_devices if is_shared else _on_this_device)(task, job, firsts):
        simulated(done=size * LANES)
        yield found


def summed(
    stage: Callable[..., T], job: Any, size: int, points: int, start: int = 0, static: tuple = ()
) -> T:
    """The sum of `stage(*static, size, job, first)` over the chunks, which are added in order."""
    task, firsts = (stage, (*static, size)), _firsts(size, start, points)
    if not (is_traced(job) or is_staging()):
        # In float64 even if the paths are not, so that the rounding does not grow with them.
        wide = (jax.tree.map(np.float64, x) for x in _in_order(task, job, size, firsts))
        return functools.reduce(functools.partial(jax.tree.map, np.add), wide)

    def run(first: Any) -> T:
        return stage(*task[1], job, first)

    def add(total: T, first: Any) -> tuple[T, None]:
        return jax.tree.map(jnp.add, total, run(first)), None

    return lax.scan(add, jax.tree.map(jnp.zeros_like, jax.eval_shape(run, firsts[0])), firsts)[0]


def joined(stage: Callable[..., T], job: Any, size: int, points: int) -> T:
    """The results of `stage(size, job, first)`, joined along their first axis."""
    firsts = _firsts(size, 0, points)
    if is_traced(job) or is_staging():
        rows = lax.map(jax.checkpoint(lambda first: stage(size, job, first)), firsts)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), rows)
    return jax.tree.map(
        lambda *x: np.concatenate(x), *_in_order((stage, (size,)), job, size, firsts)
    )
