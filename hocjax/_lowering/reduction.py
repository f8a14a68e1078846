"""`Reduction`: a built-in contract's rules, rearranged so that the PDE needs fewer layers."""

from typing import TYPE_CHECKING, Self

from jax import Array

from .._claims.fixings import FixingRules
from .._claims.layers import Layers, Reach
from .._noun import Noun, Number


class Reduction:
    """Mixed into a `PathContract` that has the price of another, but not its payments.

    Its running number and its spot may be in any unit, and it may pay an amount as soon as that is
    known. So only the PDE can use it.
    """

    if TYPE_CHECKING:

        def _with(self, **changes: object) -> Self: ...

    @classmethod
    def of(cls, contract: Noun, **changes: object) -> Self:
        """With the contract's terms, apart from these changes."""
        return object.__new__(cls)._with(**vars(contract) | changes)

    def deferred(self, index: Array, spot: Array, running: Array) -> Number:
        """An amount that is known on this date, and paid at maturity."""
        return 0.0

    def layers(self, rules: FixingRules, count: int, reach: Reach) -> Layers:
        """The `count` running numbers at which the PDE is solved, if it needs several."""
        raise NotImplementedError
