"""The `hocjax` command. A subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import startup

_COMMANDS = {
    "price": "price options, with error estimates, implied volatilities and Greeks",
    "calibrate": "fit a model to a file of option quotes",
    "risk": "value a book of trades under a saved fit, with its Greeks and vegas",
    "explain": "say why a book's value changed from one saved fit to another",
    "paper": "rerun the studies of Düring and Fournié (2012)",
}

# Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE.
_FAILED, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help")


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """Join a value such as -1e-3 or -0.7,1:-0.5 to its flag with `=`.

    Otherwise argparse would take the value for another flag.
    """
    words: list[str] = []
    for word in argv:
        is_negative = re.match(r"-(\.?\d|inf(inity)?$)", word, re.I)
        mistaken = is_negative and not re.fullmatch(r"-\d*\.?\d+", word)
        if mistaken and words and re.fullmatch(r"--[\w-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="hocjax", description="Option prices under stochastic volatility.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)
    for name, summary in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name in argv[:1]:  # the others stay unloaded, so that this one starts quickly
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(command)
            command.set_defaults(_run=module.run, _parser=command)
    args, unknown = parser.parse_known_args(_attach_negative_values(argv))
    if unknown:
        getattr(args, "_parser", parser).error(f"unrecognized arguments: {' '.join(unknown)}")
    return args


def _prepare_output(for_a_program: bool) -> None:
    """A program gets UTF-8. A person gets the console's code page, with escapes for the rest."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            encoding="utf-8" if for_a_program else None, errors="backslashreplace"
        )


def _run(argv: Sequence[str]) -> int:
    try:
        args = _parse(argv)
    except SystemExit as after_help:
        return int(after_help.code or 0)
    _prepare_output(for_a_program=getattr(args, "format", None) in ("csv", "json"))
    with startup.for_a_command():
        return args._run(args)


def _one_line(error: Exception) -> str:
    text = str(error).replace("as in Trade(contract, start=...)", "as --start or a column start")
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(text.split()) or type(error).__name__


def _discard_unwritable_output() -> None:
    """Redirect stdout if it cannot be written, so that Python's flush on exit does not fail too."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    _prepare_output(for_a_program=False)
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_unwritable_output()
        return _BROKEN_PIPE
    except (ValueError, RuntimeError, OSError, ImportError, MemoryError) as error:
        _discard_unwritable_output()
        print(f"hocjax: error: {_one_line(error)}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, ValueError) else _FAILED


def launch() -> int:
    """The entry point of the `hocjax` process: `main`, with the garbage collector tuned for it."""
    startup.collect_garbage_rarely()
    return main()
