"""A progress bar for each pass over the quotes, which shows what is being done and the rmse."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from .._display.progress import progress_bar

T = TypeVar("T")


class Progress:
    def __init__(self, wanted: bool) -> None:
        layout = "{desc} |{bar:20}| {n}/{total}{postfix}"
        self._bar = progress_bar(wanted=wanted, desc="starting", total=1, bar_format=layout)
        self._passes = 0

    def watch(self, stage: str, batches: Sequence[T]) -> Iterator[T]:
        self._passes += 1
        self._bar.set_description_str(f"pass {self._passes}, {stage}", refresh=False)
        self._bar.reset(len(batches))
        for batch in batches:
            yield batch
            self._bar.update()

    def report(self, rmse: float) -> None:
        self._bar.set_postfix_str(f"rmse {100 * rmse:.3f} points", refresh=False)

    def close(self) -> None:
        self._bar.close()
