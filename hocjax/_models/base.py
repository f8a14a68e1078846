"""Variance dynamics. A model is a drift and a volatility; it knows no grid."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._later import count_passed, moved_up
from .._noun import (
    Noun,
    Number,
    Rule,
    finite,
    float_dtype,
    increasing,
    nonnegative,
    positive,
    require_sequence,
    schedule,
    shape_of,
    show,
)
from .._stage.function import TracedFunction
from .._types import Field, Numbers


class Stepped(Noun):
    """Something that is constant in time between its breaks, `times`."""

    if TYPE_CHECKING:

        @property
        def times(self) -> Number: ...

    def _piece(self, index: Number) -> Any:
        """What it is after `index` breaks."""
        raise NotImplementedError

    def _batch_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _after(self, time: float) -> Self:
        """Without the pieces that have ended by then."""
        passed = count_passed(f"a {type(self).__name__}'s times", self.times, time, today_too=True)
        times = moved_up(self.times[..., passed:], time)
        return self._rebuilt_with(times=times, **self._pieces_from(passed))

    def _pieces_from(self, first: int) -> dict[str, Number]:
        """The fields that have an entry for each piece, from this piece on."""
        raise NotImplementedError

    def _own_axes(self) -> dict[str, int]:
        """How many of each field's last axes belong to one member of a batch."""
        return dict.fromkeys(self._names(), 1)

    def _is_checked_when_built(self) -> bool:
        return not self._batch_shape()


class Piecewise(Stepped):
    """A parameter that is constant between breaks.

    Args:
        times: The breaks, in years and in increasing order.
        values: One more than the breaks. The first holds until `times[0]`.

    >>> Piecewise([0.5], [0.04, 0.09])
    Piecewise(times=[0.5], values=[0.04, 0.09])
    """

    times: Field[Numbers]
    values: Field[Numbers]

    def _check_structure(self) -> None:
        require_sequence("Piecewise: times", self.times)
        require_sequence("Piecewise: values", self.values)
        breaks, pieces = self.times.shape[-1], self.values.shape[-1]
        if pieces != breaks + 1:
            raise ValueError(
                f"Piecewise: values must have one more entry than times, "
                f"got {pieces} values for {breaks} times"
            )

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.values)[:-1] or np.shape(self.times)[:-1]

    def _rules(self) -> Iterator[Rule]:
        yield schedule(positive("times", self.times))
        yield increasing("times", self.times)
        yield schedule(finite("values", self.values))

    def _piece(self, index: Number) -> Array:
        return jnp.asarray(self.values)[index]

    def _pieces_from(self, first: int) -> dict[str, Number]:
        return {"values": self.values[..., first:]}


def _is_stepped(value: Any) -> bool:
    return isinstance(value, Stepped)


def breaks_in(tree: Any) -> list[Number]:
    """The times at which something in a pytree changes: one array for each thing that does."""
    return [leaf.times for leaf in jax.tree.leaves(tree, _is_stepped) if _is_stepped(leaf)]


def in_force(tree: Any, passed: Any) -> Any:
    """The pytree as it is once `passed[k]` of the times in `breaks_in(tree)[k]` have passed."""
    counts = iter(passed)
    return jax.tree.map(
        lambda leaf: leaf._piece(next(counts)) if _is_stepped(leaf) else leaf,
        tree,
        is_leaf=_is_stepped,
    )


class Jumps(NamedTuple):
    """Jumps at Poisson times, whose logarithms are normal."""

    intensity: Number
    mean: Number
    volatility: Number

    @property
    def compensator(self) -> Array:
        """The rate at which they raise the spot on average, which the drift takes back."""
        return self.intensity * jnp.expm1(self.mean + self.volatility**2 / 2)


class TracedVariance(NamedTuple):
    """A user's model, with its two methods as they were traced for this call."""

    model: "Model"
    methods: tuple[TracedFunction, TracedFunction]

    @property
    def v0(self) -> Number:
        return self.model.v0

    @property
    def rho(self) -> Number:
        return self.model.rho

    def drift(self, v: Array) -> Array:
        return self.methods[0](self.model, v)

    def volatility(self, v: Array) -> Array:
        return self.methods[1](self.model, v)


class Dynamics(NamedTuple):
    """All that the engine needs of a model."""

    variance: Any  # a `Model` or a `TracedVariance`: it has v0, rho, drift(v) and volatility(v)
    jumps: tuple[Jumps, ...] = ()
    leverages: tuple[Any, ...] = ()  # functions of the spot, or `Stepped` ones. They multiply

    def leverage(self, spot: Array) -> Array:
        """For dynamics that are constant in time."""
        product = jnp.ones_like(spot)
        for each in self.leverages:
            product *= each(spot)
        return product


def _correlation(name: str, x: Number) -> Rule:
    return Rule(name, x, abs(x) <= 1, "between -1 and 1")


class Model(Noun):
    """The base of all models: dv = drift(v) dt + volatility(v) dW.

    A subclass lists its parameters as annotated fields, `v0` and `rho` among them, and defines
    the two functions with `jax.numpy`, elementwise for v ≥ 0. It is then an immutable pytree
    whose parameters are differentiable, and any of them but `v0` may be a `Piecewise`.

    >>> class Cev(Model):
    ...     v0: float
    ...     kappa: float
    ...     theta: float
    ...     xi: float
    ...     rho: float
    ...     power: float
    ...     def drift(self, v):
    ...         return self.kappa * (self.theta - v)
    ...     def volatility(self, v):
    ...         return self.xi * v**self.power
    >>> Cev(0.04, 2, 0.04, 0.6, -0.7, 0.75)
    Cev(v0=0.04, kappa=2, theta=0.04, xi=0.6, rho=-0.7, power=0.75)
    """

    _hooks = ("drift", "volatility")

    def drift(self, v: Array) -> Array:
        """The variance's drift under the pricing measure. It must not be negative at zero."""
        raise NotImplementedError

    def volatility(self, v: Array) -> Array:
        """The variance's volatility. It must vanish at zero."""
        raise NotImplementedError

    if TYPE_CHECKING:  # every subclass has these two fields

        @property
        def v0(self) -> Number: ...
        @property
        def rho(self) -> Number: ...

    def _dynamics(self) -> Dynamics:
        if self._traced is None:
            return Dynamics(self._without_jumps())
        return Dynamics(TracedVariance(self._without_jumps()._with(_traced=None), self._traced))

    def _without_jumps(self) -> Self:
        return self

    def _with_functions_traced(self) -> Self:
        if not self._needs_tracing():
            return self
        dtype, cls = float_dtype(), type(self)
        # The methods see one period at a time, in which every parameter is a single number.
        example = jax.tree.map(
            lambda _: np.ones((), dtype), self._without_jumps(), is_leaf=_is_stepped
        )
        methods = (
            TracedFunction.of_one_number(
                f"{cls.__name__}: {name}",
                lambda m, v, name=name: getattr(m, name)(v),
                dtype,
                example,
            )
            for name in self._hooks
        )
        return self._with(_traced=tuple(methods))

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return () if name == "v0" else (Piecewise,)

    def _check_structure(self) -> None:
        cls = type(self)
        missing = [f"a field {name}" for name in ("v0", "rho") if name not in self._names()]
        for name in ("drift", "volatility"):
            if getattr(cls, name) is getattr(Model, name):
                missing.append(f"a method {name}(self, v)")
        if missing:
            raise ValueError(f"{cls.__name__} must define {' and '.join(missing)}")

    def _is_checked_when_built(self) -> bool:
        # In a batch for `vmap` or `sweep`, a bad member gets NaN and spares the others.
        return not any(self._batch_shapes().values())

    def _batch_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: self._batch_shape_of(name) for name in self._names()}

    def _batch_shape_of(self, name: str) -> tuple[int, ...]:
        value = getattr(self, name)
        return value._batch_shape() if isinstance(value, Stepped) else shape_of(value)

    def _require_single(self) -> None:
        for name, shape in self._batch_shapes().items():
            if shape:
                raise ValueError(
                    f"{type(self).__name__}: {name} must be a single number here, got "
                    f"{show(getattr(self, name))}. For a batch of models use sweep or jax.vmap"
                )

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return {"v0": nonnegative, "rho": _correlation}.get(name, finite)

    def _rules(self) -> Iterator[Rule]:
        for name in self._names():
            yield from self._rules_of(name)

    def _rules_of(self, name: str) -> Iterator[Rule]:
        value, rule = getattr(self, name), self._rule_for(name)
        if isinstance(value, Piecewise):
            yield from value._rules()
            yield schedule(rule(name, value.values))
        else:
            yield rule(name, value)

    def _parameters(self) -> dict[str, Number]:
        """Its numbers and `Piecewise`s by name, with those of any model inside it."""
        return {name: getattr(self, name) for name in self._names()}

    def _with_parameters(self, **changes: Number) -> Self:
        """A copy with some of those replaced, unchecked."""
        return self._with(**changes)

    def _rebuilt(self) -> Self:
        """Built and checked as a user would build it."""

        def checked(value: Any) -> Any:
            if isinstance(value, Piecewise):
                return Piecewise(value.times, value.values)
            return value._rebuilt() if isinstance(value, Model) else value

        return type(self)(**{name: checked(getattr(self, name)) for name in self._names()})

    def _innermost(self) -> "Model":
        return self

    def _pieces(self) -> dict[str, Piecewise]:
        return {name: p for name, p in self.__dict__.items() if isinstance(p, Piecewise)}

    def _breaks(self) -> list[Number]:
        """The times at which a parameter changes, as one array for each that does."""
        return breaks_in(self)

    def _after(self, time: float) -> Self:
        return jax.tree.map(
            lambda leaf: leaf._after(time) if _is_stepped(leaf) else leaf, self, is_leaf=_is_stepped
        )

    def _at(self, time: Number) -> Self:
        """The constant-parameter model in force just after `time`."""
        return in_force(self, [jnp.sum(times <= time) for times in self._breaks()])


M = TypeVar("M", bound=Model)


class Wrapper(Model):
    """A model that adds something to another, its field `model`, and keeps that one's variance."""

    _own: ClassVar[tuple[str, ...]] = ()  # the parameters that it adds

    if TYPE_CHECKING:
        model: Field[Model]

    @property
    def v0(self) -> Number:
        return self.model.v0

    @property
    def rho(self) -> Number:
        return self.model.rho

    def drift(self, v: Array) -> Array:
        return self.model.drift(v)

    def volatility(self, v: Array) -> Array:
        return self.model.volatility(v)

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "model" else (Piecewise,)

    def _check_structure(self) -> None:
        if not isinstance(self.model, Model):
            raise ValueError(
                f"{type(self).__name__}: model must be a model such as Heston(...), "
                f"got {show(self.model)}"
            )

    def _batch_shape_of(self, name: str) -> tuple[int, ...]:
        if name == "model":
            return max(self.model._batch_shapes().values(), key=len)
        return super()._batch_shape_of(name)

    def _rules_of(self, name: str) -> Iterator[Rule]:
        return self.model._rules() if name == "model" else super()._rules_of(name)

    def _with_functions_traced(self) -> Self:
        return self._with(model=self.model._with_functions_traced())

    def _innermost(self) -> Model:
        return self.model._innermost()

    def _inner_names(self) -> dict[str, str]:
        """The inner model's parameters keep their names, but for a prefix where two would clash."""
        inner = self.model._parameters()
        clash = any(name in inner for name in self._own)
        taken = {name for name in inner if clash and name.rpartition(".")[2] in self._own}
        return {"model." * (name in taken) + name: name for name in inner}

    def _parameters(self) -> dict[str, Number]:
        inner = self.model._parameters()
        beneath = {label: inner[name] for label, name in self._inner_names().items()}
        return beneath | {name: getattr(self, name) for name in self._own}

    def _with_parameters(self, **changes: Number) -> Self:
        names = self._inner_names()
        inner = {names[label]: changes.pop(label) for label in list(changes) if label in names}
        return self._with(model=self.model._with_parameters(**inner), **changes)

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return self.model._rule_for(self._inner_names()[name])
