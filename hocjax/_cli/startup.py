"""Settings for a process that spends most of its short life loading or compiling programs."""

import gc
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._progress import progress_bar
from .._setup import CACHE_TROUBLE, setup
from .._stage import compiler, store


def collect_garbage_rarely() -> None:
    """Tracing makes many objects that stay alive, and each collection visits them all."""
    gc.freeze()
    gc.set_threshold(200_000)


@contextmanager
def _mending() -> Iterator[None]:
    """JAX never replaces a damaged entry of its own, so remove one that it warns of."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, *details: Any, **named: Any) -> None:
            trouble = re.match(CACHE_TROUBLE, str(message))
            if not trouble:
                show_others(message, *details, **named)
            elif store.current is not None:
                with suppress(OSError):
                    for path in store.current.folder.glob(f"{trouble[2]}-*-cache"):
                        path.unlink()

        warnings.filterwarnings("always", CACHE_TROUBLE)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _show_compiling(name: str) -> Any:
    """A line in a terminal, which is gone before anything else is printed."""
    return progress_bar(desc=f"compiling {name}, which is kept for next time", bar_format="{desc}")


@contextmanager
def for_a_command() -> Iterator[None]:
    """`setup`, for as long as a command runs."""
    had_cache = store.current and store.current.folder
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        setup()
    for each in caught:
        print(f"hocjax: warning: {each.message}", file=sys.stderr)
    token = compiler.announce.set(_show_compiling)
    try:
        with _mending():
            yield
    finally:
        compiler.announce.reset(token)
        setup(cache=had_cache or False)
