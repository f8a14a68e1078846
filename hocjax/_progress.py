"""Progress bars, and when they are shown."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(
    items: Iterable[object] | None = None, *, wanted: bool = True, **options: Any
) -> tqdm:
    """A bar that shows only in a terminal or a notebook, and is erased when it finishes."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(items, disable=not (wanted and watched), leave=False, **options)
