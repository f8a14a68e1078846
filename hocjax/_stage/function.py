"""A user's function of the spot, in a form that stages can take as an argument.

A stage compiled for a Python function would go stale when a variable that the function reads
changes, would miss derivatives by such a variable, and would be compiled again for every new
lambda. So the function is traced at each call, and is then known by its operations.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _inner_constants(jaxpr: Any) -> Iterator[bytes]:
    """Those of jitted functions inside it, which its text leaves out."""
    for equation in jaxpr.eqns:
        for value in jax.tree.leaves(equation.params):
            yield from (np.asarray(each).tobytes() for each in getattr(value, "consts", ()))
            if hasattr(value, "eqns"):
                yield from _inner_constants(value)


@dataclasses.dataclass(frozen=True)
class _Operations:
    digest: str
    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    dtypes: list[Any] = dataclasses.field(compare=False, repr=False)  # of its constants


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TracedFunction:
    operations: _Operations = dataclasses.field(metadata={"static": True})
    constants: list[Any]
    parameters: list[Any]

    @classmethod
    def of(cls, name: str, function: Callable, dtype: Any) -> "TracedFunction":
        """`function` is a `jax.tree_util.Partial`, and `name` says whose it is in an error."""
        flattened: Any = jax.tree.flatten(function)
        parameters, structure = flattened

        def at(spot: Array, *parameters: Any) -> Array:
            return jnp.asarray(structure.unflatten(parameters)(spot), dtype)

        try:
            closed = jax.make_jaxpr(at)(np.ones((), dtype), *parameters)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                f"{name} must be written with jax.numpy, as in jnp.maximum and jnp.where, "
                f"not with NumPy, max or if: {str(error).splitlines()[0]}"
            ) from None
        if shape := closed.out_avals[0].shape:
            raise ValueError(f"{name} must give one number for each spot, got shape {shape}")
        content = b"".join([str(closed.jaxpr).encode(), *_inner_constants(closed.jaxpr)])
        dtypes = [each.dtype for each in closed.consts]
        operations = _Operations(hashlib.sha256(content).hexdigest(), closed.jaxpr, dtypes)
        return cls(operations, list(closed.consts), parameters)

    def __call__(self, spot: Array) -> Array:
        jaxpr = self.operations.jaxpr
        # On their way here all numbers are made floats, indices and masks among them.
        constants = [*map(jnp.astype, self.constants, self.operations.dtypes)]

        def at(spot: Array) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, spot, *self.parameters)[0]

        return jax.vmap(at)(jnp.ravel(spot)).reshape(jnp.shape(spot))
