"""`Noun`: the base of every model, market and contract.

A noun is an immutable pytree that validates its numbers. The verbs, such as `price`, act on nouns.
"""

import dataclasses
import functools
import numbers
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from ._stage import is_traced as is_traced

AnyArray: TypeAlias = jax.Array | np.ndarray  # a tracer counts as a JAX array
# A numeric value inside the library, as `as_number` returns it.
Number: TypeAlias = float | AnyArray


class Rule(NamedTuple):
    """A condition on an argument.

    If concrete numbers break it, `ValueError` is raised. Traced numbers cannot raise, so there the
    result is masked with NaN.
    """

    name: str
    value: Number
    holds: Number | np.bool
    allowed: str  # completes the error message "<name> must be ..."
    elementwise: bool = True  # False if the last axis is a schedule, not a batch of options
    other: object = None  # another argument that the condition involves

    def is_known_to_fail(self) -> bool:
        """Whether it fails on concrete numbers.

        The values are tested for tracers as well as `holds`, because under `grad` alone a
        comparison of traced values is concrete.
        """
        holds = self.holds
        if holds is True or (isinstance(holds, np.ndarray | np.bool) and holds.all()):
            return False
        return not (is_traced((self.value, self.other, holds)) or np.all(holds))


def finite(name: str, x: Number) -> Rule:
    return Rule(name, x, (x > -np.inf) & (x < np.inf), "finite")


def positive(name: str, x: Number) -> Rule:
    return Rule(name, x, (x > 0) & (x < np.inf), "positive and finite")


def nonnegative(name: str, x: Number) -> Rule:
    return Rule(name, x, (x >= 0) & (x < np.inf), "zero or more, and finite")


def schedule(rule: Rule) -> Rule:
    """The same rule for a list such as a schedule, where one bad entry fails every option."""
    return rule._replace(elementwise=False)


def increasing(name: str, times: AnyArray) -> Rule:
    holds = times[..., 1:] > times[..., :-1]
    return Rule(name, times, holds, "sorted in increasing order, with no repeats", False)


def numpy_for(*numbers: object) -> ModuleType:
    """`jax.numpy` if any of the numbers is traced, and otherwise NumPy.

    NumPy keeps concrete numbers concrete under `jit`, so that equal solves can still be shared.
    """
    return jnp if is_traced(numbers) else np


def elementwise(operation: str, left: Number | np.bool, right: Number | np.bool) -> AnyArray:
    """Apply the NumPy function of this name. Concrete inputs stay concrete, even under `jit`."""
    if not is_traced((left, right)):
        return getattr(np, operation)(left, right)
    return getattr(jnp, operation)(*jnp.broadcast_arrays(left, right))


def float_dtype() -> np.dtype:
    """float64 if JAX's 64-bit mode is on, else float32."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def as_arrays(tree: object) -> Any:
    """Give every leaf the working dtype, so that compiled code sees one signature."""
    dtype = float_dtype()

    def convert(leaf: Number) -> AnyArray:
        if isinstance(leaf, jax.core.Tracer):
            return jnp.asarray(leaf, dtype)
        return np.asarray(leaf, dtype)

    return jax.tree.map(convert, tree)


def as_number(name: str, value: object) -> Number:
    """Convert a user's number or array to floats. Concrete input stays concrete under `jit`."""
    if is_traced(value):
        traced = jnp.asarray(value)
        if jnp.iscomplexobj(traced):
            raise ValueError(f"{name} must be real, got {traced.dtype}")
        return traced if jnp.issubdtype(traced.dtype, jnp.floating) else traced.astype(float)
    if isinstance(value, jax.Array) and value.ndim and jnp.issubdtype(value.dtype, jnp.floating):
        return value
    try:
        array = np.asarray(value)
        real = array.dtype.kind in "iuf" or (
            array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat)
        )
    except ValueError:
        real = False
    if not real:
        raise ValueError(f"{name} must be a real number or an array of them, got {value!r}")
    if array.ndim == 0:
        return float(array)
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array


def require_sequence(name: str, value: Number) -> None:
    if np.ndim(value) == 0:
        raise ValueError(f"{name} must be a sequence of numbers, got {show(value)}")


def shape_of(value: Number) -> tuple[int, ...]:
    """`np.shape`, without the array that it would build for a float."""
    return () if isinstance(value, float) else np.shape(value)


def broadcast_shape(**named: Number | None) -> tuple[int, ...]:
    """The shape that the arguments broadcast to, or an error that lists theirs."""
    shapes = {name: shape_of(value) for name, value in named.items() if value is not None}
    distinct = set(shapes.values()) - {()}
    if len(distinct) < 2:
        return max(distinct, default=())
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"shapes must broadcast together, but {listed}. "
            "For every combination, add an axis, as in maturity[:, None]"
        ) from None


def show(value: object) -> str:
    """A value as it appears in a repr or an error message: on one line, and shortened if long."""
    if isinstance(value, jax.core.Tracer) or not isinstance(value, float | np.ndarray | jax.Array):
        return repr(value)
    if isinstance(value, float) or (not value.ndim and value.dtype.kind == "f"):
        return f"{float(value):.6g}"
    text = np.array2string(
        np.asarray(value), separator=", ", threshold=8, formatter={"float_kind": "{:.6g}".format}
    )
    return " ".join(text.split())


def as_function(name: str, value: object, allowed: str) -> jax.tree_util.Partial:
    """A user's function as a pytree, whose leaves are the arguments that a `Partial` binds."""
    if not callable(value) or isinstance(value, type):
        raise ValueError(f"{name} must be {allowed}, got {show(value)}")
    return value if isinstance(value, jax.tree_util.Partial) else jax.tree_util.Partial(value)


@dataclass_transform()  # with `frozen_default`, mypy would lose an inherited `Field`'s type
class Noun:
    """Subclasses become frozen dataclasses and pytrees.

    The constructor validates its arguments. Unflattening does not, since JAX may pass any objects
    as leaves.
    """

    _static: ClassVar[tuple[str, ...]] = ()  # fields that are constants, and not pytree leaves
    _optional: ClassVar[tuple[str, ...]] = ()  # fields that may be None
    _hooks: ClassVar[tuple[str, ...]] = ()  # the methods and properties that a user may override
    _shipped: ClassVar[list[object]]  # the hooks as defined by the nearest built-in class
    # A user's hooks as they were traced for this call. They are set on a copy.
    _traced: ClassVar[Any] = None
    # The name of an attribute that is the pytree's last child, unless its value is None or a
    # string.
    _sometimes_a_leaf: ClassVar[str] = "_traced"

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, repr=False, eq=False)(cls)
        if cls.__module__.startswith("hocjax."):
            cls._shipped = cls._current_hooks()
        leaves = tuple(name for name in cls._names() if name not in cls._static)
        last = cls._sometimes_a_leaf

        def flatten(noun: Noun) -> tuple[list[object], tuple[object, ...]]:
            fields = noun.__dict__
            children, extra = [fields[name] for name in leaves], fields.get(last)
            if extra is None or isinstance(extra, str):
                return children, tuple(fields[name] for name in cls._static)
            static = tuple(None if name == last else fields[name] for name in cls._static)
            return [*children, extra], static

        def flatten_with_keys(noun: Noun) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            children, static = flatten(noun)
            keys = map(jax.tree_util.GetAttrKey, (*leaves, last))
            return list(zip(keys, children, strict=False)), static

        def unflatten(static: tuple[object, ...], children: Iterable[object]) -> Noun:
            noun = object.__new__(cls)
            noun.__dict__.update(zip(cls._static, static, strict=True))
            noun.__dict__.update(zip((*leaves, last), children, strict=False))
            return noun

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __post_init__(self) -> None:
        for name in self._names():
            if name not in self._static:  # a static field may be stored in a form of its own
                self._store_field(name, getattr(self, name))
        self._validate()

    def _validate(self) -> None:
        self._check_structure()
        if self._is_checked_when_built():
            self._check()

    def _store_field(self, name: str, value: object) -> None:
        """Set a field, as floats unless it is a constant, absent or a noun."""
        absent = value is None and name in self._optional
        if not (name in self._static or absent or isinstance(value, self._nouns_for(name))):
            value = as_number(f"{type(self).__name__}: {name}", value)
        self.__dict__[name] = value

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle. A field that is newer than the pickle takes its default."""
        self.__dict__.update(state)
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.name in state:
                continue
            if field.default_factory is not dataclasses.MISSING:
                self._store_field(field.name, field.default_factory())
            elif field.default is not dataclasses.MISSING:
                self._store_field(field.name, field.default)

    @classmethod
    @functools.cache
    def _names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        """The classes whose instances this field accepts in place of a number."""
        return ()

    def _check_structure(self) -> None:
        """Raise for mistakes that show even in traced numbers, such as wrong types or lengths."""

    def _is_checked_when_built(self) -> bool:
        return True

    def _rules(self) -> Iterator[Rule]:
        """The conditions on this noun's numbers, and on those of the nouns inside it."""
        yield from ()

    def _check(self) -> None:
        """Raise `ValueError` for the first concrete number that breaks a rule."""
        with jax.ensure_compile_time_eval():
            for rule in self._rules():
                if not rule.is_known_to_fail():
                    continue
                got = show(rule.value)
                if np.ndim(rule.value) and np.shape(rule.holds) == np.shape(rule.value):
                    index = np.argwhere(~np.asarray(rule.holds))[0]
                    got = f"{show(np.asarray(rule.value)[*index])} at index {index.tolist()}"
                raise ValueError(
                    f"{type(self).__name__}: {rule.name} must be {rule.allowed}, got {got}"
                )

    def _valid(self) -> jax.Array:
        """Whether every rule holds, for each option that the noun's arrays describe."""
        valid = jnp.asarray(True)
        for rule in self._rules():
            holds = rule.holds if rule.elementwise else jnp.all(rule.holds)
            valid = jnp.logical_and(*jnp.broadcast_arrays(valid, holds))
        return valid

    @classmethod
    def _current_hooks(cls) -> list[object]:
        return [getattr(cls, name, None) for name in cls._hooks]

    def _needs_tracing(self) -> bool:
        """Whether a hook was overridden, by a subclass or a monkeypatch, and is not yet traced."""
        pairs = zip(self._current_hooks(), self._shipped, strict=True)
        return self._traced is None and any(now is not shipped for now, shipped in pairs)

    @classmethod
    def _unchecked(cls, *values: object) -> Self:
        return object.__new__(cls)._with(**dict(zip(cls._names(), values, strict=True)))

    def _with(self, **changes: object) -> Self:
        """A copy with some fields replaced, unchecked."""
        noun = object.__new__(type(self))
        noun.__dict__.update(self.__dict__, **changes)
        return noun

    def _rebuilt_with(self, **changes: object) -> Self:
        """Like `_with`, but checked. A subclass's own `__post_init__` is not run again."""
        noun = self._with(**changes)
        Noun.__post_init__(noun)
        return noun

    def __repr__(self) -> str:
        fields = ((name, getattr(self, name)) for name in self._names())
        shown = ", ".join(f"{name}={show(value)}" for name, value in fields if value is not None)
        return f"{type(self).__name__}({shown})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        flattened: Any = map(jax.tree.flatten, (self, other))
        (ours, structure), (theirs, other_structure) = flattened
        if is_traced((ours, theirs)):
            return self is other
        return structure == other_structure and all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))
