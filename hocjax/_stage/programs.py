"""Programs: stages, routines and their transforms, as functions of flat lists of arrays."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr
from jax.tree_util import PyTreeDef

from . import batch, compiler
from .attempts import attempt, attempted
from .lockstep import convoy
from .platforms import device_of, on_accelerator
from .threads import in_threads, stop_if_given_up

T = TypeVar("T")
Mask = tuple[bool, ...]
Work = Literal["light", "moderate", "heavy"]

# XLA's optimisation levels. 1 compiles a fifth faster than 2, and runs a twentieth slower.
_LEVELS: dict[Work, int] = {"light": 0, "moderate": 1, "heavy": 2}
# The most programs whose traced operations are kept, at about a megabyte each. Only compiling, and
# the user's own `jit`, need them.
_MOST_TRACED = 192

_inlining = ContextVar("inlining", default=False)


def is_inlining() -> bool:
    """Whether a program is being traced. Stages within it are then plain jitted functions."""
    return _inlining.get()


@functools.lru_cache(maxsize=1024)
def interned(cls: Callable[..., T], *arguments: Hashable) -> T:
    """Cache `cls(*arguments)`, so that equal programs are one object and share compiled code."""
    return cls(*arguments)


def chosen(values: Sequence[T], mask: Mask) -> tuple[T, ...]:
    return tuple(itertools.compress(values, mask))


def _replaced(values: Sequence[T], mask: Mask, others: Sequence[T]) -> list[T]:
    new = iter(others)
    return [next(new) if masked else value for value, masked in zip(values, mask, strict=True)]


def of_floats(function: Callable, arguments: Sequence[Array], moving: Mask) -> Callable:
    """`function` of only its moving arguments. It returns (the float results, all the results)."""

    def partial(*moved: Array) -> tuple[list[Array], list[Array]]:
        results = function(*_replaced(arguments, moving, moved))
        return [each for each in results if jnp.issubdtype(each.dtype, jnp.inexact)], results

    return partial


class Program:
    name: str
    runs_as_python = False
    is_whole_solve = False
    is_heavy = False
    footprint = 0  # if it holds whole marches, roughly the bytes that they need
    optimisation = 1  # XLA's level
    has_tangent_program = True  # if not, JAX differentiates the code inside it
    # The indices of the leaves of `stage`'s `always_moving` argument.
    always_moving: range = range(0)
    result_structure: Any = None  # a `PyTreeDef`, once the function has run or been traced
    _jaxpr: ClosedJaxpr | None = None

    def call(self, *arguments: Array) -> list[Array]:
        raise NotImplementedError

    def jitted(self, *arguments: Array) -> list[Array]:
        with compiler.with_jit():
            return _jit(self)(*arguments)

    def described(self) -> object:
        """The constants that decide its operations, for `description.describe`."""
        raise NotImplementedError

    def run(self, *arguments: Array) -> list[Array]:
        """Run it on concrete arrays."""
        if not self.footprint or attempt.value:
            return self._run(arguments)
        device, others = device_of(arguments), convoy.get()
        with jax.default_device(device) if device else nullcontext():
            if not on_accelerator():
                return self._run(arguments)
            # A batch holds a second copy of its members' arguments.
            with others.using(2 * self.footprint) if others else nullcontext():
                return attempted(lambda: self._run(arguments))

    def _run(self, arguments: Sequence[Array]) -> list[Array]:
        if self.runs_as_python:
            # JAX hands over NumPy arrays as a subclass of its own, which cannot be pickled.
            plain: Any = (np.asarray(x) if isinstance(x, np.ndarray) else x for x in arguments)
            return list(self.call(*plain))
        if not (others := convoy.get()):
            return compiler.run(self, arguments)
        stop_if_given_up()
        key = compiler.signature(self, arguments)
        return others.meet(key, arguments, functools.partial(Abreast.run_all, self))

    def result_types(self, *types: ShapedArray) -> Sequence[ShapedArray]:
        self._jaxpr = jax.make_jaxpr(self.jitted)(*types)
        return self._jaxpr.out_avals

    def __repr__(self) -> str:
        """What a printed jaxpr shows of it."""
        return self.name if self._jaxpr is None else str(self._jaxpr)


@functools.lru_cache(maxsize=_MOST_TRACED)
def _jit(program: Program) -> jax.stages.Wrapped:
    def traced(*arguments: Array) -> list[Array]:
        token = _inlining.set(True)
        try:
            return list(program.call(*arguments))
        finally:
            _inlining.reset(token)

    traced.__name__ = traced.__qualname__ = f"hocjax_{program.name}"
    return jax.jit(traced)


@dataclasses.dataclass(frozen=True, eq=False)
class Definition:
    """A function, with the options of `stage` or `routine`."""

    function: Callable
    python: bool = False
    recompute: bool = False
    always_moving: int | None = None
    work: Work = "moderate"
    # Gives the same results from code that is compiled anyway. A CPU runs it on concrete numbers.
    instead: Callable | None = dataclasses.field(default=None, compare=False)
    footprint: Callable[..., int] | None = dataclasses.field(default=None, compare=False)


class Applied(Program):
    """A function, given its static arguments and the structure and shapes of the others.

    The shapes are part of it because they can decide the structure of the results.
    """

    def __init__(
        self,
        definition: Definition,
        static: tuple[Hashable, ...],
        structure: PyTreeDef,
        shapes: tuple,
    ) -> None:
        self._definition, self._static, self._structure = definition, static, structure
        self.name = definition.function.__name__.lstrip("_")
        self.runs_as_python = definition.python
        self.is_whole_solve = definition.python
        self.is_heavy = definition.work == "heavy" or definition.python
        self.optimisation = _LEVELS[definition.work]
        self.has_tangent_program = definition.recompute or not definition.python
        if definition.always_moving is not None:
            ends = np.cumsum([0, *(child.num_leaves for child in structure.children())])
            self.always_moving = range(
                *ends[definition.always_moving : definition.always_moving + 2]
            )

    def described(self) -> object:
        return self._definition, self._static, self._structure

    def call(self, *arguments: Array) -> list[Array]:
        function: Callable = functools.partial(self._definition.function, *self._static)
        if self._definition.recompute and is_inlining():
            function = jax.checkpoint(function, prevent_cse=False)
        results = function(*self._structure.unflatten(arguments))
        leaves, self.result_structure = jax.tree.flatten(results)
        return leaves

    def _run(self, arguments: Sequence[Array]) -> list[Array]:
        if self._definition.instead is None or on_accelerator():
            return super()._run(arguments)
        results = self._definition.instead(*self._structure.unflatten(arguments))
        leaves, self.result_structure = jax.tree.flatten(results)
        return leaves


class Derived(Program):
    """A program that a JAX transform derives from its `parent`."""

    def __init__(self, parent: Program, *constants: object) -> None:
        self.parent, self.runs_as_python, self._constants = parent, parent.runs_as_python, constants
        self.is_heavy, self.optimisation = parent.is_heavy, int(parent.is_heavy)
        self.footprint = parent.footprint
        self.name = f"{parent.name}_{type(self).__name__.lower()}"

    def described(self) -> object:
        return type(self), self.parent.described(), self._constants

    @property
    def result_structure(self) -> Any:
        """The parent's, which is not known if only this program has been loaded from disk."""
        return self.parent.result_structure

    @result_structure.setter
    def result_structure(self, structure: Any) -> None:
        self.parent.result_structure = structure

    @property
    def _inner(self) -> Callable:
        return self.parent.jitted if is_inlining() else self.parent.call


class Tangent(Derived):
    """Forward mode: from the parent's arguments and tangents, to its results' tangents."""

    def __init__(self, parent: Program, moving: Mask, types: tuple[ShapedArray, ...]) -> None:
        super().__init__(parent, moving)
        self.moving, self._types = moving, types

    def call(self, *arguments: Array) -> list[Array]:
        primals, tangents = arguments[: len(self.moving)], arguments[len(self.moving) :]
        function = of_floats(self._inner, primals, self.moving)
        return jax.jvp(function, chosen(primals, self.moving), tangents, has_aux=True)[1]

    def result_types(self, *types: ShapedArray) -> Sequence[ShapedArray]:
        return self._types


class Adjoint(Derived):
    """Reverse mode: from the parent's arguments and its results' cotangents, to the arguments'."""

    def __init__(self, parent: Program, moving: Mask, wanted: Mask) -> None:
        super().__init__(parent, moving, wanted)
        self._moving, self._wanted = moving, wanted

    def call(self, *arguments: Array) -> list[Array]:
        primals, cotangents = arguments[: len(self._moving)], arguments[len(self._moving) :]
        function = of_floats(self._inner, primals, self._moving)
        _, pull_back = jax.vjp(
            lambda *moved: chosen(function(*moved)[0], self._wanted), *chosen(primals, self._moving)
        )
        return list(pull_back(cotangents))


class Batched(Derived):
    """The parent, vectorised over a batch by `vmap`."""

    def __init__(self, parent: Program, batched: Mask) -> None:
        super().__init__(parent, batched)
        self._axes = tuple(0 if each else None for each in batched)
        self.runs_as_python &= not parent.is_whole_solve
        self.optimisation = parent.optimisation

    def call(self, *arguments: Array) -> list[Array]:
        return jax.vmap(self._inner, self._axes)(*arguments)


class Abreast(Derived):
    """The parent, for several threads' arguments at once. Each thread gets arrays of its own."""

    def __init__(self, parent: Program, count: int, is_stacked: Mask) -> None:
        super().__init__(parent, count, is_stacked)
        self._count, self._is_stacked, self.optimisation = count, is_stacked, parent.optimisation

    def call(self, *arguments: Array) -> list[Array]:
        given = iter(arguments)
        stacked = [
            next(given) if is_stacked else jnp.stack([*itertools.islice(given, self._count)])
            for is_stacked in self._is_stacked
        ]
        results = jax.vmap(self.parent.jitted, axis_size=self._count)(*stacked)
        return [own for each in results for own in jnp.unstack(each)]

    @staticmethod
    def run_all(parent: Program, members: list[Sequence[Array]]) -> list[list[Array]]:
        """The batch is padded to a power of two, so that few sizes are compiled."""
        if len(members) == 1:
            return [compiler.run(parent, members[0])]
        count = 1 << (len(members) - 1).bit_length()
        columns = [*zip(*members, *members[: count - len(members)], strict=True)]
        # Numbers on the host are stacked there, and go to the device together.
        is_stacked = tuple(not any(isinstance(x, Array) for x in each) for each in columns)
        arguments: list[Any] = []
        for each, on_host in zip(columns, is_stacked, strict=True):
            arguments += [np.array(each, compiler.type_of(each[0])[1])] if on_host else each
        results = compiler.run(interned(Abreast, parent, count, is_stacked), arguments)
        return [results[i::count] for i in range(len(members))]


class Looped(Derived):
    """Whole solves on a batch, in the way that suits the platform.

    With `reuse`, a member that equals the one before it copies that one's results. So spots that
    share a mesh share a solve. A derivative cannot do that, since their tangents may differ.
    """

    is_whole_solve = True
    has_tangent_program = False

    def __init__(self, parent: Program, batched: Mask, count: int, reuse: bool) -> None:
        super().__init__(parent, batched, reuse)
        self._batched, self._count, self._reuse, self.runs_as_python = batched, count, reuse, False
        self.footprint = count * parent.footprint

    def _run(self, arguments: Sequence[Array]) -> list[Array]:
        if on_accelerator():
            return super()._run(arguments)
        members = [*zip(*map(np.asarray, chosen(arguments, self._batched)), strict=True)]
        keys = [tuple(each.tobytes() for each in member) for member in members]
        distinct = dict(zip(keys, members, strict=True))

        def solve(member: Sequence[Array]) -> list[Array]:
            return self.parent.run(*_replaced(arguments, self._batched, member))

        solved = dict(zip(distinct, in_threads(solve, distinct.values()), strict=True))
        results = [solved[key] for key in keys]
        return [jax.device_put(np.stack(each)) for each in zip(*results, strict=True)]

    def call(self, *arguments: Array) -> list[Array]:
        def solve(member: Sequence[Array]) -> list[Array]:
            return self.parent.jitted(*_replaced(arguments, self._batched, member))

        members = chosen(arguments, self._batched)
        changes = ((x[1:] != x[:-1]).any(axis=range(1, x.ndim)) for x in members)
        is_new = batch.firsts(changes) if self._reuse else None
        return batch.mapped(solve, members, self.parent.footprint, is_new)

    def without_reuse(self) -> Program:
        parent = self.parent.without_reuse() if isinstance(self.parent, Looped) else self.parent
        return interned(Looped, parent, self._batched, self._count, False)
