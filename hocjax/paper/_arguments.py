"""Argument checks for the paper's functions, and evaluation in chunks of a fixed size."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models import Heston
from .._noun import (
    Number,
    Rule,
    as_arrays,
    as_number,
    broadcast_shape,
    finite,
    float_dtype,
    positive,
    show,
)


def fraction(name: str, x: Number) -> Rule:
    return Rule(name, x, (x >= 0) & (x <= 1), "between 0 and 1")


_RULES = {"y": positive, "h": positive, "k": positive, "mu": fraction}


def require_float64(owner: str) -> None:
    if float_dtype() != np.float64:
        raise ValueError(
            f'{owner} needs float64, got float32. Run jax.config.update("jax_enable_x64", True)'
        )


def require_heston(owner: str, model: object) -> None:
    if not isinstance(model, Heston) or model._pieces():
        raise ValueError(f"{owner}: model must be a Heston with constant parameters, got {model!r}")
    model._require_single()
    model._check()


def positive_xi(model: Heston) -> Rule:
    return Rule("xi", model.xi, model.xi > 0, "positive, since the mesh is in y = variance / xi")


def enforce(owner: str, *rules: Rule) -> None:
    """Raise for the first concrete number that breaks its rule."""
    for rule in rules:
        if rule.is_known_to_fail():
            raise ValueError(f"{owner}: {rule.name} must be {rule.allowed}, got {show(rule.value)}")


def checked(owner: str, model: Heston, **named: object) -> list[Any]:
    """Check the model and the named numbers, and return them as arrays of the working dtype."""
    require_heston(owner, model)
    numbers = {name: as_number(f"{owner}: {name}", value) for name, value in named.items()}
    broadcast_shape(**numbers)
    with jax.ensure_compile_time_eval():
        enforce(
            owner, positive_xi(model), *(_RULES.get(n, finite)(n, x) for n, x in numbers.items())
        )
    return as_arrays([model, *numbers.values()])


def one_or_nan(model: Heston, **named: Array) -> Array:
    """1 for valid arguments and otherwise NaN, as a factor for results whose inputs are traced."""
    rules = [positive_xi(model), *(_RULES.get(n, finite)(n, x) for n, x in named.items())]
    valid = model._valid() & jnp.all(jnp.stack([rule.holds for rule in rules]))
    return jnp.where(valid, 1.0, jnp.nan)


def in_chunks(function: Callable[..., Any], size: int, *vectors: object) -> Any:
    """Apply an elementwise function to equally long vectors, `size` entries at a time.

    The last chunk is padded, so the function compiles for one length only. Arguments and results
    may be pytrees.
    """
    count = len(jax.tree.leaves(vectors)[0])
    padded = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    parts = [function(*jax.tree.map(lambda x, i=i: x[i], vectors)) for i in padded]
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *parts)
