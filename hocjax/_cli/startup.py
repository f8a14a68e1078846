"""Settings for a process that spends most of its short life loading or compiling programs."""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from .._progress import progress_bar
from .._setup import setup
from .._stage import compiler, folder


def collect_garbage_rarely() -> None:
    """Tracing makes many objects that stay alive, and each collection visits them all."""
    gc.freeze()
    gc.set_threshold(200_000)


def _show_compiling(name: str) -> AbstractContextManager[object]:
    """Show a line in the terminal while a program compiles, and erase it afterwards."""
    return progress_bar(desc=f"compiling {name}, which is kept for next time", bar_format="{desc}")


@contextmanager
def for_a_command() -> Iterator[None]:
    """Apply `setup` while a command runs, and restore the previous cache setting afterwards."""
    had_cache = folder.current
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        setup()
    for each in caught:
        print(f"hocjax: warning: {each.message}", file=sys.stderr)
    token = compiler.announce.set(_show_compiling)
    try:
        with warnings.catch_warnings():
            folder.mend_when_jax_warns()
            yield
    finally:
        compiler.announce.reset(token)
        setup(cache=had_cache or False)
