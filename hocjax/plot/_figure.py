"""Helpers that all the plots share: importing matplotlib, making axes and grouping by maturity."""

from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pyplot() -> ModuleType:
    """matplotlib's pyplot, which is an optional dependency."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib, hocjax's `plot` extra: run `pip install matplotlib`, "
            'or `pip install ".[plot]"` in your clone of hocjax'
        ) from error
    return matplotlib.pyplot


def axes_or_new(ax: "Axes | None", **options: object) -> Any:
    return pyplot().figure(layout="constrained").add_subplot(**options) if ax is None else ax


def by_maturity(maturity: np.ndarray, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """For each maturity of a flat chain, a label and its options' indices in the order of `x`."""
    for time in np.unique(maturity):
        (own,) = np.nonzero(maturity == time)
        yield f"T = {time:.4g}", own[np.argsort(x[own])]
