"""Variance dynamics. A model is a drift and a volatility; it knows no grid."""

from collections.abc import Callable, Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._noun import (
    Noun,
    Number,
    Rule,
    finite,
    increasing,
    nonnegative,
    positive,
    require_sequence,
    schedule,
    shape_of,
    show,
)


class Piecewise(Noun):
    """A parameter that is constant between breaks.

    `values[0]` holds until `times[0]`, and `values[-1]` from `times[-1]` on.

    >>> Piecewise([0.5], [0.04, 0.09])
    Piecewise(times=[0.5], values=[0.04, 0.09])
    """

    times: Number
    values: Number

    def _check_structure(self) -> None:
        require_sequence("Piecewise: times", self.times)
        require_sequence("Piecewise: values", self.values)
        breaks, pieces = self.times.shape[-1], self.values.shape[-1]
        if pieces != breaks + 1:
            raise ValueError(
                f"Piecewise: values must have one more entry than times, "
                f"got {pieces} values for {breaks} times"
            )

    def _is_checked_when_built(self) -> bool:
        return not self._batch_shape()

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.values)[:-1] or np.shape(self.times)[:-1]

    def _rules(self) -> Iterator[Rule]:
        yield schedule(positive("times", self.times))
        yield increasing("times", self.times)
        yield schedule(finite("values", self.values))

    def _at(self, time: Number) -> Array:
        return jnp.asarray(self.values)[jnp.sum(self.times <= time)]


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

    def drift(self, v: Array) -> Array:
        """The variance's drift under the pricing measure. It must not be negative at zero."""
        raise NotImplementedError

    def volatility(self, v: Array) -> Array:
        """The variance's volatility. It must vanish at zero."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Number:
        # Parameters differ from one subclass to the next; this tells type checkers so.
        raise AttributeError(f"{type(self).__name__} has no parameter {name!r}")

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
        values = {name: getattr(self, name) for name in self._names()}
        return {
            name: value._batch_shape() if isinstance(value, Piecewise) else shape_of(value)
            for name, value in values.items()
        }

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
            value, rule = getattr(self, name), self._rule_for(name)
            if isinstance(value, Piecewise):
                yield from value._rules()
                yield schedule(rule(name, value.values))
            else:
                yield rule(name, value)

    def _pieces(self) -> dict[str, Piecewise]:
        return {name: p for name, p in self.__dict__.items() if isinstance(p, Piecewise)}

    def _breaks(self) -> list[Number]:
        """The times at which a parameter changes, as one array for each that does."""
        return [piecewise.times for piecewise in self._pieces().values()]

    def _at(self, time: Number) -> Self:
        """The constant-parameter model in force just after `time`."""
        return self._with(**{name: p._at(time) for name, p in self._pieces().items()})


class _MeanReverting(Model):
    v0: Number
    kappa: Number
    theta: Number
    xi: Number
    rho: Number

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return nonnegative if name in ("kappa", "theta", "xi") else super()._rule_for(name)


class Heston(_MeanReverting):
    """dv = κ(θ − v) dt + ξ √v dW, where dW has correlation ρ with the spot's noise.

    `v0` and `theta` are variances. Feller's condition 2κθ ≥ ξ² need not hold.
    """

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * jnp.sqrt(v)


class Garch(_MeanReverting):
    """The GARCH diffusion: dv = κ(θ − v) dt + ξ v dW."""

    def drift(self, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * v


class ThreeHalves(_MeanReverting):
    """The 3/2 model: dv = κ v (θ − v) dt + ξ v^(3/2) dW."""

    def drift(self, v: Array) -> Array:
        return self.kappa * v * (self.theta - v)

    def volatility(self, v: Array) -> Array:
        return self.xi * v * jnp.sqrt(v)
