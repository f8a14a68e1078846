"""`Payoff`: a European contract that pays any function of the spot."""

import dataclasses
from collections.abc import Callable, Iterator

from jax import Array

from ..._noun import Number, Rule, as_function, nonnegative, positive, schedule
from ..._types import Field, Numbers, Times, default
from ..base import Instrument
from ..past import Past
from .contract import Contract


class Payoff(Contract):
    """Pays a function of the spot at maturity.

    Args:
        function: The payoff as a function of the spot, written with `jax.numpy`. The price can be
            differentiated by any arguments that a `jax.tree_util.Partial` binds.
        maturity: In years, or a date. It may be an array.
        kinks: The spots at which the function, or its slope, is discontinuous. Leaving one out
            costs accuracy, which the error estimate shows.
    """

    function: Callable[[Array], Array]
    maturity: Field[Times]
    _: dataclasses.KW_ONLY
    kinks: Field[Numbers] = default(())

    schedules = ("function", "kinks")
    _times = ("maturity",)

    def __post_init__(self) -> None:
        allowed = "a function of the spot"
        self.__dict__["function"] = as_function("Payoff: function", self.function, allowed)
        super().__post_init__()

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "function" else ()

    @property
    def levels(self) -> list[Number]:
        return [self.kinks]

    def payoff(self, spot: Array) -> Array:
        return self.function(spot)

    def _rules(self) -> Iterator[Rule]:
        yield nonnegative("maturity", self.maturity)
        yield schedule(positive("kinks", self.kinks))

    def _rest(self, past: Past) -> Instrument:
        if self._needs_tracing():  # a subclass, which may have dates
            return super()._rest(past)
        return self._moved(past)
