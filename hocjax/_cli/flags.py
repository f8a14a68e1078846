"""What the commands share in declaring their flags to argparse."""

import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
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


def pairs(name: str, form: str, items: list[str] | None) -> dict[str, str]:
    """The values of a flag that may be repeated, each of the `form` KEY=VALUE."""
    for item in items or ():
        if "=" not in item:
            raise ValueError(f"{flag(name)} must be {form}, got {item!r}")
    return dict(item.split("=", 1) for item in items or ())


def in_flag_spelling(message: str, names: Iterable[str]) -> str:
    """Rewrite Python keywords in a message as flags: date_order="dmy" as --date-order "dmy"."""
    message = re.sub(r'\bcolumns=\{"(\w+)": ("[^"]*")\}', r"--columns \1=\2", message)

    def spelt(match: re.Match[str]) -> str:
        value = "" if match[2] in ("...", "True") else f" {match[2].strip('[]')}"
        return flag(match[1]) + value

    values = r'\.\.\.|True|"[^"]*"|\["[^"]*"\]|[\d.]*\d|inf'
    return re.sub(rf"\b({'|'.join(names)})=({values})", spelt, message)


@contextlib.contextmanager
def warnings_on_one_line() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for each in caught:
        print(f"hocjax: warning: {each.message}", file=sys.stderr)
