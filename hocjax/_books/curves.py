"""A rate or a dividend yield as the numbers that a sensitivity moves."""

from .._market import Curve
from .._noun import Number


def zero_rates(curve: Number | Curve) -> Number:
    return curve.zero_rates if isinstance(curve, Curve) else curve


def with_zero_rates(curve: Number | Curve, rates: Number) -> Number | Curve:
    return curve._with(zero_rates=rates) if isinstance(curve, Curve) else rates
