"""What the closed forms do with bad input: raise if it is concrete, give NaN if it is traced."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._contracts import Instrument
from .._market import Market
from .._noun import Noun, Number, broadcast_shape, show


def require_type(verb: str, name: str, value: Any, *allowed: type) -> None:
    # A subclass may change the dynamics or the payoff, and the formula would not know.
    if type(value) not in allowed:
        names = [cls.__name__ for cls in allowed]
        wanted = " or ".join(f"{'an' if name[0] in 'AIOU' else 'a'} {name}" for name in names)
        got = type(value).__name__ if isinstance(value, Noun) else show(value)
        raise ValueError(f"{verb}: {name} must be {wanted}, got {got}")


def check(market: Market, option: Instrument, **arrays: Number) -> None:
    market._require_single()
    broadcast_shape(**arrays, spot=market.spot, **option._arrays())
    market._check()
    option._check()


def nan_unless(sound: Array, value: Array, each: list[Array], shared: Any) -> Array:
    """`value` where it is sound. Elsewhere NaN, and so is its every derivative of any order.

    `each` holds the inputs that have one entry per value, and the pytree `shared` the rest.
    """
    inputs = sum(each) + sum(jnp.sum(leaf) for leaf in jax.tree.leaves(shared))
    return value + jnp.where(sound, 0.0, jnp.nan) * jnp.tanh(inputs)
