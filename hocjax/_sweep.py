"""`sweep`: one contract under many parameter sets, a round at a time on every device."""

import hashlib
import math
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm import tqdm

from ._contracts import Barrier, Instrument
from ._market import Market
from ._models import Model, Piecewise
from ._noun import Number, as_arrays, broadcast_shape, float_dtype, is_traced, show
from ._pde.grid import Grid
from ._pricing.problem import pose
from ._pricing.verbs import price

_CPU_ROUND = 32  # sets that a CPU device solves, one after another, between progress reports
_WIDEST_ROUND = 1024  # sets that an accelerator solves side by side
_ASSUMED_MEMORY = 4 * 2**30  # bytes, of a device that does not report its own

_BY_DEVICE = PartitionSpec(None, "devices")


def _flatten_batch(models: Model) -> tuple[Model, tuple[int, ...]]:
    """The models with one leading axis on every leaf, and the batch's own shape.

    A leaf whose path is longer than one lies in a `Piecewise`, and keeps its last axis.
    """
    if not isinstance(models, Model):
        raise ValueError(
            "models must be one model with arrays for parameters, such as "
            f"Heston(v0=[0.04, 0.09], ...), got {type(models).__name__}"
        )
    stand_ins: dict[str, Number] = {}
    for name in models._names():
        value = getattr(models, name)
        if isinstance(value, Piecewise):
            stand_ins |= {
                f"{name}.{k}": np.empty(v.shape[:-1], bool) for k, v in vars(value).items()
            }
        else:
            stand_ins[name] = value
    shape = broadcast_shape(**stand_ins)
    if not shape:
        raise ValueError(
            f"models must have an array for at least one parameter, got {show(models)}. "
            "For a single model use price"
        )

    def harmless(path: tuple, leaf: Number) -> Number:
        if len(path) == 1:
            return 0.5 if np.ndim(leaf) else leaf
        return np.linspace(0.25, 0.75, leaf.shape[-1]) if leaf.ndim > 1 else leaf

    # A bad number that all the sets share is the caller's mistake, not one bad set.
    jax.tree.map_with_path(harmless, models)._check()

    def flatten(path: tuple, leaf: Number) -> Number:
        schedule = leaf.shape[-1:] if len(path) > 1 else ()
        xp: Any = jnp if is_traced(leaf) else np
        return xp.broadcast_to(leaf, shape + schedule).reshape(math.prod(shape), *schedule)

    return jax.tree.map_with_path(flatten, as_arrays(models)), shape


class _Chain(NamedTuple):
    market: Market
    option: Instrument
    places: Number = None  # if they were rearranged, where each of the caller's options went

    @property
    def shape(self) -> tuple[int, ...]:
        if self.places is not None:
            return self.places.shape
        return broadcast_shape(spot=self.market.spot, **self.option._arrays())

    def price(self, model: Model, grid: Grid) -> Array:
        prices = price(model, self.market, self.option, grid=grid)
        return prices if self.places is None else prices.ravel()[self.places]


def _one_row_per_solve(market: Market, option: Instrument) -> _Chain:
    """Compiled code cannot see that a flat chain repeats its maturities, so make it a surface."""
    tied = option._arrays()
    shape = broadcast_shape(spot=market.spot, **tied)
    if market.dividends is None and not isinstance(option, Barrier):
        tied.pop("strike", None)
    solves = math.prod(broadcast_shape(**tied))
    if solves <= 1 or not math.prod(shape) or is_traced(tied):
        return _Chain(market, option)
    keys = np.stack([np.broadcast_to(array, shape).ravel() for array in tied.values()], axis=1)
    _, row, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    if len(counts) == solves:
        return _Chain(market, option)

    order, starts = np.argsort(row, kind="stable"), np.cumsum(counts) - counts
    # Short rows repeat their last option.
    table = order[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    places = np.empty(len(row), np.int32)
    places[table] = np.arange(table.size).reshape(table.shape)

    def arrange(path: tuple, leaf: Number) -> Number:
        name = path[-1].name
        # The spot always fills the table, so that the prices do.
        if name != "spot" and (name not in option._arrays() or not np.ndim(leaf)):
            return leaf
        xp: Any = jnp if is_traced(leaf) else np
        return xp.broadcast_to(leaf, shape).ravel()[table[:, :1] if name in tied else table]

    market, option = jax.tree.map_with_path(arrange, (market, option))
    return _Chain(market, option, places.reshape(shape))


@partial(jax.jit, static_argnames=("grid", "mesh", "side_by_side"))
def _round(
    models: Model, wanted: Array, chain: _Chain, *, grid: Grid, mesh: Mesh, side_by_side: bool
) -> Array:
    """Prices for models whose two leading axes are the turn and the device."""

    def on_device(models: Model, wanted: Array, chain: _Chain) -> Array:
        models, wanted = jax.tree.map(lambda leaf: leaf[:, 0], (models, wanted))
        solve = partial(chain.price, grid=grid)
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


def _bytes_per_set(chain: _Chain, grid: Grid) -> int:
    """A generous bound on one set's working memory: factors, stencils, and the read-out."""
    options = math.prod(broadcast_shape(spot=chain.market.spot, **chain.option._arrays()))
    nodes = grid.spots * grid.variances
    return float_dtype().itemsize * (nodes * (20 * grid.variances + 500) + 200 * options)


def _width(count: int, bytes_per_set: int, memory: int) -> int:
    """How many sets to solve side by side: a power of two, so that few shapes are compiled."""
    fitting = max(memory // 2 // bytes_per_set, 1)
    return min(1 << (fitting.bit_length() - 1), 1 << (count - 1).bit_length(), _WIDEST_ROUND)


def _agree_between_hosts(arguments: Any, memory: int) -> int:
    """Raise on every host unless all have the same arguments. Returns the smallest memory."""
    leaves, structure = jax.tree.flatten(arguments)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        digest.update(str(leaf.shape).encode() + leaf.tobytes())
    digests, megabytes = process_allgather(
        (np.frombuffer(digest.digest(), np.uint8), np.int32(memory >> 20))
    )
    if np.any(digests != digests[0]):
        raise ValueError(
            "sweep: every process must pass the same models, market, option and grid, but they "
            "differ. Give each the whole batch, and seed random draws alike"
        )
    return int(megabytes.min()) << 20


def _rounds(
    models: Model, chain: _Chain, grid: Grid, devices: list[Any], side_by_side: bool
) -> Iterator[np.ndarray]:
    """The prices of successive runs of sets, which are dealt to the devices like cards."""
    count, mesh = len(models.v0), Mesh(np.array(devices), ("devices",))
    memory = (mesh.local_devices[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    if mesh.is_multi_process:
        memory = _agree_between_hosts((models, chain, grid), memory)
    turns = _CPU_ROUND
    if side_by_side:
        turns = _width(math.ceil(count / mesh.size), _bytes_per_set(chain, grid), memory)

    def place(tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(mesh, spec)
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree
        )

    everywhere = place(chain, PartitionSpec())
    for first in range(0, count, turns * mesh.size):
        index = first + np.arange(turns * mesh.size).reshape(turns, mesh.size)
        dealt = jax.tree.map(itemgetter(np.minimum(index, count - 1)), models)
        dealt, wanted = place((dealt, index < count), _BY_DEVICE)
        prices = _round(dealt, wanted, everywhere, grid=grid, mesh=mesh, side_by_side=side_by_side)
        prices = process_allgather(prices, tiled=True) if mesh.is_multi_process else prices
        yield np.asarray(prices).reshape(turns * mesh.size, *prices.shape[2:])[: count - first]


def sweep(models: Model, market: Market, option: Instrument, *, grid: Grid | None = None) -> Array:
    """`price` for each of a batch of models: in bounded memory, on all devices, with progress.

    `models` is one model whose parameters are arrays. They broadcast, so a single number is shared
    by all sets. The result has the batch's axes, then the options'. A set that is out of range, or
    whose solve fails, gets NaN and spares the others.

    After `jax.distributed.initialize`, every process makes the same call and gets every price.
    Under `jit`, `vmap` or `grad` it is a plain loop, with no sharding and no progress bar.

    >>> import hocjax as hj
    >>> models = hj.Heston(v0=[0.04, 0.09, -1.0], kappa=1.5, theta=0.04, xi=0.3, rho=-0.9)
    >>> prices = hj.sweep(models, hj.Market(100, rate=0.025), hj.European("call", 100, 1))
    >>> [f"{price:.1f}" for price in prices]
    ['8.9', '11.1', 'nan']
    """
    models, shape = _flatten_batch(models)
    like_one = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:]), models)
    _, market, option, grid = pose(like_one, market, option, grid)
    market._check()
    option._check()
    chain = _one_row_per_solve(market, option)
    count, each = math.prod(shape), chain.shape
    if not count * math.prod(each):
        return jnp.zeros(shape + each, float_dtype())
    # Even with concrete arguments, a new array is a tracer under an outer `jit`.
    if is_traced((models, chain, jax.device_put(0))):
        return lax.map(jax.checkpoint(partial(chain.price, grid=grid)), models).reshape(
            shape + each
        )

    devices = jax.devices()
    prices, done = np.empty((count, *each), float_dtype()), 0
    quiet: dict[str, Any] = {"disable": True} if jax.process_index() else {}
    with tqdm(total=count, desc="sweep", unit="set", delay=0.5, **quiet) as progress:
        for part in _rounds(models, chain, grid, devices, devices[0].platform != "cpu"):
            prices[done : done + len(part)] = part
            done += len(part)
            progress.update(len(part))
    return jnp.asarray(prices.reshape(shape + each))
