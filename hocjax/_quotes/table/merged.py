"""A worksheet's merged cells, whose value is stored only in the top left one."""

import bisect
from collections.abc import Container
from dataclasses import replace

from .shapes import Sheet


def filled_down(sheet: Sheet, skipped: Container[int] = ()) -> Sheet:
    """Repeat a merged cell's value in each row that it covers, except in the `skipped` columns.

    A row with no cell of its own is not among the sheet's rows, so no row is ever doubled.
    """
    rows, lines = list(sheet.rows), [line for line, _ in sheet.rows]
    for span in sheet.merged:
        top = bisect.bisect_left(lines, span.top)
        if span.left in skipped or lines[top : top + 1] != [span.top]:
            continue
        value = rows[top][1][span.left : span.left + 1] or [""]
        for at in range(top + 1, bisect.bisect_right(lines, span.bottom)):
            cells = rows[at][1] + [""] * (span.left + 1 - len(rows[at][1]))
            rows[at] = lines[at], cells[: span.left] + value + cells[span.left + 1 :]
    return replace(sheet, rows=rows)
