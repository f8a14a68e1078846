"""Independent solves of a plain call, run as one batch on an accelerator.

Each solve is ordinary Python, in a thread of its own. When it reaches a stage it waits, until every
other thread is waiting too. Those that wait for the same stage, with arguments of the same shapes,
then run it once, side by side. So solves that are alike move in lockstep, whichever verb started
them, and each still takes its own steps and dates.
"""

import dataclasses
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

WIDEST = 32  # the most threads. With more, their Python would take longer than the device's work
# The seconds without progress after which a batch starts without a thread that has not arrived.
# That thread may be waiting for a lock which one of the others holds.
_PATIENCE = 2.0


@dataclasses.dataclass(eq=False)
class _Request:
    given: object
    is_ready: threading.Event = dataclasses.field(default_factory=threading.Event)
    batch: Sequence["_Request"] = ()  # only the request whose thread runs the batch has it
    result: Any = None


class Convoy:
    """The threads that work for one call, starting with the caller's own."""

    def __init__(self, room: int) -> None:
        self._lock = threading.Condition()
        self._waiting: dict[Hashable, list[_Request]] = {}
        self._moving = 1  # the threads that are not waiting
        self._started = self._ended = 0  # batches
        self._room, self._used = room, 0  # bytes on the device

    def count(self, change: int) -> None:
        """Count threads that start to work, or that stop. The last to stop starts a batch."""
        with self._lock:
            self._moving += change
            if not self._moving:
                self._start_a_batch()

    def _start_a_batch(self) -> None:
        """Only the largest, so that a smaller one can grow as other solves catch up with it."""
        if self._waiting:
            batch = self._waiting.pop(max(self._waiting, key=lambda x: len(self._waiting[x])))
            self._moving, self._started = self._moving + len(batch), self._started + 1
            batch[0].batch = batch
            batch[0].is_ready.set()

    def _wait_for(self, request: _Request) -> None:
        ended = self._ended
        while not request.is_ready.wait(_PATIENCE):
            with self._lock:
                if self._started == self._ended == ended:
                    self._start_a_batch()
                ended = self._ended

    def _withdraw(self, key: Hashable, request: _Request) -> None:
        """Leave no thread waiting for this one, even after an error or Ctrl-C."""
        with self._lock:
            if request in self._waiting.get(key, ()):
                self._waiting[key].remove(request)
                self._waiting = {key: each for key, each in self._waiting.items() if each}
                self._moving += 1
            self._ended += bool(request.batch)
        for each in request.batch:
            each.is_ready.set()
        request.batch = ()  # it refers to itself, which would keep the results in memory

    def meet(self, key: Hashable, given: object, run: Callable[[list], Sequence]) -> Any:
        """`run([given])[0]`, in one call of `run` with the other threads that have this key."""
        request = _Request(given)
        try:
            with self._lock:
                self._waiting.setdefault(key, []).append(request)
                self.count(-1)
            self._wait_for(request)
            if batch := request.batch:
                for each, result in zip(batch, run([x.given for x in batch]), strict=True):
                    each.result = result
        finally:
            self._withdraw(key, request)
        # If the batch raised an error in another thread, this one finds out whether it has one too.
        return run([given])[0] if request.result is None else request.result

    @contextmanager
    def using(self, memory: int) -> Iterator[None]:
        """Wait until the device has room for another solve. There is always room for one."""

        def fits() -> bool:
            return not self._used or self._used + memory <= self._room

        with self._lock:
            if not fits():
                self.count(-1)
                try:
                    self._lock.wait_for(fits)
                finally:
                    self.count(1)
            self._used += memory
        try:
            yield
        finally:
            with self._lock:
                self._used -= memory
                self._lock.notify_all()


convoy: ContextVar[Convoy | None] = ContextVar("convoy", default=None)


class Party:
    """The threads that share one list of tasks. On a CPU they belong to no convoy."""

    def __init__(self) -> None:
        self._convoy, self._lock, self._size = convoy.get(), threading.Lock(), 1

    def count(self, change: int) -> None:
        """The last thread to end hands its place in the convoy to the caller, who then goes on."""
        with self._lock:
            self._size += change
            if self._convoy and self._size:
                self._convoy.count(change)
