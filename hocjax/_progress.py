"""The one rule for progress bars."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(items: Any = None, *, wanted: bool = True, **options: Any) -> tqdm:
    """A bar that shows in a terminal or a notebook, never in a log, and is gone when done."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(items, disable=not (wanted and watched), leave=False, **options)
