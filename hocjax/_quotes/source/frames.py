"""Data frames of pandas and polars. Neither library is imported, so a frame's type is `Any`."""

import re
from typing import Any

from ..table.column import as_cell
from ..table.shapes import FrameTable


def is_frame(source: object) -> bool:
    return any(hasattr(type(source), name) for name in ("itertuples", "get_column"))


def read(frame: Any) -> FrameTable:
    if hasattr(frame, "iloc"):  # pandas, whose index counts as columns unless it numbers the rows
        index, numbered = frame.index, hasattr(frame.index, "step")
        levels = [(name, index.get_level_values(i)) for i, name in enumerate(index.names)]
        columns = [(n, x) for n, x in levels if n not in frame and not (n is None and numbered)]
        columns += [(name, values.iloc) for name, values in frame.items()]
    else:
        columns = [(name, frame.get_column(name)) for name in frame.columns]

    def cells(i: int, most: int) -> list[str]:
        return list(map(as_cell, columns[i][1][:most].to_list()))

    return FrameTable([_name(name) for name, _ in columns], cells, len(frame))


def _name(label: object) -> str:
    """A header as text. pandas reads a blank one as "Unnamed: 0"."""
    parts = label if isinstance(label, tuple) else () if label is None else (label,)
    return " ".join(text for text in map(str, parts) if not re.match(r"Unnamed: \d", text))
