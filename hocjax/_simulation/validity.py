"""Bad numbers, and derivatives that a simulation does not have. Both are NaN under a transform."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._contracts.sheet import where
from .._noun import AnyArray, Noun, Number, Rule, as_arrays, elementwise, is_traced, numpy_for
from .._stage import untraced


def one_if_valid(nouns: Iterable[Noun], rules: Iterable[Rule] = ()) -> AnyArray:
    """1, or NaN if a traced number breaks a rule. A concrete one raises `ValueError`."""
    valid: Any = True
    for noun in nouns:
        noun._check()
        rules = [*rules, *(untraced(noun)._rules() if is_traced(noun) else ())]
    for rule in rules:
        valid = elementwise("logical_and", valid, numpy_for(rule.holds).all(rule.holds))
    return as_arrays(where(valid, 1.0, np.nan))


@jax.custom_jvp
def unknown_slope(source: Number) -> Any:
    """Zero, with a derivative of NaN by whatever `source` depends on."""
    return numpy_for(source).zeros_like(source)


unknown_slope.defjvp(lambda primals, tangents: (unknown_slope(*primals), np.nan * tangents[0]))
