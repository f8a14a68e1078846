"""Settings for a process that spends most of its short life loading or compiling programs."""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._stage import folder
from .._stage.setup import setup


def collect_garbage_rarely() -> None:
    """Tracing makes many objects that stay alive, and each collection visits them all."""
    gc.freeze()
    gc.set_threshold(200_000)


@contextmanager
def for_a_command() -> Iterator[None]:
    """Apply `setup` while a command runs, and restore the previous cache setting afterwards."""
    had_cache = folder.current
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        setup()
    for each in caught:
        print(f"hocjax: warning: {each.message}", file=sys.stderr)
    try:
        with warnings.catch_warnings():
            folder.mend_when_jax_warns()
            yield
    finally:
        setup(cache=had_cache or False)
