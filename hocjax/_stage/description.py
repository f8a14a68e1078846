"""A program's constants as text that means the same in every process.

Two values with the same description must be traced to the same operations, given the same source of
the package. A value for which that cannot be promised has no description, and its program is traced
in every process.
"""

import dataclasses
import functools
import sys
from types import FunctionType

import jax
import numpy as np
from jax.tree_util import PyTreeDef

_PLAIN = (type(None), bool, int, float, str, bytes, range, jax.core.ShapedArray, np.dtype)
# What Python and `dataclasses` put in every class, and the constructor's checks. A stage is given
# finished objects, so none of these affects it.
_NOT_TRACED = {
    *("__module__", "__doc__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__firstlineno__", "__static_attributes__", "__match_args__", "__replace__"),
    *("__dataclass_fields__", "__dataclass_params__", "__init__", "__post_init__"),
    *("__setattr__", "__delattr__", "__repr__", "__dict__", "__weakref__"),
}


class NoDescriptionError(Exception):
    """The value might not behave the same in another process."""


def is_ours(value: type | FunctionType) -> bool:
    """Whether it is the class or function that the package's source defines under its name."""
    found: object = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    is_it = found is value or getattr(found, "__wrapped__", None) is value
    return is_it and value.__module__.startswith("hocjax.")


def _class(cls: type) -> str:
    """A user's subclass is described by its fields, and by whatever it overrides.

    Its hooks, such as `drift`, are left out. They reach a stage as `TracedFunction`s, which are
    described by their operations. Its other methods can only be called by those hooks.
    """
    if is_ours(cls) or cls.__module__ == "builtins":
        return f"{cls.__module__}.{cls.__qualname__}"
    bases = [base for base in cls.__mro__ if is_ours(base)]
    if not bases or not dataclasses.is_dataclass(cls):
        raise NoDescriptionError
    skipped = {*_NOT_TRACED, *getattr(bases[0], "_hooks", ())}
    overrides = [
        (name, value)
        for own in cls.__mro__[:-1]
        if own not in bases
        for name, value in vars(own).items()
        if name not in skipped and (name[0] == "_" or hasattr(bases[0], name))
    ]
    fields = [field.name for field in dataclasses.fields(cls)]
    return describe(("subclass", bases, fields, overrides))


def describe(value: object) -> str:
    """Raises `NoDescriptionError` for a value that it does not know."""
    if isinstance(value, _PLAIN) and not hasattr(value, "__dict__"):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"{_class(type(value))}({', '.join(map(describe, value))})"
    if isinstance(value, PyTreeDef):
        node = value.node_data()
        if node and node[0] is jax.tree_util.Partial:  # it holds a function as it is
            raise NoDescriptionError
        return "*" if node is None else describe((*node, value.children()))
    if isinstance(value, type):
        return _class(value)
    if isinstance(value, FunctionType) and is_ours(value):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, functools.partial):
        return describe(("partial", value.func, value.args, sorted(value.keywords.items())))
    if dataclasses.is_dataclass(value) and is_ours(type(value)):
        compared = [getattr(value, each.name) for each in dataclasses.fields(value) if each.compare]
        return describe((type(value), compared))
    raise NoDescriptionError
