"""Progress bars, and when they are shown."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from tqdm import tqdm

P = ParamSpec("P")
T = TypeVar("T")

PATIENCE = 2.0  # the seconds after which a call shows what it is doing


def progress_bar(
    items: Iterable[object] | None = None, *, wanted: bool = True, **options: Any
) -> tqdm:
    """A bar that shows only in a terminal or a notebook, and is erased when it finishes."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(items, disable=not (wanted and watched), leave=False, **options)


class _Wait:
    """What a call shows once it has taken some seconds: its solves or paths, and any compiling."""

    def __init__(self, verb: str, wanted: bool) -> None:
        self._verb, self._wanted, self._start = verb, wanted, time.monotonic()
        self._lock = threading.Lock()
        self._bar: tqdm | None = None
        self._done = self._total = 0
        self.unit = "solves"

    def update(self, done: int = 0, planned: int = 0, doing: str | None = None) -> None:
        with self._lock:
            self._done, self._total = self._done + done, self._total + planned
            if time.monotonic() < self._start + PATIENCE:
                return
            if self._bar is None:
                layout = "{desc}: {n} of {total_fmt} {unit}{postfix}"
                self._bar = progress_bar(wanted=self._wanted, desc=self._verb, bar_format=layout)
            self._bar.n, self._bar.total, self._bar.unit = self._done, self._total, self.unit
            self._bar.set_postfix_str(doing or "")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_wait: ContextVar[_Wait | None] = ContextVar("wait", default=None)


def waiting(verb: Callable[P, T]) -> Callable[P, T]:
    """Show a slow call's progress, unless it is part of another or was given `progress=False`."""

    @functools.wraps(verb)
    def watched(*arguments: P.args, **options: P.kwargs) -> T:
        if _wait.get():
            return verb(*arguments, **options)
        wait = _Wait(verb.__name__, bool(options.get("progress", True)))
        token = _wait.set(wait)
        try:
            return verb(*arguments, **options)
        finally:
            _wait.reset(token)
            wait.close()

    return watched


def counted(task: Callable[P, T], count: int) -> Callable[P, T]:
    """The task of a solve that will be run `count` times, reporting to the verb that is waiting."""
    if not (wait := _wait.get()):
        return task
    wait.update(planned=count)

    def reported(*arguments: P.args, **options: P.kwargs) -> T:
        result = task(*arguments, **options)
        wait.update(done=1)
        return result

    return reported


def simulated(done: int = 0, planned: int = 0) -> None:
    """Report paths to the verb that is waiting."""
    if wait := _wait.get():
        wait.unit = "paths"
        wait.update(done, planned)


def compiling(name: str) -> None:
    if wait := _wait.get():
        wait.update(doing=f"compiling {name}, which is kept for next time")
