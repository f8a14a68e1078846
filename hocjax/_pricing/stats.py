"""The work behind a price."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray
from .._pde.linear.implicit import Effort


def of_all_states(effort: Array) -> Array:
    """Combine the `Effort`s of a solve's states, given with the shape (…, states, fields).

    Solves can have different numbers of states, so this has to be done before they are stacked.
    """
    solves, iterations, residual = jnp.moveaxis(effort, -1, 0)
    return jnp.stack([solves.sum(axis=-1), iterations.sum(axis=-1), residual.max(axis=-1)], -1)


class _Triple(NamedTuple):
    solves: int
    implicit_steps: Array
    residual: Array


@jax.tree_util.register_pytree_node_class
class Stats(_Triple):
    """The work behind `.price`, not counting the error estimate's.

    As a tuple, it unpacks to `solves`, `implicit_steps` and `residual`.

    Attributes:
        solves: The number of times that the pricing equation was solved.
        implicit_steps: The number of linear systems solved.
        residual: The largest relative residual of any of those systems.
        iterations: The total of BiCGSTAB's iterations. The preconditioner's first solution does
            not count as one. Without jumps that solution is exact, so there are rarely any.
    """

    iterations: Array | None = None

    @classmethod
    def of(cls, efforts: list[AnyArray]) -> Self:
        """From arrays of shape (solves, …, fields of an `Effort`)."""
        each = [Effort(*jnp.moveaxis(effort, -1, 0)) for effort in efforts]
        steps, iterations = (sum(jnp.sum(effort[k], axis=0) for effort in each) for k in range(2))
        residual = jnp.stack([jnp.max(effort.residual, axis=0) for effort in each]).max(axis=0)
        counts = (jnp.asarray(count).astype(jnp.int32) for count in (steps, iterations))
        return cls.tree_unflatten(
            None, (sum(map(len, efforts)), next(counts), residual, next(counts))
        )

    def tree_flatten(self) -> tuple[tuple, None]:
        return (*self, self.iterations), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple) -> Self:
        stats = cls(*children[:3])
        stats.iterations = children[3]
        return stats

    def __repr__(self) -> str:
        fields = self._asdict() | {"iterations": self.iterations}
        return f"Stats({', '.join(f'{name}={value}' for name, value in fields.items())})"
