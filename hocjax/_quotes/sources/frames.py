"""Data frames of pandas and polars, and yfinance's pair of them. Neither library is imported."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import symbols
from ..column import Table, as_cell
from ..headers import meaning
from ..table import Named, from_columns, require_few

Columns = list[tuple[str, Callable[[], list[Any]]]]  # each name, and how to get its values


def _is_frame(source: Any) -> bool:
    return any(hasattr(type(source), name) for name in ("itertuples", "get_column"))


def holds_frames(source: Any) -> bool:
    if isinstance(source, tuple | list):
        return bool(source) and _is_frame(source[0])
    return _is_frame(source)


def read(source: Any, named: Named) -> Table:
    parts = [(len(source), _columns(source))] if _is_frame(source) else _pair(source, named)
    names = [name for name, _ in parts[0][1]]
    names += [name for _, columns in parts[1:] for name, _ in columns if name not in names]

    def cells_of(i: int) -> list[str]:
        cells: list[str] = []
        for size, columns in parts:
            values = columns[i][1] if len(parts) == 1 else dict(columns).get(names[i])
            cells += map(as_cell, values()) if values else [""] * size
        return cells

    return from_columns(names, cells_of, sum(size for size, _ in parts), named, "row")


def _columns(frame: Any) -> Columns:
    require_few(len(frame))
    if not hasattr(frame, "iloc"):
        return [(name, frame.get_column(name).to_list) for name in frame.columns]
    index = frame.index
    levels = [
        (_name(name), index.get_level_values(i).tolist)
        for i, name in enumerate(index.names)
        if name not in frame.columns and (name is not None or not hasattr(index, "step"))
    ]
    return levels + [(_name(name), frame.iloc[:, i].tolist) for i, name in enumerate(frame.columns)]


def _name(label: Any) -> str:
    """A header as text. pandas reads a blank one as "Unnamed: 0"."""
    parts = label if isinstance(label, tuple) else () if label is None else (label,)
    return " ".join(text for text in map(str, parts) if not re.match(r"Unnamed: \d", text))


def _pair(source: Any, named: Named) -> list[tuple[int, Columns]]:
    """(calls, puts), or the three of yfinance's `option_chain`, which end with the underlying."""
    frames = [each for each in source if _is_frame(each)]
    underlying = next((each for each in source if isinstance(each, dict)), {})
    if len(frames) != 2:
        raise ValueError(
            f"source must be one data frame or a pair of them, (calls, puts), got {len(frames)}. "
            "Join them first, as with pandas.concat"
        )
    facts = {
        k: underlying[k] for k in ("regularMarketPrice", "regularMarketTime") if k in underlying
    }
    parts = []
    for frame, kind in zip(frames, ("call", "put"), strict=True):
        columns = _columns(frame)
        constant = facts if "kind" in named or _states_kind(columns) else facts | {"kind": kind}
        columns += [
            (name, partial([value].__mul__, len(frame))) for name, value in constant.items()
        ]
        parts.append((len(frame), columns))
    return parts


def _states_kind(columns: Columns) -> bool:
    for name, values in columns:
        field = header.field if (header := meaning(name)) else ""
        if field == "kind" or (
            field == "symbol" and any(map(symbols.parse, map(str, values()[:1])))
        ):
            return True
    return False
