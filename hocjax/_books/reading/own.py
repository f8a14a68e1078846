"""A user's own classes as a book's contracts. Their fields are columns."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from ..._contracts import Instrument
from ..._quotes.table.column import squashed
from ..._terms.recipes import RECIPES, Recipe
from ..._terms.table import Term
from ..._terms.times import times
from ..._terms.values import bounds

_TIME = re.compile(r"(.*_)?(maturity|expiry|dates?|times?)")
_LIST = re.compile(r"list|tuple|sequence", re.I)
_TAKEN = ("name", "quantity", "contract")


def _term(field: dataclasses.Field) -> Term:
    annotation = getattr(field.type, "__name__", field.type)
    if annotation in ("bool", "str"):
        return Term("", str if annotation == "str" else None)
    return Term("", times if _TIME.fullmatch(field.name) else bounds)


def _recipe(cls: Any) -> Recipe:
    fields = [field for field in dataclasses.fields(cls) if field.init]
    if taken := [field.name for field in fields if field.name in _TAKEN]:
        raise ValueError(f"contracts: {cls.__name__}'s field {taken[0]} is a book's own column")
    lists = {"dates", *getattr(cls, "schedules", ())}
    lists |= {field.name for field in fields if _LIST.search(str(field.type))}

    def make(**terms: Any) -> Instrument:
        single = {k: x[0] for k, x in terms.items() if isinstance(x, list) and len(x) == 1}
        return cls(**terms | {k: x for k, x in single.items() if k not in lists})

    needs = [x.name for x in fields if x.default is x.default_factory is dataclasses.MISSING]
    may_have = tuple(field.name for field in fields if field.name not in needs)
    return Recipe(make, tuple(needs), may_have, (), {x.name: _term(x) for x in fields})


def recipes_with(classes: object) -> dict[str, Recipe]:
    """The built-in contracts and the user's, by name."""
    classes = {} if classes is None else classes
    if not isinstance(classes, Mapping) or not all(
        isinstance(name, str) and isinstance(cls, type) and issubclass(cls, Instrument)
        for name, cls in classes.items()
    ):
        raise ValueError(
            'contracts must map names to classes of contracts, as in {"note": Note}, '
            f"got {classes!r}"
        )
    recipes = dict(RECIPES)
    for name, cls in classes.items():
        if squashed(name) in map(squashed, recipes):
            raise ValueError(f"contracts: the name {name!r} is taken. Give the class another")
        recipes[name] = _recipe(cls)
    return recipes
