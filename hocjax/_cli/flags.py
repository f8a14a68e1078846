"""What the commands share in declaring their flags to argparse."""

import contextlib
from collections.abc import Callable, Iterator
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


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Start the message of an error with the flag whose value caused it."""
    try:
        yield
    except ValueError as error:
        message = str(error).replace('as_of="YYYY-MM-DD"', "--as-of YYYY-MM-DD")
        raise ValueError(f"{flag(name)}: {message}") from None
