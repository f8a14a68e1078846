"""JSON: records in a list or one to a line, or the layouts by column that pandas writes."""

import json
from collections.abc import Callable

from ..table.column import as_cell
from ..table.shapes import MAX_ROWS, FrameTable

Record = dict[str, object]
_MOST_KEYS = 2000


def read(text: str, find_records: Callable[[object], list[Record]]) -> FrameTable:
    if text.count("{") + text.count("[") > 2 * MAX_ROWS:
        raise ValueError(f"the JSON has more than the limit of {2 * MAX_ROWS:,} lists and objects")
    try:
        records = find_records(_parsed(text))
    except json.JSONDecodeError as error:
        raise ValueError(f"the file starts as JSON, but is damaged: {error}") from None
    except RecursionError:
        raise ValueError("the file is JSON, but nested too deeply to be a table") from None
    if not records:
        raise ValueError("the file is JSON, as a saved fit is, but has no list of records")
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) > _MOST_KEYS:
        raise ValueError(f"the records have more than the limit of {_MOST_KEYS:,} different keys")

    def cells(i: int, most: int) -> list[str]:
        return [as_cell(record.get(names[i])) for record in records[:most]]

    return FrameTable(names, cells, len(records), "record")


def _parsed(text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def flat_records(document: object) -> list[Record]:
    """The records of a document with no nesting, whether it is written by row or by column."""
    if not isinstance(document, dict):
        return [r for r in document if isinstance(r, dict)] if isinstance(document, list) else []
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        return [dict(zip(map(str, names), r, strict=False)) for r in rows if isinstance(r, list)]
    columns = {key: value for key, value in document.items() if isinstance(value, dict)}
    columns |= {key: dict(enumerate(x)) for key, x in document.items() if isinstance(x, list)}
    longest = max(columns.values(), key=len, default={})
    return [{key: cells.get(row) for key, cells in columns.items()} for row in longest]
