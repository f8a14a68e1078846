"""A bar for each pass over the quotes, with the stage and the error so far."""

import sys
from collections.abc import Iterator

from tqdm import tqdm

from .pricer import Batch


class Progress:
    """It shows in a terminal or a notebook, and never in a log."""

    def __init__(self, wanted: bool) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._bar = tqdm(
            disable=not (wanted and watched),
            desc="starting",
            total=1,
            leave=False,
            bar_format="{desc} |{bar:20}| {n}/{total}{postfix}",
        )
        self._passes = 0

    def watch(self, stage: str, batches: list[Batch]) -> Iterator[Batch]:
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
