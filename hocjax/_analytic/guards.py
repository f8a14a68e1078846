"""What the closed forms do with bad input: raise if it is concrete, give NaN if it is traced."""

import jax
import jax.numpy as jnp
from jax import Array

from .._contracts import Instrument
from .._market import Market
from .._noun import Noun, Number, broadcast_shape, show


def require_type(verb: str, name: str, value: object, *allowed: type) -> None:
    # Subclasses are refused: they may have dynamics or a payoff that the formula does not describe.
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


def nan_unless(sound: Array, value: Array, each: list[Array], shared: object) -> Array:
    """`value` where `sound` is true. Elsewhere NaN, with NaN derivatives of every order.

    The NaN is multiplied by a function of the inputs, so that it reaches the derivatives with
    respect to each of them. `each` lists the inputs that have one entry per value, and `shared` is
    a pytree of those that all the values depend on.
    """
    inputs = sum(each) + sum(jnp.sum(leaf) for leaf in jax.tree.leaves(shared))
    # Sound inputs can add up to NaN, as bounds of inf and -inf do, so their sum is left out.
    return value + jnp.where(sound, 0.0, jnp.nan) * jnp.tanh(jnp.where(sound, 0.0, inputs))
