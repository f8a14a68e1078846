"""Local-stochastic volatility: a function of the spot and time that scales the volatility."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import (
    Number,
    Rule,
    as_function,
    float_dtype,
    increasing,
    positive,
    require_sequence,
    schedule,
)
from .._stage.function import TracedFunction
from .._time.same import is_by
from .._types import Field, Numbers
from .base import Model
from .dynamics import Dynamics
from .piecewise import Stepped
from .wrapper import Wrapper


def _curvatures(widths: Array, slopes: Array) -> Array:
    """A natural cubic spline's second derivatives at its knots, by Thomas's algorithm."""

    def eliminate(above: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        left, right, bend = row
        pivot = 2 * (left + right) - left * above[0]
        scaled = right / pivot, (6 * bend - left * above[1]) / pivot
        return scaled, scaled

    def substitute(below: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (row[1] - row[0] * below,) * 2

    zero = jnp.zeros((), widths.dtype)
    rows = lax.scan(eliminate, (zero, zero), (widths[:-1], widths[1:], jnp.diff(slopes)))[1]
    return jnp.pad(lax.scan(substitute, zero, rows, reverse=True)[1], 1)


class LeverageCurve(NamedTuple):
    """One time piece of a `Leverage`. ln L is a natural cubic spline in ln S.

    Beyond the first or last knot it continues with the same slope and no curvature at first, and
    then flattens out within a few widths of the outermost interval.
    """

    spots: Array
    values: Array

    def __call__(self, spot: Array) -> Array:
        if len(self.spots) == 1:
            return jnp.full_like(spot, self.values[0])
        knots, logs, z = jnp.log(self.spots), jnp.log(self.values), jnp.log(spot)
        widths = jnp.diff(knots)
        slopes = jnp.diff(logs) / widths
        curvatures = _curvatures(widths, slopes)
        i = jnp.searchsorted(knots[1:-1], z, method="compare_all")
        width, left, right = widths[i], curvatures[i], curvatures[i + 1]
        along = (z - knots[i]) / width
        t = jnp.where(along < 0, 0, jnp.where(along > 1, 1, along))
        bend = width**2 / 6 * t * (t - 1) * (left * (2 - t) + right * (1 + t))
        slope = slopes[i] + width / 6 * (left * (1 - 3 * (1 - t) ** 2) + right * (3 * t**2 - 1))
        return jnp.exp(logs[i] + width * (slopes[i] * t + slope * jnp.tanh(along - t)) + bend)


class Leverage(Stepped):
    """A tabulated leverage function: smooth in ln S, and flat far beyond the table's spots.

    Args:
        times: The times at which it changes, as for `Piecewise`. May be empty.
        spots: Increasing spots: one list, or a row for each piece.
        values: The leverage at those spots, with a row for each piece.

    >>> leverage = Leverage([0.5], [80, 100, 125], [[1.2, 1, 0.9], [1.1, 1, 1]])
    >>> print(f"{leverage(80.0, time=0.75):.2f}")
    1.10
    """

    times: Field[Numbers]
    spots: Field[Numbers]
    values: Field[Numbers]

    def __call__(self, spot: Numbers, time: float = 0.0) -> Array:
        """The leverage at an array of spots, just after one time."""
        return self._piece(jnp.sum(is_by(self.times, time)))(jnp.asarray(spot, float_dtype()))

    def _check_structure(self) -> None:
        require_sequence("Leverage: times", self.times)
        require_sequence("Leverage: spots", self.spots)
        pieces, count = self.times.shape[-1] + 1, self.spots.shape[-1]
        if not count or np.shape(self.values)[-2:] != (pieces, count):
            raise ValueError(
                f"Leverage: values must have a row for each of the {pieces} pieces (one more than "
                f"times) and an entry for each of the {count} spots, of which there must be one "
                f"or more, got shape {np.shape(self.values)}"
            )
        if self.spots.shape[:-1] not in ((), (pieces,), self.values.shape[:-1]):
            raise ValueError(
                f"Leverage: spots must be one list, or a row for each of the {pieces} pieces, "
                f"got shape {self.spots.shape}"
            )

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.values)[:-2] or np.shape(self.times)[:-1]

    def _own_axes(self) -> dict[str, int]:
        # In a stacked batch, every field starts with the batch's axes.
        stacked = self.times.ndim - 1
        return {"times": 1, "spots": min(max(self.spots.ndim - stacked, 1), 2), "values": 2}

    def _rules(self) -> Iterator[Rule]:
        for name in ("times", "spots", "values"):
            yield schedule(positive(name, getattr(self, name)))
        yield increasing("times", self.times)
        yield increasing("spots", self.spots)

    def _pieces_from(self, first: int) -> dict[str, Number]:
        names = (name for name, axes in self._own_axes().items() if axes == 2)
        return {name: getattr(self, name)[..., first:, :] for name in names}

    def _piece(self, index: Number) -> LeverageCurve:
        spots, values = jnp.asarray(self.spots), jnp.asarray(self.values)
        return LeverageCurve(spots if spots.ndim == 1 else spots[index], values[index])


class WithLeverage(Wrapper):
    """Any model, with the spot's volatility scaled by a leverage: dS/S = … + L √v dW.

    L is a function of the spot's level, not of moneyness, and is held fixed in the Greeks.

    Args:
        model: The model of the variance, with any jumps.
        leverage: A `Leverage`, or a positive function of the spot, written with `jax.numpy`. The
            arguments that a `jax.tree_util.Partial` binds are differentiable parameters.
    """

    model: Field[Model]
    leverage: Field[Leverage | Callable[[Array], Array]]

    def __post_init__(self) -> None:
        if not isinstance(self.leverage, Leverage):
            allowed = "a Leverage(...) or a function of the spot"
            self.__dict__["leverage"] = as_function(
                "WithLeverage: leverage", self.leverage, allowed
            )
        super().__post_init__()

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,)

    def _batch_shape_of(self, name: str) -> tuple[int, ...]:
        is_function = name == "leverage" and not isinstance(self.leverage, Leverage)
        return () if is_function else super()._batch_shape_of(name)

    def _rules(self) -> Iterator[Rule]:
        yield from self.model._rules()
        if isinstance(self.leverage, Leverage):
            yield from self.leverage._rules()

    def _with_functions_traced(self) -> Self:
        traced = super()._with_functions_traced()
        if isinstance(self.leverage, Leverage | TracedFunction):
            return traced
        function = TracedFunction.of_one_number(
            "WithLeverage: leverage", self.leverage, float_dtype()
        )
        return traced._with(leverage=function)

    def _dynamics(self) -> Dynamics:
        beneath = self.model._dynamics()
        return beneath._replace(leverages=(*beneath.leverages, self.leverage))
