"""Interactive Brokers' statements, whose rows start with their section, and Header or Data."""

import dataclasses

from ..._quotes.table.column import Row, listed, squashed
from ..._quotes.table.shapes import Sheet


def starts_a_section(cells: list[str]) -> bool:
    return len(cells) > 2 and squashed(cells[1]) == "header" and bool(cells[0])


def open_positions(sheet: Sheet) -> Sheet:
    """The section of open positions as a table of its own. Each kind of asset has its header."""
    rows = [(sheet.header_line, sheet.names), *sheet.rows]
    records: list[tuple[int, dict[str, str]]] = []
    header: Row | None = None
    for line, cells in rows:
        if len(cells) > 2 and squashed(cells[0]).endswith("openpositions"):
            if starts_a_section(cells):
                header = line, cells[2:]
            elif squashed(cells[1]) == "data" and header:
                if any(cells[2 + len(header[1]) :]):
                    raise ValueError(
                        f"line {line} has more cells than its header, line {header[0]}"
                    )
                records.append((line, dict(zip(header[1], cells[2:], strict=False))))
    if not (header and records):
        sections = [*dict.fromkeys(cells[0] for _, cells in rows if starts_a_section(cells))]
        raise ValueError(
            f"the statement lists no Open Positions. Its sections are {listed(sections)}"
        )
    names = [*dict.fromkeys(name for _, record in records for name in record)]
    body = [(line, [record.get(name, "") for name in names]) for line, record in records]
    return dataclasses.replace(sheet, header_line=header[0], names=names, rows=body, merged=())
