"""Whether code is being prepared for a CPU or for an accelerator, and functions that differ.

Under a user's `jit` the platform is known only when the program is lowered. So a stage is traced
again then, if it was traced for the other one. `by_platform` serves code outside any stage. Unlike
`lax.platform_dependent`, it traces only the function that is needed.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.tree_util import PyTreeDef

T = TypeVar("T")

# If it is not None, it overrides the default device. Within `with as_accelerator(True)` a CPU runs
# the accelerator's code, for tests. The value is part of the key of every program.
as_accelerator = jax.make_user_context(None)

_ASSUMED_MEMORY = 4 * 2**30  # bytes, for a device that does not report its memory


def _default_device() -> Any:
    config: Any = jax.config
    given = config.jax_default_device  # a device, a platform's name, or None
    return given if hasattr(given, "platform") else jax.local_devices(backend=given)[0]


def on_accelerator() -> bool:
    forced = as_accelerator.value
    return _default_device().platform != "cpu" if forced is None else forced


def memory_of(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)


def room_for_batches() -> int:
    """The bytes that the solves which run side by side may take together."""
    return memory_of(_default_device()) // 2


def device_of(arguments: Sequence[object]) -> Any:
    """The one device to which these arrays are committed, or None if there are none or several."""
    concrete: Any = (x for x in arguments if not isinstance(x, jax.core.Tracer))
    found = {device for x in concrete if getattr(x, "committed", False) for device in x.devices()}
    return found.pop() if len(found) == 1 else None


@dataclasses.dataclass(frozen=True)
class _Call:
    """A function of the leaves of its arguments, on a CPU and on an accelerator."""

    on_cpu: Callable = dataclasses.field(repr=False)
    on_accelerator: Callable = dataclasses.field(repr=False)
    structure: PyTreeDef = dataclasses.field(repr=False)
    results: tuple[ShapedArray, ...]
    is_forced: bool  # whether a CPU runs the accelerator's function, as under `as_accelerator`
    # For each enclosing `vmap`, from the innermost out: which arguments it maps over.
    batches: tuple[tuple[bool, ...], ...] = ()

    def function(self, on_cpu: bool) -> Callable:
        on_cpu = on_cpu and not self.is_forced
        chosen = self.on_cpu if on_cpu else self.on_accelerator

        def of_leaves(*leaves: Array) -> list[Array]:
            return jax.tree.leaves(chosen(*self.structure.unflatten(leaves)))

        function: Callable = of_leaves
        for mapped in self.batches:
            function = (_in_turn if on_cpu else _side_by_side)(function, mapped)
        return function


def _side_by_side(function: Callable, mapped: tuple[bool, ...]) -> Callable:
    return jax.vmap(function, tuple(0 if each else None for each in mapped))


def _in_turn(function: Callable, mapped: tuple[bool, ...]) -> Callable:
    def looped(*arguments: Array) -> list[Array]:
        def one(members: dict[int, Array]) -> list[Array]:
            return function(*(members.get(i, shared) for i, shared in enumerate(arguments)))

        return lax.map(one, {i: each for i, each in enumerate(arguments) if mapped[i]})

    return looped


def _batch(
    batch: Any, arguments: Sequence[Array], axes: Sequence[int | None], *, call: _Call
) -> tuple:
    mapped = tuple(axis is not None for axis in axes)
    if not any(mapped):
        return _by_platform.bind(*arguments, call=call), [None] * len(call.results)
    arguments = [
        jnp.moveaxis(x, axis, 0) if axis else x for x, axis in zip(arguments, axes, strict=True)
    ]
    results = tuple(ShapedArray((batch.size, *each.shape), each.dtype) for each in call.results)
    call = dataclasses.replace(call, results=results, batches=(*call.batches, mapped))
    return _by_platform.bind(*arguments, call=call), [0] * len(results)


def _lowering(on_cpu: bool) -> Callable:
    return mlir.lower_fun(lambda *leaves, call: call.function(on_cpu)(*leaves))


def _run(*leaves: Array, call: _Call) -> list[Array]:
    with jax.disable_jit(False):
        return _jitted(*leaves, call=call)


_by_platform = Primitive("by_platform")
_by_platform.multiple_results = True
_jitted = jax.jit(_by_platform.bind, static_argnames="call")
_by_platform.def_impl(_run)
_by_platform.def_abstract_eval(lambda *_, call: call.results)
batching.fancy_primitive_batchers[_by_platform] = _batch
mlir.register_lowering(_by_platform, _lowering(on_cpu=True), platform="cpu")
mlir.register_lowering(_by_platform, _lowering(on_cpu=False))


def by_platform(on_cpu: Callable, on_accelerator: Callable, *arguments: object, like: T) -> T:
    """Call `on_cpu` or `on_accelerator`, as the platform requires. It cannot be differentiated.

    Both must be hashable, close over no traced array, and give results with the shapes and dtypes
    of `like`. Under `vmap` a CPU loops over the batch, and an accelerator vectorises it.
    """
    leaves, structure = jax.tree.flatten(arguments)
    examples, result_structure = jax.tree.flatten(like)
    results = tuple(ShapedArray(each.shape, each.dtype) for each in examples)
    call = _Call(on_cpu, on_accelerator, structure, results, bool(as_accelerator.value))
    return jax.tree.unflatten(result_structure, _by_platform.bind(*leaves, call=call))


def as_one_kernel(function: Callable[..., Array]) -> Callable[..., Array]:
    """Have XLA compile a function for a CPU as one piece of machine code, loops included.

    Otherwise it dispatches each operation of a loop's body on every trip, which for small arrays
    takes as long as the arithmetic. XLA's emitter was made for plain loops. So the function must
    use every argument, return the result of a loop, and hold nothing that XLA would hand to a
    library, such as a large sum. Otherwise compiling fails, and may abort the process.
    """
    if jax.__version_info__ >= (0, 11):  # by 0.12, XLA does this unasked
        return function
    called = jax.jit(function)
    marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
    return functools.wraps(function)(lambda *x: set_xla_metadata(called(*x), **marks))
