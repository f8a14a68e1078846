"""`Wrapper`: the base of the models that add jumps or a leverage to another model."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, Self

from jax import Array

from .._noun import (
    Number,
    Rule,
    show,
)
from .._types import Field
from .base import Model
from .piecewise import Piecewise


class Wrapper(Model):
    """A model that adds something to the one in its field `model`, and has the same variance."""

    _own: ClassVar[tuple[str, ...]] = ()  # the parameters that it adds

    if TYPE_CHECKING:
        model: Field[Model]

    @property
    def v0(self) -> Number:
        return self.model.v0

    @property
    def rho(self) -> Number:
        return self.model.rho

    def drift(self, v: Array) -> Array:
        return self.model.drift(v)

    def volatility(self, v: Array) -> Array:
        return self._dynamics().variance.volatility(v)

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "model" else (Piecewise,)

    def _check_structure(self) -> None:
        if not isinstance(self.model, Model):
            raise ValueError(
                f"{type(self).__name__}: model must be a model such as Heston(...), "
                f"got {show(self.model)}"
            )

    def _batch_shape_of(self, name: str) -> tuple[int, ...]:
        if name == "model":
            return max(self.model._batch_shapes().values(), key=len)
        return super()._batch_shape_of(name)

    def _rules_of(self, name: str) -> Iterator[Rule]:
        return self.model._rules() if name == "model" else super()._rules_of(name)

    def _with_functions_traced(self) -> Self:
        return self._with(model=self.model._with_functions_traced())

    def _innermost(self) -> Model:
        return self.model._innermost()

    def _inner_names(self) -> dict[str, str]:
        """Map the names by which the inner model's parameters go here to their own names.

        They are the same, except that one which clashes with this model's own gets the prefix
        "model.".
        """
        inner = self.model._parameters()
        clash = any(name in inner for name in self._own)
        taken = {name for name in inner if clash and name.rpartition(".")[2] in self._own}
        return {"model." * (name in taken) + name: name for name in inner}

    def _parameters(self) -> dict[str, Number | Piecewise]:
        inner = self.model._parameters()
        beneath = {label: inner[name] for label, name in self._inner_names().items()}
        return beneath | {name: getattr(self, name) for name in self._own}

    def _with_parameters(self, **changes: Number | Piecewise) -> Self:
        names = self._inner_names()
        inner = {names[label]: changes.pop(label) for label in list(changes) if label in names}
        return self._with(model=self.model._with_parameters(**inner), **changes)

    def _rule_for(self, name: str) -> Callable[[str, Number], Rule]:
        return self.model._rule_for(self._inner_names()[name])
