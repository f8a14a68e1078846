"""A model as a vector: which entries are free, their bounds, and the optimiser's coordinates."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeVar

import numpy as np

from .._models import Bates, BlackScholes, Garch, Heston, M, Model, Piecewise, ThreeHalves
from .._noun import AnyArray, Number

T = TypeVar("T")

ParameterBounds = Mapping[str, tuple[float, float]]
Fixed = Mapping[str, float] | Iterable[str]

_EVERY_MODEL = {"v0": (1e-5, 16.0), "rho": (-0.999, 0.999)}
# In each model kappa and xi multiply different powers of the variance, so their bounds differ.
_HESTON = {"kappa": (0.01, 50.0), "theta": (1e-5, 16.0), "xi": (0.001, 10.0)}
_VARIANCE: dict[type[Model], ParameterBounds] = {
    Heston: _HESTON,
    Bates: _HESTON,
    BlackScholes: {"volatility": (0.003, 4.0)},
    Garch: _HESTON | {"xi": (0.001, 30.0)},
    ThreeHalves: _HESTON | {"kappa": (0.01, 2000.0), "xi": (0.001, 100.0)},
}
_JUMPS = {"intensity": (0.001, 50.0), "jump_mean": (-2.0, 1.0), "jump_volatility": (0.001, 1.5)}
_OWN_RANGE = 100.0  # a user's own parameter stays within this factor of its start
_SIZES = {"rho": 0.5, "jump_mean": 0.2}  # the scale of a parameter that may change sign


def labelled(model: Model) -> dict[str, float]:
    """The parameters by label, such as "kappa" or "theta[0]". Break times are not included."""
    values: dict[str, float] = {}
    for name, value in model._parameters().items():
        if isinstance(value, Piecewise):
            values |= {f"{name}[{i}]": float(each) for i, each in enumerate(value.values)}
        else:
            values[name] = float(value)
    return values


def with_values(model: M, values: AnyArray) -> M:
    """The inverse of `labelled`, unchecked, for a vector that may be traced."""
    changes: dict[str, Number | Piecewise] = {}
    first = 0
    for name, old in model._parameters().items():
        if isinstance(old, Piecewise):
            changes[name] = old._with(values=values[first : first + len(old.values)])
            first += len(old.values)
        else:
            changes[name] = values[first]
            first += 1
    return model._with_parameters(**changes)


def with_checked_values(model: M, values: np.ndarray) -> M:
    """`with_values` for concrete values, which the model's constructor then checks."""
    return with_values(model, values)._rebuilt()


def name_of(label: str) -> str:
    return label.partition("[")[0]


def _by_label(argument: str, given: Mapping[str, T], labels: list[str]) -> dict[str, T]:
    """Expand a mapping by name, such as "theta", to one by label, such as "theta[0]".

    A name covers all the pieces of a `Piecewise`, except those that have an entry of their own.
    """
    known = list(dict.fromkeys([*map(name_of, labels), *labels]))
    for key in given:
        if key not in known:
            raise ValueError(f"{argument} must name some of {', '.join(known)}; got {key!r}")
    keys = {label: label if label in given else name_of(label) for label in labels}
    return {label: given[key] for label, key in keys.items() if key in given}


def _is_real(value: Any) -> bool:
    if hasattr(value, "dtype") and not np.ndim(value):
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def assigned(argument: str, model: Model, given: Mapping[str, float]) -> Model:
    """The model with some of its numbers replaced."""
    values = labelled(model)
    for label, value in _by_label(argument, given, list(values)).items():
        if not _is_real(value):
            raise ValueError(f"{argument}: {label} must be a number, got {value!r}")
        values[label] = float(value)
    return with_checked_values(model, np.array(list(values.values())))


def _default_bounds(model: Model, label: str, value: float) -> tuple[float, float]:
    inner = model._innermost()
    known = next((each for cls, each in _VARIANCE.items() if isinstance(inner, cls)), {})
    jumps = _JUMPS if model._dynamics().jumps else {}
    if found := {**_EVERY_MODEL, **known, **jumps}.get(name_of(label).rpartition(".")[2]):
        return found
    if value == 0:
        raise ValueError(
            f"{label} starts at 0, which gives no scale for its bounds: "
            f"pass bounds={{{label!r}: (low, high)}}, or fix it"
        )
    low, high = sorted((value / _OWN_RANGE, value * _OWN_RANGE))
    return low, high


def _given_bounds(model: Model, label: str, given: object) -> tuple[float, float]:
    pair = list(given) if isinstance(given, Iterable) and not _is_real(given) else []
    if len(pair) != 2 or not all(map(_is_real, pair)) or not -np.inf < pair[0] < pair[1] < np.inf:
        raise ValueError(
            f"bounds: {label} must be two finite numbers (low, high) with low < high, got "
            f"{given!r}. To hold a parameter, fix it"
        )
    low, high = map(float, pair)
    rule = model._rule_for(name_of(label))(label, np.array([low, high]))
    if not np.all(rule.holds):
        raise ValueError(f"bounds: {label} must be {rule.allowed}, got {given!r}")
    return low, high


@dataclasses.dataclass(frozen=True)
class ParameterSpace:
    """The free parameters with their bounds, and the coordinates that the optimiser works in.

    The coordinate of a parameter with a positive lower bound is its logarithm. Any other parameter
    is divided by a typical size. So a step of 1 is a large change in every direction.
    """

    start: Model
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, start: Model, fixed: Fixed, bounds: ParameterBounds | None) -> Self:
        if isinstance(fixed, Mapping):
            start = assigned("fixed", start, fixed)
        names = [fixed] if isinstance(fixed, str) else fixed
        names = list(names) if isinstance(names, Iterable) else [names]
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f'fixed must be as in ["kappa"] or {{"kappa": 2.0}}, got {fixed!r}')
        if not isinstance(bounds, Mapping | None):
            raise ValueError(f'bounds must be as in {{"kappa": (0.1, 10)}}, got {bounds!r}')
        values = labelled(start)
        held = _by_label("fixed", dict.fromkeys(names), list(values))
        given = _by_label("bounds", bounds or {}, list(values))
        given = {label: _given_bounds(start, label, pair) for label, pair in given.items()}
        free = {
            label: given.get(label) or _default_bounds(start, label, value)
            for label, value in values.items()
            if label not in held
        }
        if not free:
            raise ValueError(f"fixed must leave a parameter free, got {fixed!r}")
        return cls(start, free)

    @property
    def free(self) -> np.ndarray:
        """Which entries of `labelled(start)` are free, as a mask."""
        return np.array([label in self.bounds for label in labelled(self.start)])

    @property
    def _limits(self) -> np.ndarray:
        return np.array(list(self.bounds.values())).T

    @property
    def _logarithmic(self) -> np.ndarray:
        return self._limits[0] > 0

    @property
    def _size(self) -> np.ndarray:
        start = np.array([*labelled(self.start).values()])[self.free]
        known = np.array([_SIZES.get(name_of(label), 0) for label in self.bounds])
        width = np.diff(self._limits, axis=0)[0]
        return np.where(known > 0, known, np.where(start != 0, abs(start), width / 4))

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(self._logarithmic, values, 1))
        return np.where(self._logarithmic, logs, values / self._size)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds, in coordinates."""
        low, high = map(self._coordinates, self._limits)
        return low, high

    def point(self, model: Model) -> np.ndarray:
        """The coordinates of a model's free parameters, clipped to the bounds."""
        values = np.array([*labelled(model).values()])[self.free]
        return self._coordinates(np.clip(values, *self._limits))

    def values(self, point: np.ndarray) -> np.ndarray:
        """All the model's parameters at this point, including the fixed ones."""
        values = np.array([*labelled(self.start).values()])
        powers = np.exp(np.where(self._logarithmic, point, 0))
        free = np.where(self._logarithmic, powers, point * self._size)
        values[self.free] = np.clip(free, *self._limits)
        return values

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each free parameter with respect to its coordinate."""
        return np.where(self._logarithmic, self.values(point)[self.free], self._size)
