"""A user's Python function, in a form that a stage can take as an argument.

A stage that was compiled for the function itself would go stale when a variable that the function
reads changes. It would also miss derivatives with respect to that variable, and be compiled again
for every new lambda. So the function is traced at each call, and identified by its operations.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr
from jax.tree_util import Partial, PyTreeDef

from .digest import digest_of


@dataclasses.dataclass(frozen=True)
class Operations:
    """A function's jaxpr. Two are equal if their operations, numbers and derivative rules are."""

    digest: str
    results: PyTreeDef
    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TracedFunction:
    operations: Operations = dataclasses.field(metadata={"static": True})
    constants: list[Array]  # the arrays and traced numbers that it closes over
    parameters: list[Array]  # the arguments that a `Partial` binds

    @classmethod
    def of(cls, name: str, function: Callable, *examples: object) -> "TracedFunction":
        """Trace `function` for arguments like `examples`. Error messages call it `name`."""
        bound = function if isinstance(function, Partial) else Partial(function)
        try:
            closed, results = jax.make_jaxpr(lambda f, *x: f(*x), return_shape=True)(
                bound, *examples
            )
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ValueError(
                f"{name} must be written with jax.numpy, as in jnp.maximum and jnp.where, "
                f"not with NumPy, max or if: {str(error).splitlines()[0]}"
            ) from None
        operations = Operations(digest_of(closed.jaxpr), jax.tree.structure(results), closed.jaxpr)
        return cls(operations, list(closed.consts), jax.tree.leaves(bound))

    @classmethod
    def of_one_number(
        cls, name: str, function: Callable, dtype: np.dtype, *terms: object
    ) -> "TracedFunction":
        """For `function(*terms, x)`, which gives a number for each spot or variance x."""

        def as_float(function: Partial, *arguments: object) -> Array:
            value = jnp.asarray(function(*arguments), dtype)
            if value.shape:
                raise ValueError(
                    f"{name} must give one number for each spot, got shape {value.shape}"
                )
            return value

        bound = function if isinstance(function, Partial) else Partial(function)
        return cls.of(name, Partial(as_float, bound), *terms, np.ones((), dtype))

    def once(self, *arguments: object) -> Any:
        """Call the function, on arguments with the shapes that it was traced for."""
        jaxpr = self.operations.jaxpr
        given = [*self.constants, *self.parameters, *jax.tree.leaves(arguments)]
        # The engine converts all numbers to floats, indices and masks included. Convert them back.
        wanted: list[Any] = [each.aval for each in (*jaxpr.constvars, *jaxpr.invars)]
        typed = [jnp.astype(x, each.dtype) for x, each in zip(given, wanted, strict=True)]
        count = len(self.constants)
        results = jax.core.eval_jaxpr(jaxpr, typed[:count], *typed[count:])
        return self.operations.results.unflatten(results)

    def __call__(self, *arguments: object) -> Array:
        """Apply the function elementwise over the last argument, whose arrays share one shape.

        That shape becomes the last axes of the result.
        """
        *terms, points = arguments
        shape = jnp.shape(jax.tree.leaves(points)[0])
        each = jax.vmap(lambda point: self.once(*terms, point), out_axes=-1)
        flat = each(jax.tree.map(jnp.ravel, points))
        return flat.reshape(flat.shape[:-1] + shape)
