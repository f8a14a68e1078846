"""The flags that name a model and set its parameters, shared by `price` and `calibrate`."""

import argparse
import re
from pathlib import Path

from .._models import BUILT_IN, Model, WithJumps
from . import values
from .flags import AddFlag, flag

VARIANCE = {
    "v0": "today's variance",
    "kappa": "speed of mean reversion",
    "theta": "long-run variance",
    "xi": "volatility of the variance",
    "rho": "correlation of spot and variance",
}
ONE_FACTOR = {"volatility": "of black-scholes"}
JUMPS = {
    "intensity": "jumps in a year. On a model without jumps, this adds them",
    "jump_mean": "mean of a jump's logarithm",
    "jump_volatility": "standard deviation of a jump's logarithm",
}
PARAMETERS = VARIANCE | ONE_FACTOR | JUMPS
_NAMES = "bates, garch, three-halves, black-scholes"


def add_arguments(add: AddFlag, saved: str, defaults: dict[str, float]) -> None:
    """`saved` is the part of --model's help that says what the command does with a saved fit."""
    add(
        "--model",
        default="heston",
        metavar="NAME|FILE",
        help=f"heston (default), {_NAMES}, or {saved}",
    )
    for name, meaning in PARAMETERS.items():
        add(
            flag(name),
            type=values.number if name == "v0" else values.parameter,
            default=argparse.SUPPRESS,
            metavar="X",
            help=meaning + (f" (default {defaults[name]:g})" if name in defaults else ""),
        )


def class_named(name: str) -> type[Model] | None:
    """The built-in model with this name, or None if the name is that of an existing file."""
    for cls in BUILT_IN:
        if re.sub("[-_]", "", name.lower()) == cls.__name__.lower():
            return cls
    if not name or not Path(name).expanduser().exists():
        raise ValueError(
            f"--model must be heston, {_NAMES} or the file of a saved fit, "
            f"got {name!r}, and there is no such file"
        )
    return None


def with_flags(model: Model, args: argparse.Namespace, jumps: dict[str, float]) -> Model:
    """The model with the parameters that the flags give.

    A jump flag adds jumps to a model that has none. `jumps` has defaults for the other jump flags.
    """
    given = {name: getattr(args, name) for name in PARAMETERS if name in args}
    if given.keys() & JUMPS and not model._dynamics().jumps:
        if missing := [flag(name) for name in JUMPS if name not in jumps | given]:
            raise ValueError(f"to add jumps to this model, give {' and '.join(missing)} too")
        model = WithJumps(model, **{name: (jumps | given)[name] for name in JUMPS})
    if foreign := [flag(name) for name in given if name not in model._parameters()]:
        remedy = ". It is for --model black-scholes" * (foreign[0] == "--volatility")
        name = type(model._innermost()).__name__
        raise ValueError(f"{foreign[0]} is not a parameter of {name}{remedy}")
    return model._with_parameters(**given)._rebuilt()
