"""JSON: a record for each option or strike, on its own line or in lists at any depth."""

import json
from collections.abc import Iterator
from typing import Any

from ..column import Table, as_cell
from ..headers import meaning, side_in
from ..table import MAX_ROWS, Named, from_columns

Record = dict[str, Any]

# What an enclosing object says of the records inside it. Its prices are the underlying's.
_INHERITED = ("as_of", "expiry", "spot", "index", "rate", "dividend_yield", "ticker")
_MOST_KEYS = 2000


def read(text: str, named: Named) -> Table:
    if text.count("{") + text.count("[") > 2 * MAX_ROWS:
        raise ValueError(f"the JSON has more than the limit of {2 * MAX_ROWS:,} lists and objects")
    try:
        records = list(_records(_by_row(_parsed(text)), {}))
    except json.JSONDecodeError as error:
        raise ValueError(f"the file starts as JSON, but is damaged: {error}") from None
    except RecursionError:
        raise ValueError("the file is JSON, but nested too deeply to be a table") from None
    if not records:
        raise ValueError(
            "the file is JSON, as a saved fit is, but has no list of records such as "
            '[{"strike": 100, "expiry": "2026-04-17", ...}, ...]'
        )
    records = [record for record in records if _is_option(record, named)] or records
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) > _MOST_KEYS:
        raise ValueError(f"the records have more than the limit of {_MOST_KEYS:,} different keys")

    def cells_of(i: int) -> list[str]:
        return [as_cell(record.get(names[i])) for record in records]

    return from_columns(names, cells_of, len(records), named, "record")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def _by_row(document: Any) -> Any:
    """Records, from the layouts by column that pandas and some vendors write."""
    if not isinstance(document, dict):
        return document
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        rows = [row for row in rows if isinstance(row, list)]
        return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    columns = {
        key: dict(enumerate(value)) if isinstance(value, list) else value
        for key, value in document.items()
        if isinstance(value, dict | list)
    }
    strikes = [cells for key, cells in columns.items() if _field(key) == "strike"]
    if not strikes:
        return document
    shared = {key: value for key, value in document.items() if key not in columns}
    rows = [{key: cells.get(row) for key, cells in columns.items()} for row in strikes[0]]
    return shared | {"rows": rows}


def _field(key: str) -> str:
    header = meaning(key)
    return header.field if header else ""


def _is_option(record: Record, named: Named) -> bool:
    return any(_field(key) in ("strike", "symbol") or key == named.get("strike") for key in record)


def _holds_records(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_records, value.values()))
    return isinstance(value, list) and any(isinstance(each, dict | list) for each in value[:1])


def _records(node: Any, inherited: Record) -> Iterator[Record]:
    if isinstance(node, list):
        for each in node:
            if isinstance(each, dict) and not _holds_records(each):
                yield inherited | _flat(each)
            else:
                yield from _records(each, inherited)
    elif isinstance(node, dict):
        own = {key: value for key, value in _flat(node).items() if _field(key) in _INHERITED}
        own |= {"ticker": node["symbol"]} if isinstance(node.get("symbol"), str) else {}
        for key, value in node.items():
            kind = {"kind": key} if side_in(key) else {}
            yield from _records(value, inherited | own | kind)


def _flat(record: Record) -> Record:
    """One level of keys. Those inside `call`, `put` or `underlying` keep that word."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    for key, value in record.items():
        if isinstance(value, dict) and not _holds_records(value):
            prefix = "underlying " if key.lower().startswith("underlying") else ""
            for name, inner in _flat(value).items():
                shared = _field(name) in ("strike", *_INHERITED)
                flat.setdefault(
                    f"{key} {name}" if side_in(key) and not shared else prefix + name, inner
                )
    return flat
