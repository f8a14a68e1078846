"""`sweep`: one contract under many parameter sets, priced in rounds on all devices."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._contracts import Instrument
from .._display.progress import progress_bar
from .._lowering import with_functions_traced
from .._market import Market
from .._models import Model
from .._noun import broadcast_shape, float_dtype, is_traced
from .._pde.grid import Grid
from .._pricing.meshes import working_bytes
from .._pricing.problem import pose
from .._stage.hosts import agree_between_hosts, from_every_host
from .._stage.platforms import memory_of
from .batches import Chain, flatten_batch, one_row_per_solve

T = TypeVar("T")

_CPU_ROUND = 32  # sets that a CPU device solves, one after another, between progress reports
_WIDEST_ROUND = 1024  # sets that an accelerator solves side by side
_SOLVES_PER_ROW = 8  # allows for several legs, or a lattice of strikes

_SAME = "models, market, option and grid"
_BY_DEVICE = PartitionSpec(None, "devices")


@partial(jax.jit, static_argnames=("mesh", "side_by_side"))
def _round(models: Model, wanted: Array, chain: Chain, *, mesh: Mesh, side_by_side: bool) -> Array:
    """Price one round of models, whose two leading axes are the turn and the device.

    `wanted` is false for the padding in the last round.
    """

    def on_device(models: Model, wanted: Array, chain: Chain) -> Array:
        models, wanted = jax.tree.map(lambda leaf: leaf[:, 0], (models, wanted))
        solve = chain.price
        if side_by_side:
            return jax.vmap(solve)(models)[:, None]

        def turn(each: tuple[Model, Array]) -> Array:
            return lax.cond(
                each[1], solve, lambda _: jnp.zeros(chain.shape, float_dtype()), each[0]
            )

        return lax.map(turn, (models, wanted))[:, None]

    specs = (_BY_DEVICE, _BY_DEVICE, PartitionSpec())
    spread = jax.shard_map(
        on_device, mesh=mesh, in_specs=specs, out_specs=_BY_DEVICE, check_vma=False
    )
    return spread(models, wanted, chain)


def _bytes_per_set(chain: Chain) -> int:
    """A generous bound on one set's working memory."""
    grid, nodes = chain.grid, chain.grid.spots * chain.grid.variances
    results = _SOLVES_PER_ROW * chain.table[0] * (4 * nodes + 1000)
    options = math.prod(broadcast_shape(spot=chain.market.spot, **chain.option._arrays()))
    read_out = 200 * options + 40 * grid.spots * min(options, 1024)
    return working_bytes(grid) + float_dtype().itemsize * (results + read_out)


def _width(count: int, bytes_per_set: int, memory: int) -> int:
    """How many sets to solve side by side: a power of two, so that few shapes are compiled."""
    fitting = max(memory // 2 // bytes_per_set, 1)
    return min(1 << (fitting.bit_length() - 1), 1 << (count - 1).bit_length(), _WIDEST_ROUND)


def _rounds(models: Model, chain: Chain, devices: list, side_by_side: bool) -> Iterator[np.ndarray]:
    """Yield the prices of each round of sets. Within a round, sets go to the devices in turn."""
    count, mesh = np.size(models.v0), Mesh(np.array(devices), ("devices",))
    memory = memory_of(mesh.local_devices[0])
    if mesh.is_multi_process:
        memory = agree_between_hosts("sweep", _SAME, (models, chain), memory)
    turns = _CPU_ROUND
    if side_by_side:
        turns = _width(math.ceil(count / mesh.size), _bytes_per_set(chain), memory)

    def place(tree: T, spec: PartitionSpec) -> T:
        sharding = NamedSharding(mesh, spec)
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree
        )

    everywhere = place(chain, PartitionSpec())
    for first in range(0, count, turns * mesh.size):
        index = first + np.arange(turns * mesh.size).reshape(turns, mesh.size)
        dealt = jax.tree.map(itemgetter(np.minimum(index, count - 1)), models)
        dealt, wanted = place((dealt, index < count), _BY_DEVICE)
        # A mesh that the caller has set would clash with this one.
        with nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(mesh):
            prices = _round(dealt, wanted, everywhere, mesh=mesh, side_by_side=side_by_side)
        prices = from_every_host(prices, tiled=True) if mesh.is_multi_process else prices
        yield np.asarray(prices).reshape(turns * mesh.size, *prices.shape[2:])[: count - first]


def sweep(models: Model, market: Market, option: Instrument, *, grid: Grid | None = None) -> Array:
    """`price` for each of a batch of models: in bounded memory, on all devices, with progress.

    The result has the batch's axes, then the options'. A parameter set that is out of range, or
    whose solve fails, gets NaN without affecting the others.

    After `jax.distributed.initialize`, every process makes the same call and gets every price.
    Under `jit`, `vmap` or `grad` it is a plain loop, with no sharding and no progress bar.

    Args:
        models: One model whose parameters are arrays. They broadcast, so a single number is shared
            by all sets.
        market, option, grid: As for `price`.

    Examples:
        >>> import hocjax as hj
        >>> models = hj.Heston(v0=[0.04, 0.09, -1.0], kappa=1.5, theta=0.04, xi=0.3, rho=-0.9)
        >>> prices = hj.sweep(models, hj.Market(100, rate=0.025), hj.European("call", 100, 1))
        >>> [f"{price:.1f}" for price in prices]
        ['8.9', '11.1', 'nan']
    """
    models, shape = flatten_batch(models)
    like_one = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:]), models)
    problem = pose(like_one, market, option, grid)
    problem.market._check()
    problem.option._check()
    chain = one_row_per_solve(problem, by_default=grid is None)
    chain = chain.replace(option=with_functions_traced(chain.option))
    count, each = math.prod(shape), chain.shape
    if not count * math.prod(each):
        return jnp.zeros(shape + each, float_dtype())
    # Even with concrete arguments, a new array is a tracer under an outer `jit`.
    if is_traced((models, chain, jax.device_put(0))):
        return lax.map(jax.checkpoint(chain.price), models).reshape(shape + each)

    devices = jax.devices()
    prices, done = np.empty((count, *each), float_dtype()), 0
    with progress_bar(
        wanted=not jax.process_index(), total=count, desc="sweep", unit="set"
    ) as progress:
        for part in _rounds(models, chain, devices, devices[0].platform != "cpu"):
            prices[done : done + len(part)] = part
            done += len(part)
            progress.update(len(part))
    return jnp.asarray(prices.reshape(shape + each))
