"""`Model`: the base class, which defines the variance by its drift and its volatility."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._noun import (
    Noun,
    Number,
    Rule,
    finite,
    float_dtype,
    nonnegative,
    numpy_for,
    schedule,
    shape_of,
    show,
)
from .._stage.function import TracedFunction
from .._time.same import is_by
from .dynamics import Dynamics, TracedVariance

# Pickles of earlier releases look for `Piecewise` in this module.
from .piecewise import Piecewise, Stepped, breaks_in, in_force, is_stepped


def _correlation(name: str, x: Number) -> Rule:
    return Rule(name, x, (x >= -1) & (x <= 1), "between -1 and 1")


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

    _hooks: ClassVar[tuple[str, ...]] = ("drift", "volatility")
    _level: ClassVar[str] = "v0"  # the parameter that sets today's volatility: see `vega.py`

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

    def _level_per_volatility(self) -> Number:
        return 2 * numpy_for(self.v0).sqrt(self.v0)

    def _level_shift(self, of_volatility: float) -> Number:
        return (self.v0**0.5 + of_volatility) ** 2 - self.v0

    def _without_jumps(self) -> Self:
        return self

    def _with_functions_traced(self) -> Self:
        if not self._needs_tracing():
            return self
        dtype, cls = float_dtype(), type(self)
        # The methods see one period at a time, in which every parameter is a single number.
        example = jax.tree.map(
            lambda _: np.ones((), dtype), self._without_jumps(), is_leaf=is_stepped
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
        # A batch for `vmap` or `sweep` is not checked here. A bad member prices as NaN, so that the
        # others are still priced.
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

    def _parameters(self) -> dict[str, Number | Piecewise]:
        """Its parameters by name, including those of any model that it wraps."""
        return {name: getattr(self, name) for name in self._names()}

    def _with_parameters(self, **changes: Number | Piecewise) -> Self:
        """A copy with some of `_parameters` replaced, without checking them."""
        return self._with(**changes)

    def _rebuilt(self) -> Self:
        """A copy made through the constructors, so that all their checks run."""

        def checked(value: object) -> object:
            if isinstance(value, Piecewise):
                return Piecewise(value.times, value.values)
            return value._rebuilt() if isinstance(value, Model) else value

        return type(self)(**{name: checked(getattr(self, name)) for name in self._names()})

    def _innermost(self) -> "Model":
        return self

    def _pieces(self) -> dict[str, Piecewise]:
        return {name: p for name, p in self.__dict__.items() if isinstance(p, Piecewise)}

    def _breaks(self) -> list[Array]:
        """The times at which parameters change, as one array for each time-dependent parameter."""
        return breaks_in(self)

    def _after(self, time: float) -> Self:
        return jax.tree.map(
            lambda leaf: leaf._after(time) if is_stepped(leaf) else leaf, self, is_leaf=is_stepped
        )

    def _at(self, time: Number) -> Self:
        """The constant-parameter model in force just after `time`."""
        return in_force(self, [jnp.sum(is_by(times, time)) for times in self._breaks()])


M = TypeVar("M", bound=Model)
