"""Choosing the layers for a user's `PathContract`, by running its rules on trial spots."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._pde.mesh.sketch import Cluster
from .fixings import FixingRules
from .layers import Layers, Reach

_PATHS = 256  # sample paths, which show where the running number usually lies
_BESIDE = 1e-4  # the rules are also tried at this relative distance on each side of a level


def _reachable(rules: FixingRules, count: int, spots: Array) -> tuple[Array, Array]:
    """The values that the running number can take while the contract is alive.

    The spot may be anywhere on each date. If there are at most `count` such values, all are
    returned, and the second result is true. Otherwise `count` evenly spaced values span their
    range.
    """
    close = 64 * jnp.finfo(spots.dtype).eps

    def next_numbers(index: Array, running: Array) -> Array:
        moving = rules.moving_levels(index, running)
        levels = jnp.concatenate([*map(jnp.ravel, rules.levels), moving])
        beside = jnp.concatenate([levels * (1 - _BESIDE), levels * (1 + _BESIDE)])
        fixed = rules.fix(index, jnp.append(spots, jnp.clip(beside, spots[0], spots[-1])), running)
        return jnp.where(fixed.ends, running, fixed.running)

    def visit(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        numbers, are_all = state
        found = jnp.append(numbers, jax.vmap(next_numbers, (None, 0))(index, numbers))
        found = found[jnp.argsort(lax.stop_gradient(found))]
        is_new = jnp.append(True, jnp.diff(found) > close * jnp.max(jnp.abs(found)))
        are_all &= jnp.sum(is_new) <= count
        (distinct,) = jnp.nonzero(is_new, size=count, fill_value=len(found) - 1)
        spaced = lax.stop_gradient(jnp.linspace(found[0], found[-1], count))
        return (jnp.where(are_all, found[distinct], spaced), are_all), None

    first = jnp.full(count, rules.start), jnp.array(True)
    return lax.scan(visit, first, jnp.arange(rules.count, dtype=np.int32))[0]


def _on_usual_paths(rules: FixingRules, reach: Reach) -> Array:
    """The running number after each date, on a fixed sample of lognormal paths."""
    noise = np.random.RandomState(0).standard_normal((rules.count, _PATHS // 2))
    shares = jnp.diff(rules.dates, prepend=0) / jnp.maximum(rules.dates[-1], 1e-12)
    noise = np.hstack([noise, -noise]).astype(shares.dtype)
    moves = reach.width * jnp.sqrt(shares)[:, None] * noise
    paths = jnp.clip(reach.centre * jnp.exp(moves.cumsum(axis=0)), *reach.spots[np.array([0, -1])])

    def visit(running: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        fixed = rules.fix(*date, running)
        running = jnp.where(fixed.ends, running, fixed.running)
        return running, running

    indices = jnp.arange(rules.count, dtype=np.int32)
    return lax.scan(visit, jnp.full(_PATHS, rules.start), (indices, paths))[1]


def explored_layers(rules: FixingRules, count: int, reach: Reach) -> Layers:
    """Layers that span the running number's whole range, and are densest at its usual values."""
    numbers, are_all = _reachable(rules, count, reach.spots)
    usual = _on_usual_paths(*lax.stop_gradient((rules, reach)))
    low, high = lax.stop_gradient((numbers[0], numbers[-1]))
    high = jnp.where(high > low, high, low + 1 + jnp.abs(low))
    clusters = [
        Cluster(jnp.mean(each), jnp.where(jnp.ptp(each) > 0, jnp.std(each), high - low), 1.0)
        for each in (usual, usual[-1])
    ]
    layers = Layers.spanning(count, low, high, clusters)
    numbers = jnp.where(are_all, numbers, layers.numbers)
    return layers._replace(numbers=numbers, is_exhaustive=are_all)
