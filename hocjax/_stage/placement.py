"""Which device a call runs on: the one that holds its arguments, or else JAX's default."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from .platforms import device_of
from .primitive import is_traced, untraced

P = ParamSpec("P")
T = TypeVar("T")


def on_one_device(verb: Callable[P, T]) -> Callable[P, T]:
    """Run all the verb's stages on its arguments' device, and leave its results there.

    JAX alone would not: numbers pass through the host between stages, and forget their device.
    """

    @functools.wraps(verb)
    def placed(*arguments: P.args, **options: P.kwargs) -> T:
        arrays = [
            x for x in jax.tree.leaves([arguments, [*options.values()]]) if isinstance(x, jax.Array)
        ]
        if (device := device_of(untraced(arrays))) is None:
            return verb(*arguments, **options)

        def kept(leaf: object) -> object:
            is_concrete = isinstance(leaf, jax.Array) and not is_traced(leaf)
            return jax.device_put(leaf, device) if is_concrete else leaf

        with jax.default_device(device):
            return jax.tree.map(kept, verb(*arguments, **options))

    return placed
