"""Chains that come in parts: nested JSON, and a pair of frames for the calls and the puts."""

from collections.abc import Iterator, Sequence

from ..source import frames
from ..source.records import Record, flat_records
from ..table.column import as_cell
from ..table.shapes import FrameTable
from . import symbols
from .headers import Named, field_of, side_in

# What records inherit from the object around them. Not its prices, which are the underlying's.
_INHERITED = ("as_of", "expiry", "spot", "index", "rate", "dividend_yield", "ticker")


def option_records(named: Named, document: object) -> list[Record]:
    """A record for each option or strike, from lists at any depth."""

    def is_strike(key: str) -> bool:
        return field_of(key) == "strike" or key == named.get("strike")

    if isinstance(document, dict):
        inner = {key for key, value in document.items() if isinstance(value, dict | list)}
        if any(map(is_strike, inner)) or {"columns", "data"} <= inner:  # written by column
            shared = {key: value for key, value in document.items() if key not in inner}
            document = shared | {"rows": flat_records(document) or document.get("data")}
    records = list(_records(document, {}))
    options = [r for r in records if any(is_strike(k) or field_of(k) == "symbol" for k in r)]
    return options or records


def _holds_records(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_records, value.values()))
    return isinstance(value, list) and any(isinstance(each, dict | list) for each in value[:1])


def _records(node: object, inherited: Record) -> Iterator[Record]:
    if isinstance(node, list):
        for each in node:
            is_record = isinstance(each, dict) and not _holds_records(each)
            yield from [inherited | _flat(each)] if is_record else _records(each, inherited)
    elif isinstance(node, dict):
        own = {key: value for key, value in _flat(node).items() if field_of(key) in _INHERITED}
        own |= {"ticker": node["symbol"]} if isinstance(node.get("symbol"), str) else {}
        for key, value in node.items():
            yield from _records(value, inherited | own | ({"kind": key} if side_in(key) else {}))


def _flat(record: Record) -> Record:
    """Flatten nested objects. Keys inside `call`, `put` or `underlying` get that as a prefix."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    for key, value in record.items():
        if isinstance(value, dict) and not _holds_records(value):
            prefix = "underlying " if key.lower().startswith("underlying") else ""
            for name, inner in _flat(value).items():
                sided = side_in(key) and field_of(name) not in ("strike", *_INHERITED)
                flat.setdefault(f"{key} {name}" if sided else prefix + name, inner)
    return flat


def joined(source: Sequence[object], named: Named) -> FrameTable:
    """One table from (calls, puts), or from the (calls, puts, underlying) that yfinance returns."""
    pair = [frames.read(each) for each in source if frames.is_frame(each)]
    if len(pair) != 2:
        fault = f"source must be one data frame or a pair of them, (calls, puts), got {len(pair)}"
        raise ValueError(f"{fault}. Join them first, as with pandas.concat")
    underlying = next((each for each in source if isinstance(each, dict)), {})
    facts = {k: underlying[k] for k in {"regularMarketPrice", "regularMarketTime"} & {*underlying}}
    first_row = [cell for f in pair for i in range(len(f.names)) for cell in f.cells(i, 1)]
    names = list(dict.fromkeys([*pair[0].names, *pair[1].names, *facts]))
    if "kind" not in {*named, *map(field_of, names)} and not any(map(symbols.parse, first_row)):
        names.append("kind")

    def cells(i: int, most: int) -> list[str]:
        both: list[str] = []
        for frame, kind in zip(pair, ("call", "put"), strict=True):
            if names[i] in frame.names:
                both += frame.cells(frame.names.index(names[i]), most)
            else:
                both += [as_cell((facts | {"kind": kind}).get(names[i]))] * frame.size
        return both[:most]

    return FrameTable(names, cells, pair[0].size + pair[1].size)
