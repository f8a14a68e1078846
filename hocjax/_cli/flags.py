"""What the commands share in declaring their flags to argparse."""

from collections.abc import Callable
from typing import TypedDict

AddFlag = Callable[..., object]  # a parser's or a group's `add_argument`
AddGroup = Callable[[str, str], AddFlag]  # starts a group of flags with a title and a description


class FlagOptions(TypedDict, total=False):
    """Keyword arguments of `add_argument`."""

    action: str
    choices: list[str]
    help: str
    metavar: str
    type: Callable[[str], object]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
