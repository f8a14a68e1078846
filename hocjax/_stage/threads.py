"""Running independent solves on all cores or, on an accelerator, in lockstep.

XLA releases the GIL while it runs, so threads are enough. A task runs the same compiled code on the
same numbers in any thread, so results do not depend on the number of threads.
"""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

import jax

from . import lockstep
from .attempts import attempt
from .platforms import as_accelerator, on_accelerator, room_for_batches

Item = TypeVar("Item")
Result = TypeVar("Result")

SETTING = "HOCJAX_THREADS"
# With more threads than this the GIL is the bottleneck. Each also holds one solve's factors.
_MOST_BY_DEFAULT = 8


def most_threads() -> int:
    if not (text := os.environ.get(SETTING, "").strip()):
        usable = getattr(os, "sched_getaffinity", None)
        return min(len(usable(0)) if usable else os.cpu_count() or 1, _MOST_BY_DEFAULT)
    if not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"{SETTING} must be a whole number of 1 or more, got {text!r}")
    return int(text)


class _Budget:
    """Counts the threads that work beside the caller's, so that nested tasks share one limit."""

    def __init__(self) -> None:
        self._lock, self._busy = threading.Lock(), 0

    def take(self, limit: int) -> bool:
        with self._lock:
            is_free = self._busy < limit - 1
            self._busy += is_free
            return is_free

    def add(self, count: int) -> None:
        with self._lock:
            self._busy += count


_budget = _Budget()
# An event for each enclosing call of `in_threads`, which is set when that call is abandoned.
_given_up: contextvars.ContextVar[tuple[threading.Event, ...]]
_given_up = contextvars.ContextVar("given_up", default=())


class _GivenUp(BaseException):
    """Ends a task whose result is no longer wanted."""


def stop_if_given_up() -> None:
    """Called before each stage, so that Ctrl-C or an error ends the other threads' solves too."""
    if any(event.is_set() for event in _given_up.get()):
        raise _GivenUp


def _settings_of_this_thread() -> Callable[[], AbstractContextManager[bool]]:
    """Capture JAX's thread-local settings, to be entered in a new thread, which lacks them.

    The common ones are carried over. The context gives False if any other differs, such as
    `debug_nans` or the matmul precision. The work must then stay in this thread.
    """
    settings, forced, number = jax.config.values, as_accelerator.value, attempt.value

    @contextmanager
    def entered() -> Iterator[bool]:
        with (
            jax.enable_x64(settings["jax_enable_x64"]),
            jax.default_device(settings["jax_default_device"]),
            as_accelerator(forced),
            attempt(number),
        ):
            # The cache's settings are global, and change while another thread compiles.
            yield all(x == settings.get(k, x) or "cache" in k for k, x in jax.config.values.items())

    return entered


def in_threads(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `task` over concrete items. If any fail, the earliest one's error is raised as it is."""
    if not on_accelerator():
        return _on_threads(task, list(items), most_threads())
    token = lockstep.convoy.set(lockstep.convoy.get() or lockstep.Convoy(room_for_batches()))
    try:
        return _on_threads(task, list(items), lockstep.WIDEST)
    finally:
        lockstep.convoy.reset(token)


def _on_threads(task: Callable[[Item], Result], queue: list[Item], limit: int) -> list[Result]:
    if limit == 1 or len(queue) < 2 or not jax.sharding.get_abstract_mesh().empty:
        return [*map(task, queue)]
    waiting: Iterator[tuple[int, Item]] = iter([*enumerate(queue)])
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []
    given_up, settings, party = threading.Event(), _settings_of_this_thread(), lockstep.Party()

    def work(recruits: bool) -> None:
        for index, item in waiting:
            while recruits and len(helpers) < len(queue) - index - 1 and _budget.take(limit):
                context = contextvars.copy_context()
                helpers.append(threading.Thread(target=context.run, args=(help_out,)))
                party.count(1)
                helpers[-1].start()
            try:
                stop_if_given_up()
                # Waiting here bounds the memory: XLA would let a thread queue up many solves.
                results[index] = jax.block_until_ready(task(item))
            except BaseException as error:
                errors[index] = error
                given_up.set()
                return

    def help_out() -> None:
        try:
            with settings() as are_the_same:
                if are_the_same:
                    work(recruits=False)
        finally:
            _budget.add(-1)
            party.count(-1)

    token = _given_up.set((*_given_up.get(), given_up))
    try:
        work(recruits=True)
        party.count(-1)
        _budget.add(-1)  # while this thread waits, a helper's own tasks may use its core
        try:
            for helper in helpers:
                helper.join()
        finally:
            _budget.add(1)
    finally:
        given_up.set()
        _given_up.reset(token)
    if errors:
        real = [errors[i] for i in sorted(errors) if not isinstance(errors[i], _GivenUp)]
        raise real[0] if real else _GivenUp
    return [results[index] for index in range(len(queue))]
