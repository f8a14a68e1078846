"""Finding out whether a user's function reads past the end of an array.

JAX answers such a read with the last entry. That is harmless if the function then discards it, as
in `jnp.where(index < 3, coupons[index], 0)`. So the function is run a second time, with another
number in place of each such read, and the two results are compared.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn

from .function import TracedFunction


def _is_a_read(equation: JaxprEqn) -> bool:
    """Whether it indexes an array without saying what should happen out of range."""
    unchecked = equation.params.get("mode") == lax.GatherScatterMode.PROMISE_IN_BOUNDS
    name = equation.primitive.name
    return name == "dynamic_slice" or (name == "gather" and unchecked)


def _has_a_read(jaxpr: Jaxpr) -> bool:
    return any(
        _has_a_read(each.params["jaxpr"].jaxpr)
        if each.primitive.name == "jit"
        else _is_a_read(each)
        for each in jaxpr.eqns
    )


def indexes_an_array(function: TracedFunction) -> bool:
    return _has_a_read(function.operations.jaxpr)


def _spoiled_read(equation: JaxprEqn) -> Callable[..., Array]:
    def read(array: Array, *starts: Array) -> Array:
        sizes = equation.params["slice_sizes"]
        if equation.primitive.name == "gather":
            where = starts[0], equation.params["dimension_numbers"], sizes
            inside = lax.gather(jnp.ones_like(array, bool), *where, mode="fill", fill_value=False)
        else:
            fits = [i + size <= n for i, size, n in zip(starts, sizes, array.shape, strict=True)]
            inside = jnp.all(jnp.array(fits))
        last = equation.primitive.bind(array, *starts, **equation.params)
        other = ~last if last.dtype == bool else jnp.where(jnp.isfinite(last), 2 * last + 1, 1)
        return jnp.where(inside, last, other)

    return read


def _spoiled(jaxpr: Jaxpr) -> Jaxpr:
    def changed(equation: JaxprEqn) -> JaxprEqn:
        function: Callable
        if equation.primitive.name == "jit":
            inner = equation.params["jaxpr"]
            function = partial(jax.core.eval_jaxpr, _spoiled(inner.jaxpr), inner.consts)
        elif _is_a_read(equation):
            function = _spoiled_read(equation)
        else:
            return equation
        operands = (each.aval for each in equation.invars)
        (call,) = jax.make_jaxpr(jax.jit(function))(*operands).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)

    return jaxpr.replace(eqns=[*map(changed, jaxpr.eqns)])


def with_overruns_spoiled(function: TracedFunction) -> TracedFunction:
    """The same function, except that a read past an array's end gives a different number."""
    own = function.operations
    operations = dataclasses.replace(own, digest=f"{own.digest} spoiled", jaxpr=_spoiled(own.jaxpr))
    return dataclasses.replace(function, operations=operations)
