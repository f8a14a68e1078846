"""The flags of `hocjax price` for contracts that accumulate over fixings, such as Asians."""

import math
from collections.abc import Callable
from typing import Any

from .. import _contracts as contracts
from .._contracts import Instrument
from .._noun import Number
from . import values
from .flags import AddGroup

_CLASSES: dict[str, type[Instrument]] = {
    "asian": contracts.Asian,
    "lookback": contracts.Lookback,
    "cliquet": contracts.Cliquet,
    "variance-swap": contracts.VarianceSwap,
    "variance-option": contracts.VarianceOption,
    "target-forward": contracts.TargetForward,
}
FLAGS: dict[str, tuple[str, ...]] = {name: cls._names() for name, cls in _CLASSES.items()}
FLAGS["asian"] += ("floating",)
NEEDED: dict[str, tuple[str, ...]] = {
    "asian": ("times",),
    "lookback": ("times",),
    "cliquet": ("times",),
    "variance-swap": ("times", "strike"),
    "variance-option": ("times", "strike"),
    "target-forward": ("times", "target"),
}


def add_arguments(group: AddGroup) -> None:
    add = group(
        "contracts with a running number",
        "--times are the fixings to come, and 0 is today's spot. A lookback's strike floats unless "
        "--strike is given. A variance contract's strike is a variance, such as 0.04. A cliquet "
        "has only the bounds that are given.",
    )
    add("--fixed", type=values.numbers, metavar="LIST", help="the spots of past fixings")
    add("--average", choices=["arithmetic", "geometric"], help="(default arithmetic)")
    add("--floating", action="store_true", help="an asian's mean is its strike")
    add("--local-floor", type=values.bound, metavar="X", help="on each return of a cliquet")
    add("--local-cap", type=values.bound, metavar="X", help="on each return of a cliquet")
    add("--floor", type=values.bound, metavar="X", help="on the sum of a cliquet's returns")
    add("--cap", type=values.bound, metavar="X", help="on the sum of a cliquet's returns")
    add("--years", type=values.number, metavar="X", help="from the first fixing to the last")
    add("--target", type=values.number, metavar="X", help="the gains that end a target-forward")
    add("--gearing", type=values.number, metavar="X", help="the factor on its losses (default 1)")
    add("--last", choices=["part", "full", "none"], help="of its last gain is paid (default part)")


def contract(name: str, terms: dict[str, Any], spot: float, strikes: list[float]) -> Instrument:
    """The contract with these terms. `strikes` are an Asian's if --strike is not given."""
    if terms.pop("floating", False):
        if "strike" in terms:
            raise ValueError("give --strike or --floating, not both")
        terms["strike"] = None
    defaults: dict[str, object] = {"kind": "put"} if "kind" in FLAGS[name] else {}
    if name in ("asian", "target-forward"):
        defaults["strike"] = strikes if name == "asian" else [spot]
    if name == "cliquet":
        defaults |= {"local_floor": -math.inf, "local_cap": math.inf}
    return _CLASSES[name](**defaults | terms)


def described(terms: dict[str, Any], listed: Callable[[Number], str]) -> list[str]:
    """A contract's terms as phrases for the table's title. `listed` formats numbers."""
    parts = ["floating strike"] if terms.get("strike", 0) is None else []
    for name, value in terms.items():
        if name not in ("kind", "strike", "times", "fixed") and value is not None:
            shown = value if isinstance(value, str) else listed(value)
            parts.append(f"{name.replace('_', ' ')} {shown}")
    return parts + [f"fixed at {listed(terms['fixed'])}"] * bool(len(terms["fixed"]))
