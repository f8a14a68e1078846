"""Stages inside a user's `jax.shard_map`.

There JAX tracks the axes of the device mesh along which each value varies. It refuses a loop whose
initial state varies along fewer axes than its result, which is true of every march. A stage never
communicates between devices. So it is traced as if on one device, and its results are marked as
varying along every axis that any argument does.
"""

from collections.abc import Sequence

import jax
from jax import lax
from jax.core import ShapedArray
from jax.typing import ArrayLike


def _axes(array_type: ShapedArray) -> frozenset[str]:
    """The device axes that it varies along.

    JAX has renamed this attribute before. If it does so again, only a `shard_map` that checks
    varying axes stops working.
    """
    return getattr(getattr(array_type, "manual_axis_type", None), "varying", frozenset())


def varying_axes(types: Sequence[ShapedArray]) -> frozenset[str]:
    return frozenset().union(*map(_axes, types))


def vary(arguments: Sequence[ArrayLike]) -> bool:
    """Whether any of these arrays differs from device to device."""
    inside = jax.sharding.get_abstract_mesh().manual_axes
    return bool(inside and varying_axes([*map(jax.typeof, arguments)]))


def varying_alike(arguments: Sequence[ArrayLike]) -> Sequence[ArrayLike]:
    """Mark all the arguments as varying along the same device axes.

    Reverse mode then sums the devices' derivatives with respect to an argument that they share.
    """
    if not vary(arguments):
        return arguments
    axes = varying_axes([*map(jax.typeof, arguments)])
    return [lax.pcast(x, tuple(axes - _axes(jax.typeof(x))), to="varying") for x in arguments]


def varying_along(axes: frozenset[str], types: Sequence[ShapedArray]) -> list[ShapedArray]:
    """These types, changed to vary along exactly these device axes."""
    if all(_axes(each) == axes for each in types):
        return list(types)
    kind, mesh = jax.sharding.ManualAxisType(varying=axes), jax.sharding.get_abstract_mesh()
    everywhere = jax.NamedSharding(mesh, jax.P())
    return [
        each if _axes(each) == axes else each.update(sharding=everywhere, manual_axis_type=kind)
        for each in types
    ]
