"""A digest of a jaxpr, which is equal only for functions with equal values and derivatives.

A printed jaxpr is not enough. It may omit numbers, and it names a `custom_jvp` or `custom_vjp` rule
without showing what the rule does. So each rule is traced, and its operations are digested too.
"""

import hashlib
import secrets
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

_DEEPEST = 8  # how far rules that use other functions' rules are followed


def _numbers(value: object) -> bytes:
    return np.asarray(value).tobytes()


def _rule(jaxpr: Jaxpr, equation: JaxprEqn) -> object:
    """The traced derivative of one equation of the jaxpr, as a closed jaxpr."""
    inputs = list(dict.fromkeys(x for x in equation.invars if not isinstance(x, Literal)))
    alone = jaxpr.replace(constvars=[], invars=inputs, outvars=equation.outvars, eqns=[equation])

    def floats(*arguments: jax.Array) -> list[jax.Array]:
        results = jax.core.eval_jaxpr(alone, [], *arguments)
        return [each for each in results if jnp.issubdtype(each.dtype, jnp.inexact)]

    def pulled_back(*arguments: jax.Array) -> object:
        results, pull_back = jax.vjp(floats, *arguments)
        return results, [each for each in pull_back(results) if each.dtype != jax.dtypes.float0]

    def pushed_forward(*arguments: jax.Array) -> object:
        tangents = (
            x if jnp.issubdtype(x.dtype, jnp.inexact) else np.zeros(x.shape, jax.dtypes.float0)
            for x in arguments
        )
        return jax.jvp(floats, arguments, tuple(tangents))

    derivative = pushed_forward if "jvp" in equation.primitive.name else pulled_back
    return jax.make_jaxpr(derivative)(*(each.aval for each in inputs))


def _unprinted(value: object, enclosing: tuple[str, ...]) -> Iterator[bytes]:
    """What the text of a jaxpr leaves out. `enclosing` names the rules that it is part of."""
    yield from map(_numbers, getattr(value, "consts", ()))
    jaxpr = getattr(value, "jaxpr", value) if hasattr(value, "consts") else value
    if not isinstance(jaxpr, Jaxpr):
        return
    operands = [*jaxpr.outvars, *(each for equation in jaxpr.eqns for each in equation.invars)]
    yield from (_numbers(each.val) for each in operands if isinstance(each, Literal))
    for equation in jaxpr.eqns:
        for each in jax.tree.leaves(equation.params):
            yield from _unprinted(each, enclosing)
        name = equation.primitive.name
        if "callback" in name:  # Python that runs with the program, and cannot be inspected
            yield secrets.token_bytes(16)
        # A rule usually calls its own function, and there the recursion ends.
        elif name.startswith(("custom_jvp", "custom_vjp")) and str(equation) not in enclosing:
            yield from _of_rule(jaxpr, equation, (*enclosing, str(equation)))


def _of_rule(jaxpr: Jaxpr, equation: JaxprEqn, enclosing: tuple[str, ...]) -> list[bytes]:
    """A rule that cannot be inspected gets a random digest, and so is compiled at every call."""
    if len(enclosing) <= _DEEPEST:
        try:
            rule = _rule(jaxpr, equation)
            return [str(rule).encode(), *_unprinted(rule, enclosing)]
        except Exception:  # whatever a user's rule raises. It matters only if `grad` is called
            pass
    return [secrets.token_bytes(16)]


def digest_of(jaxpr: Jaxpr) -> str:
    return hashlib.sha256(b"".join([str(jaxpr).encode(), *_unprinted(jaxpr, ())])).hexdigest()
