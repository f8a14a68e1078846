"""The JAX primitive through which stages and routines are called, and its transformation rules.

With `jax.jit`, a function is compiled again as part of its derivative, and `vmap` vectorises a
batch of solves, which on a CPU is slower than a loop. A primitive with its own rules avoids both.

An argument is called *moving* if it is being differentiated, that is, if its tangent is not zero.
"""

import functools
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from . import devices, programs
from .attempts import attempt, attempted
from .platforms import as_accelerator, on_accelerator
from .programs import Adjoint, Applied, Batched, Looped, Program, T, Tangent, interned

_stage = Primitive("stage")
_stage.multiple_results = True


def _bind(program: Program, *arguments: Array | np.ndarray) -> list[Array]:
    return _stage.bind(*devices.varying_alike(arguments), program=program)


def _any_tracer(leaves: Sequence[object]) -> bool:
    return any(issubclass(cls, jax.core.Tracer) for cls in set(map(type, leaves)))


def is_traced(tree: object) -> bool:
    """Whether any leaf is a tracer, as under `jit`, `vmap` or `grad`."""
    return _any_tracer(jax.tree.leaves(tree))


def is_staging() -> bool:
    """Whether operations are being recorded, as under `jit`, and not run."""
    return isinstance(jax.device_put(np.zeros(())), jax.core.Tracer)


def untraced(tree: T) -> T:
    """The same numbers with no derivatives. Without `jit` or `vmap` they are then concrete."""
    return jax.tree.map(lambda x: lax.stop_gradient(x) if _any_tracer([x]) else x, tree)


def known(tree: T) -> T:
    """The same pytree, with every leaf that is not traced as a NumPy array."""
    return jax.tree.map(lambda x: x if _any_tracer([x]) else np.asarray(x), tree)


def _is_float(value: Array) -> bool:
    return jnp.issubdtype(value.dtype, jnp.inexact)


def _zero_tangent(value: Array) -> ad.Zero:
    return ad.Zero(jax.typeof(value).to_tangent_aval())


def _zeros(like: Any) -> np.ndarray:
    return np.zeros(like.shape, like.dtype)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, program: Program
) -> tuple[list, list]:
    moving = tuple(type(tangent) is not ad.Zero for tangent in tangents)
    concrete = not _any_tracer(primals)
    program = program.without_reuse() if isinstance(program, Looped) else program
    # On an accelerator a march's derivative is a program of its own, which can be attempted twice.
    is_attempted = program.footprint and on_accelerator() and not attempt.value
    if (concrete and program.has_tangent_program) or is_attempted or devices.vary(primals):
        results = _bind(program, *primals)
        # Pass zeros for the tangents of `always_moving`, so that no second variant is compiled.
        moving = tuple(moves or i in program.always_moving for i, moves in enumerate(moving))
        given = [
            _zeros(tangent.aval) if type(tangent) is ad.Zero else tangent
            for tangent in programs.chosen(tangents, moving)
        ]
        types = tuple(jax.typeof(each).to_tangent_aval() for each in results if _is_float(each))
        changes = _bind(interned(Tangent, program, moving, types), *primals, *given)
    else:
        whole = program.call if concrete and program.runs_as_python else program.jitted
        function = programs.of_floats(whole, primals, moving)
        _, changes, results = jax.jvp(
            function,
            programs.chosen(primals, moving),
            programs.chosen(tangents, moving),
            has_aux=True,
        )
    floats = iter(changes)
    return results, [next(floats) if _is_float(each) else _zero_tangent(each) for each in results]


def _transpose(cotangents: Sequence[Any], *arguments: Any, program: Tangent) -> list[Array | None]:
    primals, tangents = arguments[: len(program.moving)], arguments[len(program.moving) :]
    wanted = tuple(type(each) is not ad.Zero for each in cotangents)
    if not any(wanted):
        return [None] * len(arguments)
    if program.parent.always_moving:  # pass zeros, so that no second variant is compiled
        cotangents = [
            x if want else _zeros(x.aval) for x, want in zip(cotangents, wanted, strict=True)
        ]
        wanted = (True,) * len(wanted)
    adjoint = interned(Adjoint, program.parent, program.moving, wanted)
    pulled = _bind(adjoint, *primals, *programs.chosen(cotangents, wanted))
    pairs = zip(tangents, pulled, strict=True)
    return [None] * len(primals) + [x if ad.is_undefined_primal(t) else None for t, x in pairs]


def _is_several_solves(program: Program) -> bool:
    """Whether an accelerator may have to cut a batch of it, to fit its memory."""
    return bool(program.footprint) and isinstance(program, Applied) and on_accelerator()


def _batch(
    mapped: Any, arguments: Sequence[Any], axes: Sequence[int | None], *, program: Program
) -> tuple[list, list]:
    if all(axis is None for axis in axes):
        results = _bind(program, *arguments)
        return results, [None] * len(results)
    size = mapped.size
    arguments = [
        jnp.moveaxis(x, axis, 0) if axis else x for x, axis in zip(arguments, axes, strict=True)
    ]
    batched = [axis is not None for axis in axes]
    if isinstance(program, Tangent) and not _any_tracer(arguments):
        # Batch every tangent, so that only one variant is compiled.
        for i in range(len(program.moving), len(arguments)):
            if not batched[i]:
                arguments[i] = np.broadcast_to(arguments[i], (size, *arguments[i].shape))
                batched[i] = True
    if size and (program.is_whole_solve or _is_several_solves(program)):
        results = _bind(interned(Looped, program, tuple(batched), size, True), *arguments)
    else:
        wide = interned(Batched, program, tuple(batched))
        if devices.vary(arguments) or on_accelerator():
            results = _bind(wide, *arguments)
        else:
            results = wide.jitted(*arguments) if _any_tracer(arguments) else wide.run(*arguments)
    return results, [0] * len(results)


def _result_types(*types: ShapedArray, program: Program) -> Sequence[ShapedArray]:
    results = program.result_types(*devices.varying_along(frozenset(), types))
    return devices.varying_along(devices.varying_axes(types), results)


def _for_platform(program: Program, is_cpu: bool, *arguments: Array) -> list[Array]:
    """The program's operations, now that it is known where they will run."""
    is_accelerator = not is_cpu or bool(as_accelerator.value)
    with nullcontext() if is_accelerator == on_accelerator() else as_accelerator(is_accelerator):
        if is_accelerator and program.footprint:
            return attempted(lambda: program.jitted(*arguments))
        return program.jitted(*arguments)


def _lowered(is_cpu: bool, context: Any, *arguments: object, program: Program) -> Sequence:
    given, results = (
        devices.varying_along(frozenset(), types) for types in (context.avals_in, context.avals_out)
    )
    lower = mlir.lower_fun(functools.partial(_for_platform, program, is_cpu), multiple_results=True)
    return lower(context.replace(avals_in=given, avals_out=results), *arguments)


_stage.def_impl(lambda *arguments, program: program.run(*arguments))
_stage.def_abstract_eval(_result_types)
mlir.register_lowering(_stage, functools.partial(_lowered, True), platform="cpu")
mlir.register_lowering(_stage, functools.partial(_lowered, False))
ad.primitive_jvps[_stage] = _jvp
ad.primitive_transposes[_stage] = _transpose
batching.fancy_primitive_batchers[_stage] = _batch


def _caller(function: Callable, static: int, **options: Any) -> Callable:
    definition = programs.Definition(function, **options)

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        leaves, structure = jax.tree.flatten(arguments[static:])
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        program = interned(Applied, definition, arguments[:static], structure, shapes)
        if definition.footprint and not program.footprint:
            program.footprint = definition.footprint(*arguments)
        if programs.is_inlining():
            results = program.jitted(*leaves)
        elif definition.python or _any_tracer(leaves):
            results = _bind(program, *leaves)
        else:
            results = program.run(*leaves)
        return program.result_structure.unflatten(results)

    return call


def stage(
    static: int = 0,
    *,
    always_moving: int | None = None,
    work: programs.Work = "moderate",
    instead: Callable | None = None,
    footprint: Callable[..., int] | None = None,
) -> Callable[[Callable], Callable]:
    """Compile a function on its own. Its arguments are positional, and pytrees of arrays.

    Args:
        static: How many leading arguments are hashable constants instead.
        always_moving: The index, among the other arguments, of one that is treated as
            differentiated whenever any is. A march's state starts with a zero tangent, and this
            saves compiling a separate derivative for the first step.
        work: How much of a solve's time is spent here, which decides how hard XLA optimises it.
            A light stage is not optimised, and only a heavy stage's derivatives are. Compiling
            without optimisation takes a third as long.
        instead: What a CPU runs on concrete arguments, so that only the derivatives are compiled.
        footprint: For a function that holds whole marches: the bytes that they need, from its
            arguments. An accelerator cuts its batches by that, and marches without waiting.
    """
    options = {"always_moving": always_moving, "work": work, "instead": instead}
    return lambda function: _caller(function, static, footprint=footprint, **options)


def on_host(function: Callable) -> Callable:
    """For a few cheap array operations: run by NumPy on concrete numbers, and else as a stage."""
    staged = stage(work="light")(function)
    return functools.wraps(function)(lambda *x: (staged if is_traced(x) else function)(*x))


def routine(
    static: int = 0, *, recompute: bool = False, footprint: Callable[..., int] | None = None
) -> Callable[[Callable], Callable]:
    """Mark a function that calls stages. It runs as Python where it can.

    On a CPU, `vmap` loops over it instead of vectorising it.

    Args:
        static, footprint: As for `stage`.
        recompute: Whether reverse mode runs it again, instead of storing its intermediate values.
    """
    options = {"python": True, "recompute": recompute, "footprint": footprint}
    return lambda function: _caller(function, static, **options)
