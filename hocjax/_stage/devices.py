"""Stages inside a user's `jax.shard_map`.

There JAX tracks along which axes of the device mesh each value varies, and refuses a loop whose
start varies less than its end, as every march's does. A stage never communicates between devices.
So it is traced as if on one device, and all its results vary as its arguments do together.
"""

from collections.abc import Sequence
from typing import Any

import jax
from jax import lax
from jax.core import ShapedArray


def _axes(array_type: ShapedArray) -> frozenset[str]:
    """JAX has renamed this before. If it does so again, only a checked `shard_map` is lost."""
    return getattr(getattr(array_type, "manual_axis_type", None), "varying", frozenset())


def varying_axes(types: Sequence[ShapedArray]) -> frozenset[str]:
    return frozenset().union(*map(_axes, types))


def vary(arguments: Sequence[Any]) -> bool:
    """Whether any of these arrays differs from device to device."""
    inside = jax.sharding.get_abstract_mesh().manual_axes
    return bool(inside and varying_axes([*map(jax.typeof, arguments)]))


def varying_alike(arguments: Sequence[Any]) -> Sequence[Any]:
    """Reverse mode then adds up the devices' derivatives by an argument that they share."""
    if not vary(arguments):
        return arguments
    axes = varying_axes([*map(jax.typeof, arguments)])
    return [lax.pcast(x, tuple(axes - _axes(jax.typeof(x))), to="varying") for x in arguments]


def varying_along(axes: frozenset[str], types: Sequence[ShapedArray]) -> list[ShapedArray]:
    """These types, as they are if they vary along just these axes."""
    if all(_axes(each) == axes for each in types):
        return list(types)
    kind, mesh = jax.sharding.ManualAxisType(varying=axes), jax.sharding.get_abstract_mesh()
    everywhere = jax.NamedSharding(mesh, jax.P())
    return [
        each if _axes(each) == axes else each.update(sharding=everywhere, manual_axis_type=kind)
        for each in types
    ]
