"""Checking and writing the file that `--plot` names."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _format(path: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {path!r}")
    return suffix[1:]


def check(path: str) -> None:
    """Raise now, before the work, what `save` would raise after it."""
    from .._calibration.files import require_writable
    from ..plot._figure import pyplot

    require_writable(path)
    _format(path)
    pyplot()


def save(figure: "Figure", path: str) -> None:
    from .._calibration.files import write_atomically
    from ..plot._figure import pyplot

    picture = io.BytesIO()
    figure.savefig(picture, format=_format(path))
    pyplot().close(figure)
    write_atomically(path, picture.getvalue())
