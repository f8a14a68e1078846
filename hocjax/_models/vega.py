"""Vega: the derivative by today's volatility, which is √v0 or the whole of a `BlackScholes`'s.

The parameter that sets it is the model's *level*.
"""

from .._noun import Number
from .base import M, Model
from .piecewise import Piecewise


def level_of(model: Model) -> Number | Piecewise:
    return model._parameters()[model._innermost()._level]


def with_level_raised(model: M, shift: Number) -> M:
    """Every piece of a `Piecewise` level rises by the same amount."""
    level = level_of(model)
    raised = (
        level._with(values=level.values + shift) if isinstance(level, Piecewise) else level + shift
    )
    return model._with_parameters(**{model._innermost()._level: raised})


def with_volatility_raised(model: M, shift: float) -> M:
    return with_level_raised(model, model._innermost()._level_shift(shift))


def slope_by_level(slopes: Model) -> Number:
    """The derivative by that shift, from a model that holds each parameter's."""
    slope = level_of(slopes)
    return slope.values.sum(axis=-1) if isinstance(slope, Piecewise) else slope


def level_per_volatility(model: Model) -> Number:
    """The factor that turns the derivative by the level into vega."""
    return model._innermost()._level_per_volatility()
